import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.experimental import sparse

import sagapp_jax as sagapp
from tests.reference import FACTORS, TARGETS, WEIGHTS, Case, D, N, X

pytestmark = pytest.mark.usefixtures("x64")
RNG = np.random.default_rng(0)
PROBE = RNG.normal(size=D)


def score(inputs, X=X, options=(), **fixed):
    given = {"y": TARGETS > 0} | fixed | inputs
    solution = sagapp.solve(sagapp.make_problem(X, **given), tol=1e-14, **dict(options))
    return jnp.sum(jnp.sin(solution.w) * PROBE) + solution.intercept**2 + 3 * solution.objective


def assert_matches_differences(function, inputs, value_and_grad=None):
    value_and_grad = value_and_grad or jax.jit(jax.value_and_grad(function))
    gradient = jax.device_get(value_and_grad(inputs)[1])
    for name, value in inputs.items():
        move = 1e-5 * value * RNG.uniform(0.5, 1, np.shape(value))
        up, down = (float(value_and_grad(inputs | {name: value + s * move})[0]) for s in (1, -1))
        assert np.sum(gradient[name] * move) == pytest.approx((up - down) / 2, rel=2e-3, abs=1e-10)


def test_logistic_by_penalties_and_weights(backend):
    def function(inputs):
        return score(inputs, options={"backend": backend}, fit_intercept=True)

    compiled = jax.jit(jax.value_and_grad(function))
    for l1, l2 in [(0.01, 0.0), (0.0, 0.01), (0.01, 0.02)]:
        inputs = {"l1": np.float64(l1), "l2": np.float64(l2), "sample_weight": WEIGHTS}
        assert_matches_differences(function, inputs, compiled)


def test_huber_by_labels_and_factors_with_non_negative_weights(native):
    inputs = {"y": TARGETS, "penalty_factor": FACTORS, "l1": np.float64(0.01)}
    assert_matches_differences(lambda at: score(at, loss="huber", l2=0.01, positive=True), inputs)


@pytest.mark.parametrize("model", ["poisson", "targets"])
def test_by_offsets_bounds_and_groups(model, native):
    rng = np.random.default_rng(1)
    inputs = {"group_l1": np.float64(0.01), "l1": np.float64(0.002), "sample_weight": WEIGHTS}
    fixed = {"groups": np.arange(D) // 3, "fit_intercept": True, "l2": 0.01}
    if model == "poisson":
        inputs |= {
            "offset": rng.normal(size=N),
            "upper": np.full(D, 0.2),
            "lower": np.float64(-0.3),
        }
        fixed |= {
            "loss": "poisson",
            "y": rng.poisson(np.exp(TARGETS.clip(-2, 2))),
            "standardize": True,
        }
    else:
        inputs["y"], fixed["loss"] = TARGETS[:, None] + rng.normal(size=(N, 2)), "squared"

    def function(at):
        at = dict(at)
        bounds = (at.pop("lower"), at.pop("upper")) if "lower" in at else None
        end = sagapp.solve(sagapp.make_problem(X, bounds=bounds, **fixed, **at), tol=1e-14)
        return jnp.sum(jnp.sin(end.w.T) @ PROBE + end.intercept**2) + 3 * end.objective

    assert_matches_differences(function, inputs)
    if model == "poisson":
        moves = jax.tree.map(lambda x: 0.1 * x, inputs)
        forward = jax.jit(lambda at: jax.jvp(function, (at,), (moves,))[1])(inputs)
        sides = (jax.tree.map(lambda x, s=s: x * (1 + s * 1e-6), inputs) for s in (1, -1))
        up, down = map(function, sides)
        assert forward == pytest.approx(float(up - down) / 2e-5, rel=2e-3)


def test_ridge_has_its_closed_form_in_both_modes_and_outside_jit(native):
    problem = Case("squared").problem()

    def weights(l2):
        return sagapp.solve(problem.with_penalty(l2=l2), tol=1e-14).w

    hessian = X.T @ X / N + 0.1 * np.eye(D)
    expected = -np.linalg.solve(hessian, np.linalg.solve(hessian, X.T @ TARGETS / N))
    np.testing.assert_allclose(jax.jvp(weights, (0.1,), (1.0,))[1], expected, atol=1e-6)
    np.testing.assert_allclose(jax.jacrev(weights)(0.1), expected, atol=1e-6)


@pytest.mark.parametrize("shape", ["years", "too wide for Newton steps"])
def test_ridge_on_hard_data_has_its_closed_form(shape, native):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(N, D if shape == "years" else 2100))
    data[:, :2] += 2020 * (shape == "years")
    problem = sagapp.make_problem(data, TARGETS, loss="squared", fit_intercept=True)

    def margins(l2):
        solution = sagapp.solve(problem.with_penalty(l2=l2), tol=1e-12)
        return data @ solution.w + solution.intercept

    centred = data - data.mean(axis=0)
    kernel = centred @ centred.T / N
    inverse = np.linalg.inv(kernel + 0.5 * np.eye(N))
    expected = -kernel @ inverse @ inverse @ (TARGETS - TARGETS.mean())
    found = jax.jit(lambda l2: jax.jvp(margins, (l2,), (1.0,))[1])(0.5)
    np.testing.assert_allclose(found, expected, atol=1e-3 * np.abs(expected).max())


def test_a_singular_hessian_and_an_empty_support(native):
    twins = np.hstack([X[:, : D // 2]] * 2)

    def held_out(inputs):
        solution = sagapp.solve(sagapp.make_problem(twins, TARGETS > 0, **inputs), tol=1e-14)
        return jnp.sum(jnp.sin(twins @ solution.w))

    compiled = jax.jit(jax.value_and_grad(held_out))
    assert_matches_differences(held_out, {"l1": np.float64(0.005)}, compiled)
    assert compiled({"l1": np.float64(9)})[1]["l1"] == 0


@pytest.mark.parametrize("kind", ["dense", "sparse", "classes"])
def test_by_the_values_of_the_matrix_with_its_zeros(kind, native):
    stored = sparse.BCOO.fromdense(X)
    values = stored.data.at[::5].set(0) if kind == "sparse" else X
    options = {"l1": 0.005, "l2": 0.02, "fit_intercept": True}
    if kind == "classes":
        options |= {"loss": "multinomial", "standardize": True}
        values = X + 0.1 * np.sin(np.arange(X.size)).reshape(X.shape)

    def function(values):
        matrix = (
            sparse.BCOO((values, stored.indices), shape=X.shape) if kind == "sparse" else values
        )
        y = np.digitize(TARGETS, [0, 1]) if kind == "classes" else TARGETS > 0
        end = sagapp.solve(sagapp.make_problem(matrix, y, **options), tol=1e-14)
        return jnp.sum(jnp.sin(end.w).T @ PROBE) + jnp.sum(end.intercept**2) + 3 * end.objective

    both, move = jax.jit(jax.value_and_grad(function)), 1e-5 * RNG.normal(size=values.shape)
    change = float(both(values + move)[0] - both(values - move)[0]) / 2
    assert np.sum(both(values)[1] * move) == pytest.approx(change, rel=2e-3)
    if kind == "dense":
        assert jax.jvp(function, (values,), (move,))[1] == pytest.approx(change, rel=2e-3)


def test_the_objective_has_its_slope_by_l2_at_zero():
    problem = sagapp.make_problem([[-1.0], [0.0], [1.0]], [-1, 0, 1], loss="squared")

    def objective(l2):
        return sagapp.solve(problem.with_penalty(l1=0.1, l2=l2), tol=1e-6).objective

    assert jax.grad(objective)(0.0) == pytest.approx(0.85**2 / 2, rel=1e-2)  # w² / 2.


def ridge(l2=0.1, *, X=X, y=TARGETS, backend="native", **more):
    options = {"loss": "squared", "fit_intercept": True} | more
    return sagapp.solve(sagapp.make_problem(X, y, l2=l2, **options), backend=backend)


def scanned(function):
    return lambda x: jax.lax.scan(lambda total, _: (total + function(x), None), 0.0, length=2)[0]


def mapped(function):
    return lambda x: jax.vmap(function)(jnp.stack([x, 2 * x])).sum()


def assert_refused(function, at):
    with pytest.raises(TypeError, match="second derivative"):
        jax.eval_shape(function, at)


@pytest.mark.parametrize(
    "wrap", [lambda f: f, jax.jit, jax.checkpoint, scanned, mapped], ids=lambda f: f.__name__
)
def test_a_second_derivative_is_refused_in_every_nesting(wrap, native):
    function = wrap(lambda l2: ridge(l2).w.sum())
    for inner in jax.grad, jax.jacfwd:
        first = inner(function)
        for outer in jax.grad, jax.jacfwd:
            assert_refused(outer(wrap(first)), 0.1)


SECOND = {
    "l1": (lambda l1: ridge(l1=l1, backend="jax").intercept, 0.01),
    "own loss": (lambda l2: ridge(l2, loss=lambda z, y: (z - y) ** 2, backend="auto").w[0], 0.1),
    "y": (lambda y: ridge(y=y).objective, TARGETS),
    "weights": (lambda s: ridge(sample_weight=s).w.sum(), WEIGHTS),
    "offset": (lambda offset: ridge(offset=offset).intercept, TARGETS),
    "bounds": (lambda upper: ridge(bounds=(None, upper)).objective, 0.2),
    "X": (lambda X: ridge(X=X).w.sum(), X),
    "path": (lambda l2: sagapp.solve_path(Case().problem(), 2, l2=l2, backend="native").w, 0.1),
}


@pytest.mark.parametrize("name", SECOND)
def test_a_second_derivative_is_refused_by_every_input(name, native):
    function, at = SECOND[name]
    with pytest.raises(TypeError, match="second derivative"):
        jax.hessian(function)(at)


def test_a_second_derivative_is_refused_by_what_a_loop_holds_constant(native):
    def total(weights):
        return jax.lax.map(lambda l2: ridge(l2, sample_weight=weights).w, jnp.ones(2)).sum()

    assert_refused(jax.hessian(total), WEIGHTS)


def test_a_mixed_second_derivative_is_refused(native):
    assert_refused(jax.grad(lambda y: jax.grad(lambda l2: ridge(l2, y=y).objective)(0.1)), TARGETS)


def test_nested_derivatives_of_which_one_reaches_the_problem(native):
    problem = Case("squared").problem()
    inverse = np.linalg.inv(X.T @ X / N + 0.1 * np.eye(D))
    w = inverse @ X.T @ TARGETS / N
    slope = -PROBE @ inverse @ w

    def score(a, l2):
        """`a` reaches only the start, the tolerance, and the tangent or cotangent."""
        options = {"w0": a * jnp.ones(D), "tol": a * 1e-15, "backend": native}
        return a**3 * PROBE @ sagapp.solve(problem.with_penalty(l2=l2), **options).w

    def by_tangent(a, l2):
        return jax.jvp(lambda l2: score(1.0, l2), (l2,), (a**3,))[1]

    expected = {
        jax.hessian(score): 12 * PROBE @ w,
        jax.grad(jax.grad(jax.checkpoint(score), 1)): 12 * slope,
        jax.grad(by_tangent): 12 * slope,
    }
    for function, value in expected.items():
        assert function(2.0, 0.1) == pytest.approx(value, rel=1e-5)
