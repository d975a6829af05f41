"""JAX's own ways to shard a program. Run by test_mesh.py, in a process with four host devices."""

import contextlib

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P

import sagapp_jax as sagapp
from sagapp_jax._data import load
from sagapp_jax._files.convert import convert
from sagapp_jax._tracing import platforms
from tests.reference import WEIGHTS, Case, assert_certified

pytestmark = pytest.mark.usefixtures("x64", "native")
CASE = Case(l1=0.01, l2=0.02, fit_intercept=True)
GRID = np.array([0.04, 0.03, 0.02, 0.01])
OPTIONS = {"l1": CASE.l1, "l2": CASE.l2, "fit_intercept": True}


def make_mesh(kind=AxisType.Explicit):
    return jax.make_mesh((2, 2), ("data", "grid"), (kind, kind))


@pytest.fixture(params=["explicit", "explicit, set", "auto", "auto, set"])
def mesh(request):
    mesh = make_mesh(AxisType.Auto if "auto" in request.param else AxisType.Explicit)
    with jax.set_mesh(mesh) if "set" in request.param else contextlib.nullcontext():
        yield mesh


@pytest.fixture
def explicit():
    with jax.set_mesh(mesh := make_mesh()):
        yield mesh


def put(array, mesh, *spec):
    return jax.device_put(array, NamedSharding(mesh, P(*spec)))


def optima():
    return [Case(l1=l1, l2=CASE.l2, fit_intercept=True).optimum() for l1 in GRID]


def fit(problem, l1, **options):
    return sagapp.solve(problem.with_penalty(l1=l1), tol=1e-11, **options)


def test_results_go_with_the_users_arrays(mesh):
    problem, X = CASE.problem(mesh=mesh), put(CASE.X, mesh, "data")
    for each in problem, CASE.problem():
        end = sagapp.solve(each, tol=1e-9, key=put(jax.random.key(1), mesh))
        assert_certified(CASE, end, 1e-9)
        np.testing.assert_allclose(X @ end.w, CASE.X @ np.asarray(end.w), atol=1e-12)
    margins = jax.jit(lambda problem, X: X @ fit(problem, CASE.l1).w)(problem, X)
    np.testing.assert_allclose(margins, X @ end.w, atol=1e-3)


def test_a_sharded_matrix_stays_on_its_devices(mesh, monkeypatch):
    case = Case(weights=WEIGHTS, **OPTIONS)
    case.X, case.targets, case.weights = case.X[:46], case.targets[:46], WEIGHTS[:46]
    X, y, weights = (put(each, mesh, "data") for each in (case.X, case.y, case.weights))
    monkeypatch.setattr("sagapp_jax._data.convert._checked", None)
    problem = sagapp.make_problem(X, y, sample_weight=weights, **OPTIONS)
    monkeypatch.undo()
    sizes = [shard.data.size for shard in problem.rows.joined.values.addressable_shards]
    assert sizes == [24 * 24] * 4
    assert_certified(case, sagapp.solve(problem, tol=1e-9), 1e-9)
    case.X[33, 5] = np.inf
    with pytest.raises(ValueError, match="X at row 33, column 5 is inf"):
        sagapp.make_problem(put(case.X, mesh, "data"), y)


def test_spreads_offsets_and_paths_of_a_sharded_matrix(explicit):
    options = {"l2": 0.1, "standardize": True, "offset": WEIGHTS / 3, "bounds": (-0.2, 1)}
    problems = [
        sagapp.make_problem(X, CASE.y, **options)
        for X in (put(CASE.X, explicit, ("data", "grid")), CASE.X)
    ]
    spread, whole = (sagapp.solve_path(each, 3, tol=1e-11) for each in problems)
    np.testing.assert_allclose(spread.w, whole.w, atol=1e-4)


def test_a_grid_is_shared_among_the_devices(mesh):
    problem, grid = CASE.problem(), put(GRID, mesh, ("data", "grid"))
    mapped = jax.jit(jax.vmap(lambda l1: fit(problem, l1).objective)).lower(grid).compile()
    np.testing.assert_allclose(mapped(grid), optima(), atol=1e-10)
    assert "f64[1,48]" in mapped.as_text() and "f64[4,48]" not in mapped.as_text()


def test_rows_on_one_axis_and_a_grid_on_the_other(explicit):
    problem = CASE.problem(mesh=NamedSharding(explicit, P("data")))
    assert [shard.data.size for shard in problem.labels.addressable_shards] == [24] * 4
    ends = jax.vmap(lambda l1: fit(problem, l1))(put(GRID, explicit, "grid"))
    np.testing.assert_allclose(ends.objective, optima(), atol=1e-10)
    assert ends.w.sharding.spec[0] == "grid"


@pytest.mark.parametrize("jit", [True, False])
def test_each_device_of_a_shard_map_solves_its_own_problem(explicit, jit):
    def own(X, y, l2):
        problem = sagapp.make_problem(X, y, loss="squared", l2=l2)
        return sagapp.solve(problem, tol=1e-13).w[None]

    def closed_form(X, y, l2):
        gram = X.T @ X / len(X) + l2 * jnp.eye(X.shape[1])
        return jnp.linalg.solve(gram, X.T @ y / len(X))[None]

    split, results = P(("data", "grid")), []
    X, y = (put(each, explicit, *split) for each in (CASE.X, CASE.targets))
    for function in own, closed_form:
        each = jax.shard_map(function, in_specs=(split, split, P()), out_specs=split)
        if jit:
            each = jax.jit(
                jax.value_and_grad(lambda *args, f=each: jnp.sum(f(*args) ** 3), (0, 1, 2))
            )
        results.append(each(X, y, 0.1))
    chex.assert_trees_all_close(*jax.device_get(results), rtol=1e-5, atol=1e-6)


def test_steps_within_a_shard_map(explicit):
    state, split = sagapp.init(CASE.problem()), P(("data", "grid"))
    keys = jax.random.split(jax.random.key(0), 4)

    def own(state, keys):
        return sagapp.params(sagapp.run(state, keys[0], 100))[None]

    each = jax.jit(jax.shard_map(own, in_specs=(P(), split), out_specs=split))
    expected = np.concatenate([own(state, key[None]) for key in keys])
    np.testing.assert_array_equal(each(state, put(keys, explicit, *split)), expected)


def test_a_gradient_reaches_a_sharded_matrix(explicit):
    def size(X):
        return jnp.sum(sagapp.solve(sagapp.make_problem(X, CASE.y, **OPTIONS), tol=1e-12).w ** 2)

    spread = jax.jit(jax.grad(size))(put(CASE.X, explicit, "data"))
    assert spread.sharding.spec[0] == "data"
    with jax.set_mesh(None):
        np.testing.assert_allclose(spread, jax.grad(size)(CASE.X), atol=1e-6)


def test_another_mesh_is_refused(explicit):
    problem = CASE.problem(mesh=jax.sharding.Mesh(jax.devices(), "rows"))
    with pytest.raises(ValueError, match=r"the problem is on .*rows"):
        jax.jit(lambda l1: fit(problem, l1).gap)(0.1)
    with pytest.raises(ValueError, match="must split the rows"):
        CASE.problem(mesh=NamedSharding(explicit, P()))


@pytest.fixture
def on_disk(tmp_path, monkeypatch):
    monkeypatch.setattr(load, "_BLOCKS_IN_A_BUDGET", 0)
    lines = (
        f"{y} " + " ".join(f"{j + 1}:{x}" for j, x in enumerate(row))
        for row, y in zip(CASE.X, CASE.y, strict=True)
    )
    (tmp_path / "text").write_text("\n".join(lines))
    convert([tmp_path / "text"], tmp_path / "data")
    return lambda: sagapp.make_problem(tmp_path / "data", memory=5_000, **OPTIONS)


def test_a_fit_runs_where_its_problem_is(on_disk):
    _, default, home, _ = jax.devices()
    with jax.default_device(default):
        assert sagapp._rules.support.BLOCKS in on_disk().features
        for problem in CASE.problem(), on_disk():
            assert sagapp.solve(problem).w.devices() == {default}
            end = sagapp.solve(jax.device_put(problem, home), tol=1e-9)
            assert end.w.devices() == end.gap.devices() == {home}
            assert_certified(CASE, end, 1e-9)


def test_streaming_keeps_to_the_cpu_beside_an_accelerator(on_disk, monkeypatch):
    cpu, accelerator, *_ = jax.devices()

    def platform():
        return "gpu" if jax.config.jax_default_device == accelerator else "cpu"

    monkeypatch.setattr(platforms, "default_platform", platform)
    with jax.default_device(accelerator):
        for end in (
            sagapp.solve(on_disk(), tol=1e-9),
            sagapp.solve(CASE.problem(), tol=1e-9, backend="native"),
        ):
            assert end.w.devices() == {cpu}
            assert_certified(CASE, end, 1e-9)
