"""Who enters a workload: each peer's solvers and layouts, the likeliest winner first."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from benchmarks.race.catalogue import Task, Workload
from benchmarks.race.judge import LOG_LINKED, MARGINS

SOLVE, ESTIMATOR = "sagapp solve", "sagapp estimator"
ONE_THREAD = "sagapp, one thread"  # A search. The peers take their folds one after another.
OURS = (SOLVE, ESTIMATOR, ONE_THREAD)
_SHORT_PATH = 8  # Values by which glmnet and adelie come down to a single penalty.


class Solver(NamedTuple):
    """A function in `entrants`, with its options. Its first tolerance is 10^(−rung / 4)."""

    name: str
    module: str
    layout: str = "given"  # Or "rows" or "columns" if dense, and "csr" or "csc" if not.
    rung: int = 12
    options: tuple[tuple[str, Any], ...] = ()


def _sklearn(solver: str, layout: str) -> Solver:
    name = f"scikit-learn {solver}"
    return Solver(name, "scikit_learn", layout, 14, (("solver", solver),))


def _path_solvers(work: Workload, layouts: list[str]) -> Iterator[Solver]:
    task = work.task
    penalised = task.l1_n or task.l1_share or task.l2_n
    counts = (_SHORT_PATH, 1) if penalised and task.values == 1 else (1,)
    for module in ("glmnet", "adelie"):
        if module == "adelie" and (task.loss == "multinomial" or not penalised):
            continue  # Its multinomial penalty groups the classes.
        for layout in layouts:
            for steps in counts:
                name = module + (", short path" if steps > 1 else "")
                name += ", sparse" if layout == "csc" and len(layouts) > 1 else ""
                yield Solver(name, module, layout, 24, (("steps", steps),))


def _skglm(solver: str, layout: str) -> Solver:
    return Solver(f"skglm {solver}", "skglm", layout, 4, (("solver", solver),))


def _liblinear(number: int) -> Solver:
    return Solver(f"LIBLINEAR -s {number}", "liblinear", "csr", 8, (("number", number),))


def _for_kinks(loss: str, rows: str) -> list[Solver]:
    """scikit-learn's copy of LIBLINEAR has no fixed limit on its iterations."""
    if loss == "quantile":
        return [_sklearn(solver, "csc") for solver in ("highs-ipm", "highs-ds")]
    numbers = dict(zip(MARGINS, ([3], [13], [11, 12]), strict=True))[loss]
    return [_sklearn("liblinear", rows)._replace(rung=8), *map(_liblinear, numbers)]


def _for_groups(work: Workload, layout: str, by_paths: list[Solver]) -> list[Solver]:
    """skglm has no offset, and its Newton steps on groups take only dense columns."""
    task, celer = work.task, Solver("celer", "celer", layout, 8)
    if task.targets:
        lasso = Solver("scikit-learn lasso", "scikit_learn", layout, 8)
        return [*by_paths, lasso, _skglm("MultiTaskBCD", layout), celer._replace(layout="columns")]
    adelie = [solver for solver in by_paths if solver.module == "adelie"]
    if task.loss == "squared":
        return [*adelie, _skglm("GroupBCD", layout), celer]
    return adelie + [_skglm("GroupProxNewton", "columns")] * (not task.exposure)


def _can(solver: Solver, task: Task) -> bool:
    """Whether its library has the task's loss and options."""
    allowed = {solver.module}
    if task.standardize or math.isfinite(task.upper) or -math.inf < task.lower != 0:
        allowed &= {"glmnet", "glum"} if task.standardize else {"glmnet", "glum", "adelie"}
    elif task.lower == 0 and task.loss != "squared":
        allowed -= {"scikit_learn", "liblinear"}
    if task.loss in ("gamma", "tweedie"):
        allowed -= {"adelie"}
    if task.exposure or task.loss == "tweedie":
        allowed -= {"skglm"}
    if task.folds:  # The others have no path of their own.
        allowed &= {"glmnet", "adelie", "scikit_learn" if task.loss == "squared" else ""}
    needs_bounded_curvature = dict(solver.options).get("solver") in ("saga", "AndersonCD")
    return bool(allowed) and not (task.loss in LOG_LINKED and needs_bounded_curvature)


def peers(work: Workload) -> list[Solver]:
    """Every solver that can minimise this objective, unless it would need a huge matrix."""
    return [solver for solver in _candidates(work) if _can(solver, work.task)]


def _candidates(work: Workload) -> list[Solver]:
    task, (n, d), sparse = work.task, work.X.shape, sp.issparse(work.X)
    classes = int(work.y.max()) + 1 if task.loss == "multinomial" else 1
    l1, narrow = bool(task.l1_n or task.l1_share), d * classes <= 3000
    mixed = not sparse and np.mean(work.X[:1000] != 0) < 0.4
    rows, columns = ("csr", "csc") if sparse else ("rows", "columns")
    layouts = ["csc", "columns"] if mixed else [columns]
    glum = [Solver("glum", "glum")] if narrow and classes == 1 else []
    by_paths = list(_path_solvers(work, layouts))

    def in_each_layout(solver: Solver) -> list[Solver]:
        other = {"rows": "csr", "columns": "csc"}.get(solver.layout)
        twin = solver._replace(name=f"{solver.name}, sparse", layout=other)
        return [solver, twin] if mixed else [solver]

    def skglm(solver: str) -> Solver:
        return _skglm(solver, layouts[0])

    if task.loss in (*MARGINS, "quantile"):
        return _for_kinks(task.loss, rows)
    if task.groups or task.targets:
        return _for_groups(work, layouts[0], by_paths)
    if task.loss == "squared":
        lasso = Solver("scikit-learn lasso", "scikit_learn", layouts[0], 8)
        gram = Solver(f"{lasso.name}, Gram", lasso.module, "columns", 8, (("gram", True),))
        working_sets = [skglm("AndersonCD"), Solver("celer", "celer", layouts[0], 8)]
        if narrow:
            return [gram, *by_paths, *glum, lasso, *working_sets]
        return [*working_sets, *by_paths, lasso]

    takes = task.loss == "logistic" and l1 != bool(task.l2_n)
    liblinear = [Solver("LIBLINEAR", "liblinear", "csr", 8)] if takes else []
    saga = [_sklearn("saga", rows)._replace(rung=6)] if n > 10_000 and task.values == 1 else []
    if not l1:
        first = [_sklearn("newton-cg", rows), _sklearn("lbfgs", rows)]
        if narrow:
            cholesky = in_each_layout(_sklearn("newton-cholesky", rows))
            newton = [*glum, *cholesky] if task.exposure else [*cholesky, *glum]
            return [*newton, *liblinear, *first, *by_paths, *saga]
        return [*liblinear, *first, *saga, *by_paths]
    by_columns = [skglm("ProxNewton")] if classes == 1 else []
    newton_cd = _sklearn("newton-cd", layouts[0])
    if narrow:
        gram = in_each_layout(_sklearn("newton-cd-gram", rows))
        return [*glum, *gram, *by_paths, *liblinear, newton_cd, *by_columns, *saga]
    if n < d and classes == 1:
        return [*by_columns, *liblinear, *by_paths, newton_cd, skglm("AndersonCD"), *saga]
    return [by_paths[0], *liblinear, *by_columns, *by_paths[1:], newton_cd, *saga]


def ours(work: Workload) -> list[str]:
    """No estimator has an upper bound, or groups with another loss than the squared."""
    task = work.task
    bare = task.standardize or math.isfinite(task.upper) or (task.groups and task.loss != "squared")
    return [SOLVE, ONE_THREAD] if task.folds else [SOLVE] if bare else [SOLVE, ESTIMATOR]
