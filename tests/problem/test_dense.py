"""Arrays in every layout, on their way to Dense or Rows."""

import chex
import jax
import numpy as np
import pytest
import scipy.sparse as sp

import sagapp_jax as sagapp
from sagapp_jax._data import host
from sagapp_jax._data.convert import to_home, to_rows
from sagapp_jax._data.dense import Dense
from sagapp_jax._data.rows import Rows

pytestmark = pytest.mark.usefixtures("x64", "native")


def unaligned(X):
    raw = np.zeros(X.nbytes + 1, np.uint8)[1:].view(X.dtype).reshape(X.shape)
    raw[:] = X
    return raw


def field(X):
    records = np.zeros(X.shape, [("x", X.dtype), ("tag", np.int16)])
    records["x"] = X
    return records["x"]


LAYOUTS = {
    "rows": np.ascontiguousarray,
    "columns": np.asfortranarray,
    "reversed": lambda X: X[::-1, ::-1].copy()[::-1, ::-1],
    "strided": lambda X: np.repeat(np.repeat(X, 2, 0), 3, 1)[::2, ::3],
    "swapped": lambda X: X.astype(X.dtype.newbyteorder()),
    "unaligned": unaligned,
    "field": field,
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("density", [0.05, 1])
def test_every_layout_gives_the_rows_that_scipy_does(layout, density):
    rng = np.random.default_rng(0)
    for (n, d), dtype in zip([(1, 1), (67, 5), (3, 5001), (9001, 30)], "fdfd", strict=True):
        X = np.where(rng.random((n, 1)) < 0.3, 2, rng.normal(size=(n, d))).astype(dtype)
        X *= rng.random((n, d)) < density
        home = to_home(LAYOUTS[layout](X))
        assert type(home) is (Dense if np.mean(X != 0) > 0.5 else Rows) and home.dtype == dtype
        rows = to_rows(home) if type(home) is Dense else home
        expected = host.to_rows(sp.csr_array(X), X.dtype)
        np.testing.assert_array_equal(host.to_scipy(rows).toarray(), X)
        np.testing.assert_array_equal(rows.value_offsets, expected.value_offsets)


@pytest.mark.parametrize("density", [0.05, 1])
@pytest.mark.parametrize("value", [np.nan, -np.inf, 1e60])
def test_a_bad_value_is_named(density, value):
    X = np.asfortranarray(np.random.default_rng(0).random((9001, 30)) < density, float)
    X[9000, 29] = value
    with pytest.raises(ValueError, match="row 9000, column 29"):
        sagapp.make_problem(X, np.arange(9001) % 2)


def test_the_problem_has_its_own_copy():
    X = np.random.default_rng(0).normal(size=(64, 8))
    problem = sagapp.make_problem(X, X[:, 0] > 0, l2=0.1)
    before = jax.device_get(sagapp.solve(problem))
    X[:] = np.nan
    chex.assert_trees_all_equal(sagapp.solve(problem), before)


def test_a_full_sparse_matrix_becomes_dense_unless_it_is_corrupt():
    X = sp.csr_array(np.random.default_rng(0).normal(size=(3000, 30)))
    np.testing.assert_array_equal(to_home(X).matrix(), X.toarray())
    X.data[31] = np.nan
    with pytest.raises(ValueError, match="row 1, column 1 is nan"):
        to_home(X)
    X.indices[-1] = 30
    with pytest.raises(ValueError, match="corrupt"):
        to_home(X)


@pytest.mark.parametrize("extent", [(0, 3), (9, 3), (4, 4), (-1, 3), (4, 2**31 - 1)])
def test_an_extent_out_of_range_is_an_error(extent):
    problem = sagapp.make_problem(np.ones((4, 3)), [0, 1, 0, 1], l2=1)
    problem = problem.replace(rows=problem.rows.replace(extent=np.array(extent, np.int32)))
    with pytest.raises((jax.errors.JaxRuntimeError, ValueError), match="index out of range"):
        jax.block_until_ready(solved(problem))


solved = jax.jit(sagapp.solve)
