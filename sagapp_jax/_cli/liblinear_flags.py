"""The flags of LIBLINEAR's `train`, and what they mean here. docs/liblinear.md has the table."""

import argparse
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sagapp_jax._cli import values
from sagapp_jax._cli.values import UsageError

LEAST_TOL = 1e-12


class Solver(NamedTuple):
    """An objective of LIBLINEAR: the penalty plus C times the sum of the losses."""

    name: str
    loss: str
    penalty: str
    epsilon: float  # Its default for -e.

    def penalties(self, cost: float, total_weight: float) -> dict[str, float]:
        """Our l1 and l2 for the same optimum. Its squared loss is twice ours."""
        strength = 1 / cost / total_weight / (2 if self.loss == "squared" else 1)
        return {"l1": 0.0, "l2": 0.0, self.penalty: strength}


_SOLVERS = {
    0: Solver("L2R_LR", "logistic", "l2", 0.01),
    1: Solver("L2R_L2LOSS_SVC_DUAL", "squared_hinge", "l2", 0.1),
    2: Solver("L2R_L2LOSS_SVC", "squared_hinge", "l2", 0.01),
    5: Solver("L1R_L2LOSS_SVC", "squared_hinge", "l1", 0.01),
    6: Solver("L1R_LR", "logistic", "l1", 0.01),
    7: Solver("L2R_LR_DUAL", "logistic", "l2", 0.1),
    11: Solver("L2R_L2LOSS_SVR", "squared", "l2", 0.0001),
    12: Solver("L2R_L2LOSS_SVR_DUAL", "squared", "l2", 0.1),
}
_OTHER_SOLVERS = {
    3: "the hinge loss is not smooth; the nearest is -s 1, the squared hinge",
    4: "Crammer and Singer's loss is not smooth; the nearest is --loss multinomial",
    13: "the absolute error is not smooth; the nearest is --loss huber",
    21: "there is no one-class SVM",
}
_OTHER_FLAGS = {
    "-C": "to search for the l1 penalty, use 'sagapp path --cv 5'",
    "-n": "there is no one-class SVM; for threads, use --threads",
    "-W": "the command takes no weights for single rows",
}


def add_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "LIBLINEAR's flags",
        "Without --loss, --l1 or --l2, any of these or -v selects LIBLINEAR's\n"
        "objective, its defaults (-s 1 -c 1) and its model format.",
    ).add_argument
    add(
        "-s",
        dest="solver",
        type=int,
        metavar="TYPE",
        help="0 or 7: l2 logistic; 1 or 2: l2 squared hinge; 5: l1 squared hinge; 6: l1 logistic; "
        "11 or 12, with -p 0: l2 least squares",
    )
    add("-c", dest="cost", type=values.positive, metavar="C", help="minimise penalty + C*losses")
    add("-e", dest="stop", type=values.positive, metavar="EPS", help="below 0.01, tightens --tol")
    add("-p", dest="tube", type=values.amount, metavar="0", help="needed by -s 11 and -s 12")
    add("-B", dest="bias", type=values.number, metavar="B", help="if B >= 0, add a column of Bs")
    add("-R", dest="free_bias", action="store_true", help="with -B 1, do not penalise that column")
    add(
        "-wi",
        dest="label_weights",
        type=values.label_weight,
        action="append",
        default=[],
        metavar="W",
        help="multiply the cost of class i by W, as in -w1 5 -w-1 2",
    )


def respelled(arguments: Sequence[str]) -> Iterator[str]:
    """Rewrites `-w1 5`, whose name holds a value, for argparse. Refuses what is not supported."""
    words = iter(arguments)
    for word in words:
        if word == "--":
            yield from (word, *words)
        elif word in _OTHER_FLAGS:
            raise UsageError(f"LIBLINEAR's {word} is not supported: {_OTHER_FLAGS[word]}")
        elif word.startswith("-w"):
            pair = f"{word[2:]}:{next(words, '')}"
            try:
                values.label_weight(pair)
            except argparse.ArgumentTypeError as error:
                raise UsageError(
                    f"{word} needs a label and a weight, as in -w1 5: {error}"
                ) from None
            yield f"-wi={pair}"
        else:
            yield word


def settle(options: argparse.Namespace) -> None:
    """Replaces `solver` by a `Solver` or None, and fills in what LIBLINEAR's flags imply."""
    ours = [flag for flag in ("loss", "l1", "l2") if getattr(options, flag) is not None]
    objective = {"-s": options.solver, "-c": options.cost, "-p": options.tube}
    theirs = [flag for flag, value in objective.items() if value is not None]
    if ours and theirs:
        raise UsageError(f"{theirs[0]} and --{ours[0]} both state the objective; use one kind")
    others = options.stop, options.bias, options.v, options.label_weights or None
    if not ours and (theirs or any(value is not None for value in others)):
        options.solver = _solver(1 if options.solver is None else options.solver, options.tube)
        options.loss, options.cost = options.solver.loss, options.cost or 1.0
    options.names_objective = bool(ours or options.solver)
    _settle_bias(options)
    # With nearly separable classes F ends far below F(0), on which tol is scaled. LIBLINEAR's dual
    # solvers still come close to the optimum there.
    options.gap_share = 1e-3 if options.solver and options.tol is None else math.inf
    if options.solver and options.stop is None and options.tol is None:
        options.stop = options.solver.epsilon
    if options.stop is not None:
        if options.tol is not None:
            raise UsageError("-e and --tol both state the tolerance; use one")
        # Its test is on the gradient. The gap follows that with l1, and its square without.
        sharp = options.solver.penalty == "l1" if options.solver else options.l1
        epsilon = min(options.stop, 0.01)
        options.tol = max(epsilon / 100 if sharp else epsilon**2, LEAST_TOL)


def _solver(number: int, tube: float | None) -> Solver:
    if number not in _SOLVERS:
        choices = f"the choices are {', '.join(map(str, _SOLVERS))}"
        raise UsageError(f"-s {number} is not supported: {_OTHER_SOLVERS.get(number, choices)}")
    if _SOLVERS[number].loss == "squared" and tube != 0:
        given = "LIBLINEAR's default is -p 0.1" if tube is None else f"-p {tube:g} was given"
        raise UsageError(f"-s {number} is supported only with -p 0, least squares, but {given}")
    return _SOLVERS[number]


def _settle_bias(options: argparse.Namespace) -> None:
    if options.free_bias and options.bias != 1:
        raise UsageError("-R needs -B 1")
    options.bias = -1.0 if options.bias is None else options.bias
    if options.intercept and options.bias >= 0:
        raise UsageError("-B and --intercept both add a constant; use one")
    if options.positive and options.bias > 0 and not options.free_bias:
        raise UsageError("--positive would bind the weight of -B's column too; use --intercept")
    options.intercept |= options.free_bias
