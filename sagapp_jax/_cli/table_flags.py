"""The flags that say how to read a table."""

import argparse
from typing import TYPE_CHECKING

from sagapp_jax._cli import values

if TYPE_CHECKING:
    from sagapp_jax._files.encoding import Encoding

ROLES = ("weight", "offset", "exposure")
_ENCODING = ("drop", "categorical", "cross", "hash_bits", "min_count")


def add_columns(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "tables",
        "With --label, the data is CSV, TSV or Parquet. A column is given by its\n"
        "name or its number from 1, and a list may have ranges such as 15-40.",
    )
    add = group.add_argument
    add("--label", metavar="NAME", help="the column to predict, or A,B for several targets")
    for flag, meaning in (("drop", "to leave out"), ("categorical", "whose numbers are levels")):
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
    add("--date-order", choices=("dmy", "mdy"), help="if 01/02/2024 is ambiguous")


def given(options: argparse.Namespace, with_roles: bool = False) -> list[str]:
    """The flags among these that shape an encoding, other than --label."""
    names = (*_ENCODING, *(ROLES if with_roles else ()))
    return [f"--{name.replace('_', '-')}" for name in names if getattr(options, name)]


def check_against(options: argparse.Namespace, name: str, encoding: "Encoding | None") -> None:
    """A converted file takes these flags only if they repeat what was done to it."""
    if encoding is None:
        if options.label is not None:
            raise ValueError(f"--label is for a table, but {name} was converted from LIBSVM text")
        return
    from sagapp_jax._tables.names import Finder

    def named(wanted: list[str]) -> set[str]:
        return {finder.names[place] for place in finder.several(wanted)}

    finder, fields = Finder(encoding.header, name), (*encoding.fields, *encoding.labels)
    levelled = {field.name for field in fields if field.kind in ("levels", "hashed")}
    crosses = [named(cross.split(":")) for each in options.cross for cross in each.split(",")]
    agrees = {
        "label": not options.label or named([options.label]) == {f.name for f in encoding.labels},
        "drop": not named(options.drop) & {field.name for field in encoding.fields},
        "categorical": named(options.categorical) <= levelled,
        "cross": all(cross in [set(field.parts) for field in fields] for cross in crosses),
        "hash-bits": options.hash_bits in (None, encoding.hash_bits),
        "min-count": options.min_count is None,
    }
    for role in ROLES:
        asked, own = getattr(options, role), getattr(encoding, role)
        agrees[role] = asked is None or (own is not None and named([asked]) == {own.name})
    if flag := next((flag for flag, same in agrees.items() if not same), None):
        raise ValueError(
            f"--{flag} cannot change how {name} was encoded: give it to sagapp convert instead"
        )
