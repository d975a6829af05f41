"""Fits models with the library. This is the only part of the command that needs JAX."""

import argparse
import dataclasses
import itertools
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
import scipy.sparse as sp

from sagapp_jax import Problem, Solution, Status, make_problem, solve, solve_path
from sagapp_jax._cli.classes import is_one_against_rest, targets
from sagapp_jax._cli.data import Converted, Data
from sagapp_jax._files.model import Model
from sagapp_jax._rules import losses, support
from sagapp_jax._solve.interrupt import Interrupt
from sagapp_jax._solve.strongest import strongest

_T = TypeVar("_T")
_ADVICE = {
    Status.MAX_EPOCHS: "The limit on epochs was reached: raise --max-epochs.",
    Status.PRECISION_LIMIT: "Precision is the limit: raise --tol, or the penalty.",
    Status.SEPARABLE: "The classes are separable, so no optimum exists: set --l1 or --l2.",
}


class Fit(NamedTuple):
    """A model, from one solution or from one for each class."""

    model: Model
    outcome: dict[str, Any]  # The figures to report, under their JSON keys.
    message: str
    runs: dict[str, Solution]  # By name, without their weights.
    strengths: dict[str, float]  # Its l1, and its group_l1 if it has groups.

    @property
    def verdict(self) -> tuple[bool, str]:
        return self.outcome["converged"], self.message


class _Part(NamedTuple):
    name: str
    weights: sp.csr_matrix
    run: Solution


@dataclasses.dataclass
class Fitter:
    """Fits the rows that are `used`, or all. It must be called with JAX's x64 mode on."""

    data: Data | Converted
    classes: tuple[float, ...]
    constraints: dict[str, Any]
    options: argparse.Namespace
    show_solves: bool
    count_solves: Callable[[int], object]
    interrupt: Interrupt
    _numbers: Iterator[int] = dataclasses.field(default_factory=lambda: itertools.count(1))

    def fit(self, used: np.ndarray | None) -> Fit:
        """A fit to all the rows must be the last."""
        is_only_problem = used is None and not is_one_against_rest(self.classes, self.options.loss)

        def solved(name: str, problem: Problem, total: float) -> _Part:
            if is_only_problem and isinstance(self.data, Data):
                self.data.free_matrix()  # The problem has its own copy.
            return self._part(name, self._solved(problem))

        parts = self._each(used, solved)
        return self._joined(parts, self._penalties(self._total(self.data.weights)))

    def path(self, varied: str, values: np.ndarray, used: np.ndarray | None) -> list[Fit]:
        """Fits each value of "l1", of "group_l1" or of LIBLINEAR's "cost"."""

        def along(total: float) -> list[dict[str, float]]:
            if varied == "cost":
                return [self._penalties(total, cost) for cost in values.tolist()]
            return [self._penalties(total) | {varied: value} for value in values.tolist()]

        def solved(name: str, problem: Problem, total: float) -> list[_Part]:
            steps = along(total)
            lists: Any = {key: np.array([step[key] for step in steps]) for key in steps[0]}
            leaves, structure = jax.tree.flatten(solve_path(problem, **lists, **self._settings()))
            self.count_solves(1)
            each = zip(*jax.device_get(leaves), strict=True)
            return [self._part(name, jax.tree.unflatten(structure, step)) for step in each]

        total = self._total(self.data.weights)
        by_penalty = zip(along(total), *self._each(used, solved), strict=True)
        return [self._joined(parts, strengths) for strengths, *parts in by_penalty]

    def strongest(self, name: str, used: np.ndarray | None) -> float:
        """The least value of this penalty at which every weight is zero."""
        settings = name, self.options.backend, self.options.threads
        return max(self._each(used, lambda _, problem, __: float(strongest(problem, *settings))))

    def _solved(self, problem: Problem) -> Solution:
        """Each problem after the first has a checkpoint of its own."""
        path, number, trace = self.options.checkpoint, next(self._numbers), bool(self.options.plot)
        path = path if path is None or number == 1 else f"{path}.{number}"
        solution = jax.device_get(solve(problem, checkpoint=path, trace=trace, **self._settings()))
        self.count_solves(1)
        return solution

    def _penalties(self, total_weight: float, cost: float | None = None) -> dict[str, float]:
        options = self.options
        if options.solver:
            return options.solver.penalties(cost or options.cost or 1.0, total_weight or 1)
        grouped = {"group_l1": options.group_l1} if options.grouped else {}
        return {"l1": options.l1, "l2": options.l2, **grouped}

    def _total(self, weights: np.ndarray | None) -> float:
        return len(self.data.y) if weights is None else float(weights.sum())

    def _each(self, used: np.ndarray | None, job: Callable[[str, Problem, float], _T]) -> list[_T]:
        """Each problem is gone before the next is made, so that the data is in memory once."""
        return [
            job(name, self._problem(y, weights, total := self._total(weights)), total)
            for name, y, weights in targets(self.data, self.classes, used, self.options)
        ]

    def _problem(self, y: np.ndarray, weights: np.ndarray | None, total: float) -> Problem:
        options = self.options
        penalties: Any = self._penalties(total)
        offsets = self.data.offsets
        if offsets is not None and y.ndim > 1:
            offsets = np.broadcast_to(offsets[:, None], y.shape)
        try:
            problem = make_problem(
                self.data.X,
                y,
                loss=options.loss,
                sample_weight=weights,
                fit_intercept=options.intercept,
                positive=options.positive,
                standardize=options.standardize,
                offset=offsets,
                memory=options.memory,
                **self.constraints,
                **penalties,
                **{name: getattr(options, name) for name in losses.OPTIONS},
            )
            support.check(*problem.features, support.BACKENDS.get(options.backend))
        except ValueError as error:
            cause = re.sub(r"^y\[(\d+)]", lambda y: f"the label of row {int(y[1]) + 1}", str(error))
            named = cause.startswith(self.data.name)
            raise ValueError(cause if named else f"{self.data.name}: {cause}") from None
        return problem

    def _settings(self) -> dict[str, Any]:
        options = self.options
        limit = {} if options.max_epochs is None else {"max_epochs": options.max_epochs}
        return limit | {
            "tol": options.tol,
            "key": np.array([0, options.seed], np.uint32),  # jax.random.key, with no compilation.
            "backend": options.backend,
            "threads": options.threads,
            "progress": self.show_solves,
        }

    def _part(self, name: str, solution: Solution) -> _Part:
        w = np.asarray(solution.w)
        if not (np.isfinite(w).all() and np.isfinite(solution.intercept).all()):
            raise ValueError(
                f"the weights are not finite, so there is no model. {solution.message}"
            )
        return _Part(name, sp.csr_matrix(w.reshape(len(w), -1).T), solution.replace(w=None))

    def _joined(self, parts: list[_Part], strengths: dict[str, float]) -> Fit:
        data, runs = self.data, [part.run for part in parts]
        weights = sp.vstack([part.weights for part in parts], format="csr")
        intercepts = np.hstack([run.intercept for run in runs])
        if constant := isinstance(data, Data) and bool(data.indices[-1] < 0):
            intercepts = self.options.bias * weights[:, -1].toarray().ravel()
            weights = weights[:, :-1]
        columns = weights.indices
        if isinstance(data, Data):
            columns = data.indices[columns] - data.index_base
        entries = weights.data, columns, weights.indptr
        worst = min(runs, key=lambda run: (bool(run.converged), run.status == Status.CONVERGED))
        status = Status(int(worst.status))
        interrupted = self.interrupt.asked and any(run.status == Status.MAX_EPOCHS for run in runs)
        roles = data.encoding or self.options
        model = Model(
            loss=self.options.loss,
            l1=strengths["l1"],
            l2=strengths["l2"],
            fit_intercept=self.options.intercept or constant,
            classes=self.classes,
            index_base=data.index_base,
            weights=sp.csr_matrix(entries, shape=(intercepts.size, data.width)),
            intercepts=intercepts,
            interrupted=interrupted,
            settings=self._recorded(strengths),
            offsets=tuple(role for role in ("offset", "exposure") if getattr(roles, role)),
            encoding=data.encoding,
        )
        outcome = {
            "objective": sum(float(run.objective) for run in runs),
            "gap": sum(float(run.gap) for run in runs),
            "converged": bool(worst.converged),
            "nonzeros": int(weights.nnz),
            "epochs": sum(float(run.epochs) for run in runs),
            "status": "INTERRUPTED" if interrupted else status.name,
        }
        named = {part.name: part.run for part in parts}
        shown = {name: value for name, value in strengths.items() if name != "l2"}
        if interrupted:
            advice = " The same command resumes." if self.options.checkpoint else ""
            return Fit(model, outcome, f"It is the best one before Ctrl-C.{advice}", named, shown)
        advised = status in _ADVICE and (self.classes or status != Status.SEPARABLE)
        message = _ADVICE[status] if advised else worst.message
        return Fit(model, outcome, message, named, shown)

    def _recorded(self, strengths: dict[str, float]) -> dict[str, Any]:
        """What the model says of its objective. A Huber model has always been silent on it."""
        options = self.options
        stated = {
            name: option.default if getattr(options, name) is None else getattr(options, name)
            for name, option in losses.OPTIONS.items()
            if options.loss in option.losses and options.loss != "huber"
        }
        bounds = [f"{names}{'=' * bool(names)}{low}:{high}" for names, low, high in options.bounds]
        rest = {"group_l1": strengths.get("group_l1"), "groups": options.groups, "bounds": bounds}
        rest["standardize"] = options.standardize
        return stated | {name: value for name, value in rest.items() if value}
