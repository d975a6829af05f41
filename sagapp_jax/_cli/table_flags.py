"""The flags that say how to read a table."""

import argparse

from sagapp_jax._cli import values
from sagapp_jax._model.options import ROLES


def add_columns(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "tables",
        "With --label, the data is CSV, TSV or Parquet. A column is given by its\n"
        "name or its number from 1, and a list may have ranges such as 15-40.",
    )
    add = group.add_argument
    add("--label", metavar="NAME", help="the column to predict, or A,B for several targets")
    for flag, meaning in (
        ("drop", "to leave out"),
        ("categorical", "whose numbers are levels"),
        ("numeric", "whose text is numbers, such as 007"),
    ):
        add(f"--{flag}", action="append", default=[], metavar="A,B", help=f"columns {meaning}")
    add(
        "--cross",
        action="append",
        default=[],
        metavar="A:B,C:D",
        help="further fields, with a level for each combination",
    )
    add("--hash-bits", type=values.bits, metavar="N", help="hash all levels into 2**N columns")
    add(
        "--min-count",
        type=values.count,
        metavar="N",
        help="pool the levels with fewer rows (default: 5 in a field of over 256 levels, else 1)",
    )
    meanings = "each row's weight", "a number to add to each margin", "an offset of its logarithm"
    for role, meaning in zip(ROLES, meanings, strict=True):
        add(f"--{role}", metavar="NAME", help=f"{meaning}: a column, or for LIBSVM rows a file")
    add_spelling(group)


def add_spelling(group: argparse._ActionsContainer) -> None:
    add = group.add_argument
    add("--header", choices=("yes", "no"), help="whether a table has one (default: a guess)")
    add("--decimal", choices=(".", ","), metavar="MARK", help=". or , if 1,234 is ambiguous")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="if 01/02/2024 is ambiguous")
