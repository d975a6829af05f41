"""Parses the command line. It loads no library, so that it answers at once."""

import argparse
import os
from collections.abc import Iterator, Sequence
from typing import Any, NoReturn

from sagapp_jax._cli import flags, liblinear_flags, translation, values
from sagapp_jax._cli.values import UsageError
from sagapp_jax._model.options import PENALTIES, ROLES, Options

# Each subcommand is the `run` of the module with its name.
_COMMANDS = {
    "train": (flags.add_train, "DATA [MODEL]", "fit a model to a data file"),
    "predict": (flags.add_predict, "DATA MODEL OUTPUT", "apply a model to a data file"),
    "show": (flags.add_show, "MODEL", "list a model's weights by name and effect"),
    "path": (flags.add_path, "DATA [MODEL]", "fit a range of penalties, and pick the best"),
    "convert": (
        flags.add_convert,
        "SOURCE... TARGET",
        "turn tables or text into a file that can be streamed",
    ),
}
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
    for name, (add_flags, files, summary) in _COMMANDS.items():
        add_flags(commands.add_parser(name, help=summary, usage=f"%(prog)s [flags] {files}"))
    if not arguments or (command := arguments[0]) not in _COMMANDS:
        return top.parse_args(arguments)
    parser, words = commands.choices[command], list(_joined(arguments[1:]))
    try:
        words = list(liblinear_flags.respelled(words)) if command == "train" else words
        options, rest = parser.parse_known_args(words, argparse.Namespace(command=command))
        if command == "convert":
            _settle_convert(options, _files_among(rest))
            return options
        _take_the_rest(options, _files_among(rest))
        if command != "predict":
            _check_plot(options.plot)
        if command == "show":
            return options
        if command == "predict" and options.margins and options.probabilities:
            raise UsageError("--margins and --probabilities both say what to write; use one")
        if command == "train":
            liblinear_flags.settle(options)
        if command != "predict":
            _settle_fitting(options)
        inputs = [options.data, options.model if command == "predict" else options.test]
        if inputs == [values.source("-")] * 2:
            raise UsageError("only one file can be standard input")
    except (UsageError, ValueError) as error:
        parser.error(translation.in_flags(str(error)))
    return options


def _joined(arguments: Sequence[str]) -> Iterator[str]:
    """Ties on the values that argparse would take for flags, such as -1:2."""
    words = iter(arguments)
    for word in words:
        yield f"{word}={next(words, '')}" if word in ("--class-weight", "--bounds", "-B") else word


def _files_among(rest: list[str]) -> list[str]:
    """Some versions of argparse miss the optional files that a flag parts from the first."""
    cut = rest.index("--") if "--" in rest else len(rest)
    for word in rest[:cut]:
        if word.startswith("-") and word != "-":
            raise UsageError(f"the flag {word} is not supported")
    return rest[:cut] + rest[cut + 1 :]


def _settle_convert(options: argparse.Namespace, rest: list[str]) -> None:
    *sources, options.target = options.files + rest
    if not sources:
        raise UsageError("convert needs a SOURCE and then a TARGET")
    if sources.count("-") > 1:
        raise UsageError("only one file can be standard input")
    if options.target == "-":
        raise UsageError("TARGET must be a file, and not standard output")
    given = ["y"] * (options.label is not None) + translation.reading(options).shaping
    given += [role for role in ROLES if getattr(options, role)]
    if given and options.like is not None:
        raise UsageError(f"--like fixes the encoding, so `{given[0]}` has no use")
    if given and options.label is None:
        raise UsageError(f"`{given[0]}` is for a table, so it needs --label")
    _check_not_for_text(options, options.like is not None)
    options.sources = list(map(values.source, sources))


def _take_the_rest(options: argparse.Namespace, rest: list[str]) -> None:
    if rest and options.model is None:
        options.model = values.target(rest.pop(0))
    if rest:
        raise UsageError(f"unrecognized arguments: {' '.join(rest)}")


def _check_plot(path: str | None) -> None:
    if path is not None and not path.lower().endswith((".png", ".svg", ".pdf")):
        raise UsageError(f"--plot needs a name that ends in .png, .svg or .pdf: {path!r}")


def _check_not_for_text(options: argparse.Namespace, is_table: bool = False) -> None:
    stated = {"--zero-based": options.zero_based != "auto"}
    stated["--features"] = getattr(options, "features", None) is not None
    if (is_table or options.label is not None) and any(stated.values()):
        raise UsageError(f"{max(stated, key=stated.__getitem__)} is for LIBSVM text, not a table")


def _settle_fitting(options: argparse.Namespace) -> None:
    options.cv = options.cv or options.v
    if options.command == "train":
        _settle_train(options)
    else:
        _settle_path(options)
    if options.intercept and options.no_intercept:
        raise UsageError("--no-intercept contradicts --intercept and -R")
    if options.test is None and (options.test_offset or options.test_exposure):
        raise UsageError("--test-offset and --test-exposure need --test")
    _check_not_for_text(options)
    options.fitting = translation.fitting(options)


def _asks_for_choice(options: argparse.Namespace) -> bool:
    return any(getattr(options, name) == "cv" for name in PENALTIES)


def _settle_train(options: argparse.Namespace) -> None:
    options.validates = bool(options.cv) and not _asks_for_choice(options)
    if options.checkpoint in ("", "-"):
        raise UsageError("--checkpoint needs the name of a file")
    if options.validates and options.test is not None:
        raise UsageError("cross-validation leaves no model for --test to score; use one of them")
    if _asks_for_choice(options):
        if options.plot is not None:
            raise UsageError("to draw the search for a penalty, use sagapp path")
        options.cv = options.cv or Options.cv
    if options.model is None and not options.validates:
        if options.data == values.source("-"):
            raise UsageError("MODEL is needed when DATA is standard input")
        options.model = f"{os.path.basename(options.data)}.model"


def _settle_path(options: argparse.Namespace) -> None:
    """The penalty that varies has several values. If none has, it is group-l1 or else l1."""
    options.validates = False
    if _asks_for_choice(options) and options.test is None:
        options.cv = options.cv or Options.cv
    given = {name: getattr(options, name) for name in PENALTIES}
    varied = [name for name, own in given.items() if own == "cv" or len(own or ()) > 1]
    varied = varied or ["group_l1" if options.groups and not options.group_l1 else "l1"]
    for name, own in given.items():
        setattr(options, name, (own or "cv") if name in varied else own and own[0])
    if options.groups is not None and options.group_l1 is None:
        options.group_l1 = 0.0
    if options.model is not None and not options.cv and options.test is None:
        raise UsageError("to pick a MODEL, give --cv or --test")
