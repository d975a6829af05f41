"""Counts, kinks, offsets, bounds, groups and spreads, on the ways that random seeds seldom take."""

import tracemalloc

import jax
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp

import sagapp_jax as sagapp
from benchmarks.datasets import write_libsvm
from sagapp_jax._data import rows
from sagapp_jax._files.convert import convert
from tests.differential import fronts, judge
from tests.differential.optimum import optimum
from tests.objectives import GROUPS, D, N, X, assert_solved, case, problem

pytestmark = pytest.mark.usefixtures("x64", "native")
EVERYTHING = "offset", "bounds", "groups", "standardize"
SWEPT = {
    "poisson": case("poisson", *EVERYTHING),
    "tweedie": case("tweedie", "offset", l2=0),
    "hinge": case("hinge", "standardize", l1=0, tol=1e-5),
    "tube": case("epsilon_insensitive", "bounds", tol=1e-5),
    "targets": case("squared", "groups", "bounds", targets=3, l1=0, l2=0),
}


@pytest.mark.usefixtures("sweeps_only")
@pytest.mark.parametrize("name", SWEPT)
def test_sweeps_alone_reach_the_optimum(name):
    assert_solved(SWEPT[name])


@pytest.mark.usefixtures("sweeps_only")
def test_dense_sweeps_keep_each_columns_bounds_and_ridge():
    assert_solved(SWEPT["poisson"], problem(SWEPT["poisson"], X))


@pytest.mark.long
@pytest.mark.usefixtures("sweeps_only")
@pytest.mark.parametrize(("name", "size"), [("poisson", 1), ("targets", 8), ("hinge", 8)])
def test_plain_sweeps_reach_it_too(name, size):
    assert_solved(SWEPT[name], backend="jax", batch_size=size)


@pytest.mark.parametrize(
    "method", [sagapp.saga_plus_plus(), sagapp.prox_newton()], ids=["saga++", "prox_newton"]
)
def test_named_methods_take_offsets_bounds_and_spreads(method, backend):
    assert_solved(
        case("poisson", "offset", "bounds", "standardize"), method=method, backend=backend
    )


@pytest.mark.usefixtures("either_round")
def test_from_disk(tmp_path, monkeypatch):
    write_libsvm(tmp_path / "text", sp.csr_matrix(X), np.ones(N))
    convert([tmp_path / "text"], tmp_path / "data")
    monkeypatch.setattr(rows, "MAX_ENTRIES", 1)
    assert_solved(SWEPT["poisson"], problem(SWEPT["poisson"], tmp_path / "data"))


@pytest.mark.parametrize("loss", ["poisson", "gamma"])
def test_huge_counts_a_year_and_a_wild_start_neither_overflow_nor_stall(loss):
    usual = case(loss, l2=0, l1=1e10 if loss == "poisson" else 0.01)
    raw = usual.but(X=X * 1e3 + 2020 * (np.arange(D) == 0), y=usual.y * 1e12, w0=np.ones(D))
    assert assert_solved(raw).epochs < 30


def test_a_wide_separable_hinge_does_not_crawl():
    rng = np.random.default_rng(0)
    wide, y = rng.normal(size=(40, 5000)) + rng.normal(size=(40, 1)), np.arange(40) % 2
    solution = sagapp.solve(sagapp.make_problem(wide, y, loss="hinge", l2=0.025), tol=1e-6)
    signed = (2 * y - 1)[:, None] * wide
    root = np.linalg.cholesky(signed @ signed.T)  # The dual is a non-negative least squares.
    duals = scipy.optimize.nnls(root.T, np.linalg.solve(root, np.ones(40)))[0]
    assert solution.converged and solution.epochs < 200
    np.testing.assert_allclose(solution.w, signed.T @ duals, atol=2e-4)


def test_a_path_of_groups_starts_where_the_first_one_enters():
    grouped = case("poisson", *EVERYTHING).but(bounds=(np.zeros(D), np.full(D, 0.2)))
    made = problem(grouped)
    path = sagapp.solve_path(made, group_l1=4, min_ratio=0.97**3, tol=1e-10)
    assert not path.w[0].any() and len({*GROUPS[path.w[1] != 0]}) == 1
    assert np.all(path.l1 == grouped.l1) and sagapp.solve_path(made, [0.1]).group_l1 == 0.04
    last = grouped.but(group_l1=float(path.group_l1[-1]), tol=1e-10)
    end = jax.tree.map(lambda leaf: leaf[-1], path)
    assert not judge.faults(*fronts.result(last, end), optimum(last))

    largest = float(sagapp.l1_max(made))
    weights = (optimum(grouped.but(l1=largest * share)).w for share in (1.001, 0.99))
    assert np.abs(next(weights)).max() < 1e-9 < 1e-5 < np.abs(next(weights)).max()


@pytest.mark.parametrize("loss", ["hinge", "quantile"])
def test_l1_max_zeroes_a_kinked_model(loss):
    kinked = case(loss, l2=0)
    assert (
        np.abs(optimum(kinked.but(l1=1.001 * float(sagapp.l1_max(problem(kinked))))).w).max() < 1e-9
    )


def test_many_targets_share_a_support_beyond_one_matrix():
    rng = np.random.default_rng(1)
    wide, Y = rng.normal(size=(30, 400)), rng.normal(size=(30, 40))
    made = sagapp.make_problem(wide, Y, loss="squared", group_l1=0.3)
    solution = sagapp.solve(made, tol=1e-10)
    w = np.asarray(solution.w)
    slopes, norms = wide.T @ (wide @ w - Y) / 30, np.linalg.norm(w, axis=1, keepdims=True)
    used = norms[:, 0] > 0
    assert solution.converged and used.sum() * 40 > 4096 and not used.all()
    np.testing.assert_allclose(slopes[used], -0.3 * w[used] / norms[used], atol=1e-4)
    assert np.linalg.norm(slopes[~used], axis=1).max() <= 0.3 + 1e-6


def test_equal_bounds_fix_a_weight():
    lower, upper = np.full((2, D), [[-np.inf], [np.inf]])
    lower[0] = upper[0] = 0.7
    plain = case("squared")
    fixed = sagapp.solve(problem(plain, bounds=(lower, upper)), tol=1e-12)
    rest = optimum(plain.but(X=X[:, 1:], offset=0.7 * X[:, 0]))
    assert fixed.w[0] == 0.7
    np.testing.assert_allclose(fixed.w[1:], rest.w[:, 0].astype(float), atol=1e-7)


@pytest.mark.parametrize("layout", [np.array, sp.csr_array])
def test_standardize_takes_some_columns(layout):
    X = np.random.default_rng(0).normal(size=(30, 3)) * [1, 10, 100]
    chosen, y = np.array([True, False, True]), np.arange(30) % 2
    made = sagapp.make_problem(layout(X), y, standardize=chosen)
    np.testing.assert_allclose(made.penalty.scales, np.where(chosen, X.std(axis=0), 1), rtol=1e-5)
    with pytest.raises(ValueError, match="standardize must have shape"):
        sagapp.make_problem(layout(X), y, standardize=chosen[:2])


def test_standardize_does_not_densify():
    wide = sp.random_array((20_000, 20_000), density=2e-4, format="csr", rng=0)
    tracemalloc.start()
    made = sagapp.make_problem(wide, np.arange(20_000) % 2, standardize=True, fit_intercept=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    spreads = wide[:, :50].toarray().std(axis=0)
    np.testing.assert_allclose(made.penalty.scales[:50], np.where(spreads > 0, spreads, 1))
    assert peak < 50e6


def test_a_checkpoint_knows_the_whole_objective(tmp_path):
    first = SWEPT["poisson"]
    assert_solved(first, checkpoint=tmp_path / "run")
    for name, change in {
        "the offset": {"offset": first.offset + 1},
        "bounds": {"bounds": (-1, 1)},
        "groups": {"groups": np.arange(D)},
        "group_l1": {"group_l1": 0.5},
    }.items():
        with pytest.raises(ValueError, match=f"another run: {name} "):
            sagapp.solve(problem(first, **change), checkpoint=tmp_path / "run")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "poisson", "y": [1, -2, 3]}, r"y\[1\] is -2, but the poisson loss needs"),
        ({"loss": "gamma", "y": [1, 2, 0]}, r"y\[2\] is 0, but the gamma loss needs labels above"),
        ({"loss": "poisson", "y": [0, 0, 0], "fit_intercept": True}, "intercept is infinite"),
        ({"loss": "tweedie", "tweedie_power": 3}, "tweedie_power must be from 1 to 2"),
        ({"loss": "quantile", "quantile": 1}, "quantile must be between 0 and 1"),
        ({"epsilon": 0.1}, "epsilon is for loss='epsilon_insensitive' or"),
        ({"offset": [0, np.nan, 0]}, r"offset\[1\]"),
        ({"offset": [0, 0]}, "offset must have shape"),
        ({"bounds": ([0, 2], 1)}, "lower bound 2.0 is above the upper 1.0 for column 1"),
        ({"bounds": (np.nan, 1)}, "the lower bound"),
        ({"bounds": (np.inf, np.inf)}, "the lower bound"),
        ({"bounds": 3}, "bounds must be a pair"),
        ({"groups": [0, 0.5]}, r"groups\[1\] is 0.5, not an integer"),
        ({"groups": [0]}, "groups must have shape"),
        ({"group_l1": -1}, "group_l1 must not be negative"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        sagapp.make_problem(X[:3, :2], **{"y": [1, 2, 3], "loss": "squared"} | options)


def test_mapped_offsets_bounds_and_labels_are_fitted_or_flagged():
    given = case("poisson", "offset", "bounds", "groups")

    def fit(y, offset, upper):
        made = problem(given.but(y=y), X, offset=offset, bounds=(0.0, upper))
        return sagapp.solve(made, tol=given.tol)

    labels = np.stack([given.y, given.y, given.y, -given.y])
    offsets, uppers = np.outer([1, 2, 1, 1], given.offset), np.array([0.1, 0.3, -1, 1])
    ends = jax.vmap(fit)(labels, offsets, uppers)
    assert ends.status[2] == ends.status[3] == sagapp.Status.INVALID_INPUT
    for k in range(2):
        own = given.but(offset=offsets[k], bounds=(np.zeros(D), np.full(D, uppers[k])))
        end = jax.tree.map(lambda leaf, k=k: leaf[k], ends)
        assert not judge.faults(*fronts.result(own, end), optimum(own))
