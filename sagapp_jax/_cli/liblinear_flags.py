"""What the flags of LIBLINEAR's `train` mean here. docs/liblinear.md has the table."""

import argparse
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sagapp_jax._cli import values
from sagapp_jax._model.options import FOLDS, PENALTIES

_LEAST_TOL = 1e-12
_SEARCHED = (0, 2, 11)


class Solver(NamedTuple):
    """An objective of LIBLINEAR: the penalty plus C times the sum of the losses."""

    name: str
    loss: str
    penalty: str = "l2"
    stop: float = 0.01  # Its default for -e, or else the loosest value that has any effect here.

    def penalties(self, cost: float, total_weight: float) -> dict[str, float]:
        """Our l1 and l2 for the same optimum. Its squared loss is twice ours."""
        strength = 1 / cost / total_weight / (2 if self.loss == "squared" else 1)
        return {"l1": 0.0, "l2": 0.0, self.penalty: strength}


_SOLVERS = {
    0: Solver("L2R_LR", "logistic"),
    1: Solver("L2R_L2LOSS_SVC_DUAL", "squared_hinge"),
    2: Solver("L2R_L2LOSS_SVC", "squared_hinge"),
    3: Solver("L2R_L1LOSS_SVC_DUAL", "hinge"),
    5: Solver("L1R_L2LOSS_SVC", "squared_hinge", "l1"),
    6: Solver("L1R_LR", "logistic", "l1"),
    7: Solver("L2R_LR_DUAL", "logistic"),
    11: Solver("L2R_L2LOSS_SVR", "squared_epsilon_insensitive", stop=1e-4),
    12: Solver("L2R_L2LOSS_SVR_DUAL", "squared_epsilon_insensitive"),
    13: Solver("L2R_L1LOSS_SVR_DUAL", "epsilon_insensitive"),
}
_OTHER_SOLVERS = {
    4: "there is no Crammer-Singer loss; the nearest is --loss multinomial",
    21: "there is no one-class SVM",
}
_OTHER_FLAGS = {
    "-n": "there is no one-class SVM; for threads, use --threads",
    "-W": "for a file of the rows' weights, use --weight",
}


def respelled(arguments: Sequence[str]) -> Iterator[str]:
    """Rewrites `-w1 5`, whose name holds a value, for argparse. Refuses what is not supported."""
    words = iter(arguments)
    for word in words:
        if word == "--":
            yield from (word, *words)
        elif word in _OTHER_FLAGS:
            raise ValueError(f"LIBLINEAR's {word} is not supported: {_OTHER_FLAGS[word]}")
        elif word.startswith("-w"):
            try:
                values.label_weight(pair := f"{word[2:]}:{next(words, '')}")
            except argparse.ArgumentTypeError as error:
                wanted = "a label and a weight, as in -w1 5"
                raise ValueError(f"{word} needs {wanted}: {error}") from None
            yield f"-wi={pair}"
        else:
            yield word


def implied(flags: argparse.Namespace) -> dict[str, Any]:
    """The options of the fit that these flags stand for."""
    ours = [name for name in ("loss", *PENALTIES) if getattr(flags, name) is not None]
    theirs = [flag for flag in "scp" if getattr(flags, flag) is not None] + ["C"] * flags.C
    if ours and theirs:
        raise ValueError(f"-{theirs[0]} and `{ours[0]}` both state the objective; use one kind")
    options = {"cost": flags.c, "label_weights": flags.wi} | _constant(flags)
    if not ours and (theirs or flags.wi or (flags.e, flags.B, flags.v) != (None, None, None)):
        options |= _objective(flags)
    if flags.e and flags.tol is not None:
        raise ValueError("-e and --tol both state the tolerance; use one")
    solver = options.get("solver")
    if flags.tol is None and (stop := flags.e or (solver and solver.stop)):
        # Its test is on the gradient. The gap follows that at a kink, and its square otherwise.
        sharp = solver.penalty == "l1" if solver else bool(flags.l1)
        sharp |= options.get("loss", flags.loss) in ("hinge", "epsilon_insensitive", "quantile")
        stop = min(stop, 0.01)
        options["tol"] = max(stop / 100 if sharp else stop**2, _LEAST_TOL)
    return options


def _objective(flags: argparse.Namespace) -> dict[str, Any]:
    number = (2 if flags.C else 1) if flags.s is None else flags.s
    if number not in _SOLVERS:
        choices = f"the choices are {', '.join(map(str, _SOLVERS))}"
        raise ValueError(f"-s {number} is not supported: {_OTHER_SOLVERS.get(number, choices)}")
    if flags.epsilon is not None:
        raise ValueError("--epsilon goes with --loss; with LIBLINEAR's flags, use -p")
    solver = _SOLVERS[number]
    if flags.C:
        _settle_search(flags, number)
    elif solver.loss == "squared_epsilon_insensitive" and flags.p == 0:
        solver = solver._replace(loss="squared")
    epsilon = flags.p if solver.loss.endswith("insensitive") else None
    return {"solver": solver, "loss": solver.loss, "epsilon": epsilon}


def _settle_search(flags: argparse.Namespace, number: int) -> None:
    if number not in _SEARCHED:
        raise ValueError(
            f"-C is not supported with -s {number}, as in LIBLINEAR: use -s 0, 2 or 11, or for the "
            "l1 penalty 'sagapp path --cv 5'"
        )
    for name in ("plot", "checkpoint"):
        if getattr(flags, name) is not None:
            raise ValueError(f"-C is not supported with --{name}")
    flags.cv = flags.cv or FOLDS


def _constant(flags: argparse.Namespace) -> dict[str, Any]:
    if flags.R and flags.B != 1:
        raise ValueError("-R needs -B 1")
    if flags.B is None or flags.B < 0:
        return {}
    if flags.intercept:
        raise ValueError("-B and --intercept both add a constant; use one")
    for name in ("positive", "bounds", "standardize", "group_l1"):
        if getattr(flags, name) and flags.B and not flags.R:
            raise ValueError(f"`{name}` would bind the weight of -B's column too; use --intercept")
    return {"intercept": flags.R, "constant": 0.0 if flags.R else flags.B}
