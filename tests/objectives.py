"""Small cases with the further losses and penalties, for the differential tests' judge."""

import numpy as np
import scipy.sparse as sp

import sagapp_jax as sagapp
from tests.differential import fronts, judge
from tests.differential.blocks import Kind
from tests.differential.case import Case
from tests.differential.optimum import optimum

N, D = 90, 12
_RNG = np.random.default_rng(0)
X = _RNG.normal(size=(N, D)) * (_RNG.random((N, D)) < 0.5) * 10 ** _RNG.uniform(-0.5, 0.5, D)
_SCORES = X @ _RNG.normal(0, 0.3, (D, 3))
_NUMBERS = _SCORES + _RNG.normal(0, 0.5, (N, 3))
_COUNTS = _RNG.poisson(np.exp(_SCORES[:, 0].clip(-3, 3))).astype(float)
_LABELS = {"hinge": np.sign(_NUMBERS[:, 0]), "logistic": np.sign(_NUMBERS[:, 0])}
_LABELS |= {"poisson": _COUNTS, "tweedie": _COUNTS, "gamma": _COUNTS + 0.5}
_OPTIONS = {"tweedie": 1.3, "quantile": 0.8}
_OPTIONS |= {"epsilon_insensitive": 0.2, "squared_epsilon_insensitive": 0.2}
OFFSET, GROUPS = _RNG.normal(0, 0.5, (N, 3)), _RNG.permutation(D) // 3 * 7 - 4
BOUNDS = np.array([(-0.1, 0.1), (0, np.inf), (0.05, 0.3), (-np.inf, np.inf)] * 3).T
WEIGHTS = _RNG.integers(0, 4, N).astype(float)


def case(loss, *extras, targets=None, **changes):
    kind = Kind("solve", loss, "float64", True, delta=_OPTIONS.get(loss), classes=targets)
    y = _LABELS.get(loss, _NUMBERS if targets else _NUMBERS[:, 0])
    given = {"l1": 0.01, "l2": 0.01, "tol": 1e-7, "sample_weight": WEIGHTS}
    if "offset" in extras:
        given["offset"] = OFFSET if targets else OFFSET[:, 0]
    if "bounds" in extras:
        given["bounds"] = tuple(BOUNDS)
    if "groups" in extras:
        given |= {"groups": GROUPS, "group_l1": 0.04}
    return Case(kind._replace(extras=extras), X, y).but(**given | changes)


def problem(case, data=None, **options):
    data = sp.csr_array(case.X) if data is None else data
    return fronts.problem(case.kind, data, case.y, **fronts.values(case) | options)


def assert_solved(case, made=None, **options):
    """Converged, with a true gap, as close to the independent optimum as the tolerance asks."""
    made = problem(case) if made is None else made
    solution = sagapp.solve(made, tol=case.tol, w0=case.w0, **options)
    assert solution.converged, solution
    assert not judge.faults(*fronts.result(case, solution), optimum(case))
    return solution
