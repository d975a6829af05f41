"""Parses the command line. It loads no library, so that it answers at once."""

import argparse
import os
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from sagapp_jax._cli import liblinear_flags, translation, values
from sagapp_jax._cli.flags import COMMANDS
from sagapp_jax._model.options import FOLDS, PENALTIES, ROLES

_EPILOG = """'sagapp COMMAND --help' lists a command's flags.

exit codes: 0 done, 1 failed, 2 wrong usage, 130 interrupted, 141 closed pipe"""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its prefix.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sagapp: error: {message} (see '{self.prog} --help')\n")


def parse(arguments: Sequence[str]) -> argparse.Namespace:
    """Returns the flags, or exits with help or a usage error. Those of a fit are its `fitting`."""
    top = _Parser(
        prog="sagapp", description="Train and apply sparse linear models.", epilog=_EPILOG
    )
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in COMMANDS.items():
        command.add_to(commands, name)
    if not arguments or (name := arguments[0]) not in COMMANDS:
        return top.parse_args(arguments)
    parser, words = commands.choices[name], list(_joined(arguments[1:]))
    try:
        words = list(liblinear_flags.respelled(words)) if name == "train" else words
        flags, rest = parser.parse_known_args(words, argparse.Namespace(command=name))
        _take_files(flags, rest)
        _check_together(flags)
        if name in _SETTLE:
            _SETTLE[name](flags)
    except ValueError as error:
        parser.error(translation.in_flags(str(error)))
    return flags


def _joined(arguments: Sequence[str]) -> Iterator[str]:
    """Ties on the values that argparse would take for flags, such as -1:2."""
    words = iter(arguments)
    for word in words:
        yield f"{word}={next(words, '')}" if word in ("--class-weight", "--bounds", "-B") else word


def _take_files(flags: argparse.Namespace, rest: list[str]) -> None:
    """Some versions of argparse miss the optional files that a flag parts from the first."""
    cut = rest.index("--") if "--" in rest else len(rest)
    for word in rest[:cut]:
        if word.startswith("-") and word != "-":
            raise ValueError(f"the flag {word} is not supported")
    files = rest[:cut] + rest[cut + 1 :]
    if flags.command == "convert":
        *sources, flags.target = flags.source + files
        flags.sources, files = list(map(values.source, sources)), []
    elif files and flags.model is None:
        flags.model = values.target(files.pop(0))
    if files:
        raise ValueError(f"unrecognized arguments: {' '.join(files)}")


def _check_together(flags: argparse.Namespace) -> None:
    """What holds for any subcommand that has these flags."""
    given = vars(flags).get
    inputs = [*map(given, ("data", "model", "test", "start")), *given("sources", ())]
    if inputs.count(values.source("-")) > 1:
        raise ValueError("only one file can be standard input")
    if (plot := given("plot")) is not None and not plot.lower().endswith((".png", ".svg", ".pdf")):
        raise ValueError(f"--plot needs a name that ends in .png, .svg or .pdf: {plot!r}")
    for first, second in (("margins", "probabilities"), ("json", "csv")):
        if given(first) and given(second):
            raise ValueError(f"--{first} and --{second} both say what to write; use one")
    if given("no_intercept") and (given("intercept") or given("R")):
        raise ValueError("--no-intercept contradicts --intercept and -R")
    if given("test") is None and (given("test_offset") or given("test_exposure")):
        raise ValueError("--test-offset and --test-exposure need --test")
    is_table = (given("label"), given("like")) != (None, None)
    for name in ("zero_based", "features"):
        if is_table and given(name) not in (None, "auto"):
            raise ValueError(f"--{name.replace('_', '-')} is for LIBSVM text, not a table")


def _settle_convert(flags: argparse.Namespace) -> None:
    if not flags.sources:
        raise ValueError("convert needs a SOURCE and then a TARGET")
    if flags.target == "-":
        raise ValueError("TARGET must be a file, and not standard output")
    given = ["y"] * (flags.label is not None) + translation.reading(flags).shaping
    given += [role for role in ROLES if getattr(flags, role)]
    if given and flags.like is not None:
        raise ValueError(f"--like fixes the encoding, so `{given[0]}` has no use")
    if given and flags.label is None:
        raise ValueError(f"`{given[0]}` is for a table, so it needs --label")


def _asks_for_choice(flags: argparse.Namespace) -> bool:
    return any(getattr(flags, name) == "cv" for name in PENALTIES)


def _settle_train(flags: argparse.Namespace) -> None:
    chooses = _asks_for_choice(flags)
    flags.cv = flags.cv or flags.v or (FOLDS if chooses else None)
    flags.fitting = translation.fitting(flags, liblinear_flags.implied(flags))
    flags.validates = bool(flags.cv) and not chooses
    if flags.checkpoint in ("", "-"):
        raise ValueError("--checkpoint needs the name of a file")
    if flags.validates and flags.test is not None:
        raise ValueError("cross-validation leaves no model for --test to score; use one of them")
    if chooses and flags.plot is not None:
        raise ValueError("to draw the search for a penalty, use sagapp path")
    if flags.model is None and not flags.validates:
        if flags.data == values.source("-"):
            raise ValueError("MODEL is needed when DATA is standard input")
        flags.model = f"{os.path.basename(flags.data)}.model"


def _settle_path(flags: argparse.Namespace) -> None:
    """The penalty that varies has several values. If none has, it is group-l1 or else l1."""
    needs_folds = _asks_for_choice(flags) and flags.test is None
    flags.cv = flags.cv or flags.v or (FOLDS if needs_folds else None)
    if flags.model is not None and not flags.cv and flags.test is None:
        raise ValueError("to pick a MODEL, give --cv or --test")
    given = {name: getattr(flags, name) for name in PENALTIES}
    varied = [name for name, own in given.items() if own == "cv" or len(own or ()) > 1]
    varied = varied or ["group_l1" if flags.groups and not flags.group_l1 else "l1"]
    if flags.groups is not None and "group_l1" not in varied:
        given["group_l1"] = given["group_l1"] or [0.0]
    stated = {name: (x or "cv") if name in varied else x and x[0] for name, x in given.items()}
    flags.fitting = translation.fitting(flags, stated)


_SETTLE = {"train": _settle_train, "path": _settle_path, "convert": _settle_convert}
