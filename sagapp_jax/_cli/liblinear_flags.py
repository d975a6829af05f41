"""The flags of LIBLINEAR's `train`, and what they mean here. docs/liblinear.md has the table."""

import argparse
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sagapp_jax._cli import values
from sagapp_jax._cli.values import UsageError

_LEAST_TOL = 1e-12
_SEARCHED = (0, 2, 11)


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
    3: Solver("L2R_L1LOSS_SVC_DUAL", "hinge", "l2", 0.1),
    5: Solver("L1R_L2LOSS_SVC", "squared_hinge", "l1", 0.01),
    6: Solver("L1R_LR", "logistic", "l1", 0.01),
    7: Solver("L2R_LR_DUAL", "logistic", "l2", 0.1),
    11: Solver("L2R_L2LOSS_SVR", "squared_epsilon_insensitive", "l2", 0.0001),
    12: Solver("L2R_L2LOSS_SVR_DUAL", "squared_epsilon_insensitive", "l2", 0.1),
    13: Solver("L2R_L1LOSS_SVR_DUAL", "epsilon_insensitive", "l2", 0.1),
}
_OTHER_SOLVERS = {
    4: "there is no Crammer-Singer loss; the nearest is --loss multinomial",
    21: "there is no one-class SVM",
}
_OTHER_FLAGS = {
    "-n": "there is no one-class SVM; for threads, use --threads",
    "-W": "for a file of the rows' weights, use --weight",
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
        help="0 or 7: l2 logistic; 1 or 2: l2 squared hinge; 3: l2 hinge; 5: l1 squared hinge; "
        "6: l1 logistic; 11 or 12: l2 squared epsilon-insensitive; 13: l2 epsilon-insensitive",
    )
    add("-c", dest="cost", type=values.positive, metavar="C", help="minimise penalty + C*losses")
    add("-e", dest="stop", type=values.positive, metavar="EPS", help="below 0.01, tightens --tol")
    add("-p", dest="tube", type=values.amount, metavar="P", help="their epsilon (default: 0.1)")
    add(
        "-C",
        dest="search",
        action="store_true",
        help="find C for -s 0 or 2, or C and p for -s 11, by cross-validation; -c and -p start it",
    )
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
    named = [
        name for name in ("loss", "l1", "l2", "group_l1") if getattr(options, name) is not None
    ]
    ours = [name.replace("_", "-") for name in named]
    objective = {"-s": options.solver, "-c": options.cost, "-p": options.tube}
    theirs = [flag for flag, value in objective.items() if value is not None]
    theirs += ["-C"] * options.search
    if ours and theirs:
        raise UsageError(f"{theirs[0]} and --{ours[0]} both state the objective; use one kind")
    others = options.stop, options.bias, options.v, options.label_weights or None
    if not ours and (theirs or any(value is not None for value in others)):
        _settle_solver(options)
    options.names_objective = bool(ours or options.solver)
    _settle_bias(options)
    if options.solver and options.stop is None and options.tol is None:
        options.stop = options.solver.epsilon
    if options.stop is not None:
        if options.tol is not None:
            raise UsageError("-e and --tol both state the tolerance; use one")
        # Its test is on the gradient. The gap follows that at a kink, and its square otherwise.
        sharp = options.solver.penalty == "l1" if options.solver else options.l1
        sharp = sharp or options.loss in ("hinge", "epsilon_insensitive", "quantile")
        epsilon = min(options.stop, 0.01)
        options.tol = max(epsilon / 100 if sharp else epsilon**2, _LEAST_TOL)


def _settle_solver(options: argparse.Namespace) -> None:
    number = (2 if options.search else 1) if options.solver is None else options.solver
    if number not in _SOLVERS:
        choices = f"the choices are {', '.join(map(str, _SOLVERS))}"
        raise UsageError(f"-s {number} is not supported: {_OTHER_SOLVERS.get(number, choices)}")
    if options.epsilon is not None:
        raise UsageError("--epsilon goes with --loss; with LIBLINEAR's flags, use -p")
    solver = _SOLVERS[number]
    if options.search:
        _settle_search(options, number)
    elif solver.loss == "squared_epsilon_insensitive" and options.tube == 0:
        solver = solver._replace(loss="squared")
    if solver.loss.endswith("insensitive"):
        options.epsilon = 0.1 if options.tube is None else options.tube
    options.solver, options.loss = solver, solver.loss


def _settle_search(options: argparse.Namespace, number: int) -> None:
    if number not in _SEARCHED:
        raise UsageError(
            f"-C is not supported with -s {number}, as in LIBLINEAR: use -s 0, 2 or 11, or for the "
            "l1 penalty 'sagapp path --cv 5'"
        )
    for flag in ("plot", "checkpoint"):
        if getattr(options, flag) is not None:
            raise UsageError(f"-C is not supported with --{flag}")
    options.cv = options.cv or options.v or 5


def _settle_bias(options: argparse.Namespace) -> None:
    if options.free_bias and options.bias != 1:
        raise UsageError("-R needs -B 1")
    options.bias = -1.0 if options.bias is None else options.bias
    if options.intercept and options.bias >= 0:
        raise UsageError("-B and --intercept both add a constant; use one")
    for flag in ("positive", "bounds", "standardize", "group_l1"):
        if getattr(options, flag) and options.bias > 0 and not options.free_bias:
            name = flag.replace("_", "-")
            raise UsageError(f"--{name} would bind the weight of -B's column too; use --intercept")
    options.intercept |= options.free_bias
