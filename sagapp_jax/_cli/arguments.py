"""The command's flags and help. It imports only the standard library, to answer at once."""

import argparse
import math
from collections.abc import Callable
from typing import Any, NoReturn

_DATA_HELP = "LIBSVM text, plain or compressed with gzip, bzip2 or xz"


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a later flag shares its prefix.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sagapp: error: {message} (see '{self.prog} --help')\n")


def _bounded(
    kind: type[int | float], low: float, high: float, wanted: str
) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            if low <= (value := kind(text)) < high:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"expected {wanted}, not {text!r}")

    return convert


_amount = _bounded(float, 0, math.inf, "a finite number, 0 or more")
_count = _bounded(int, 1, 2**31, f"a whole number from 1 to {2**31 - 1}")
_seed = _bounded(int, 0, 2**32, f"a whole number from 0 to {2**32 - 1}")


def build_parser() -> argparse.ArgumentParser:
    """Returns the parser. Each subcommand is the `run` of the module with its name."""
    parser = _Parser(prog="sagapp", description="Train and apply sparse linear models.")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    _add_train(commands)
    _add_predict(commands)
    return parser


def _add_train(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "train",
        help="fit a model to a data file",
        description="Minimise F(w) = mean loss + l1*|w|_1 + (l2/2)*|w|^2, and save the model.",
        epilog="example: sagapp train train.svm model --l1 1e-4",
    )
    parser.add_argument("data", metavar="DATA", help=_DATA_HELP)
    parser.add_argument("model", metavar="MODEL", help="the model file to write")

    add = parser.add_argument_group("the problem").add_argument
    add("--l1", type=_amount, default=0.0, metavar="L", help="the l1 penalty (default: 0)")
    add("--l2", type=_amount, default=0.0, metavar="L", help="the l2 penalty (default: 0)")
    add(
        "--loss",
        choices=("logistic", "squared"),
        default="logistic",
        help="logistic for two classes, squared for regression (default: logistic)",
    )
    add("--intercept", action="store_true", help="fit an intercept, which is not penalised")
    add(
        "--zero-based",
        choices=("auto", "yes", "no"),
        default="auto",
        help="whether indices start at 0 (default: auto, which is yes if DATA uses the index 0)",
    )

    add = parser.add_argument_group("the solver").add_argument
    add(
        "--tol",
        type=_amount,
        default=1e-4,
        metavar="T",
        help="stop when the duality gap is at most T*F(0) (default: 1e-4)",
    )
    add("--max-epochs", type=_count, metavar="N", help="stop after about N passes over the data")
    add("--threads", type=_count, metavar="N", help="use at most N threads (default: all cores)")
    add("--seed", type=_seed, default=0, metavar="S", help="the seed for sampling (default: 0)")
    add(
        "--backend",
        choices=("auto", "native", "jax"),
        default="auto",
        help="C++ kernels or plain JAX (default: auto, which prefers the kernels)",
    )

    add = parser.add_argument_group("the output").add_argument
    add("--json", action="store_true", help="print one JSON object in place of the summary")
    add("--quiet", action="store_true", help="show no progress and no summary")


def _add_predict(commands: argparse._SubParsersAction) -> None:
    parser = commands.add_parser(
        "predict",
        help="apply a model to a data file",
        description="Write one prediction a line, and print the accuracy or mean squared error.",
        epilog="example: sagapp predict test.svm model predictions.txt",
    )
    parser.add_argument("data", metavar="DATA", help=_DATA_HELP)
    parser.add_argument("model", metavar="MODEL", help="a model file from 'sagapp train'")
    parser.add_argument("output", metavar="OUTPUT", help="the file to write, or /dev/stdout")
