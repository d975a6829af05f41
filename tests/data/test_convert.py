import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.sparse as sp
from jax.experimental.sparse import BCOO, BCSR

from sagapp_jax import make_problem
from sagapp_jax._data.convert import to_rows
from sagapp_jax._system import libraries

pytestmark = pytest.mark.usefixtures("x64")
DENSE = np.array([[0, 2, 0, -1, 0], [0, 0, 0, 0, 0], [3, 3, 0, 3, 0], [0, 0, 5, 0, 0]], float)


@pytest.fixture(params=["native", "numpy"])
def ingest(request, monkeypatch):
    if request.param == "native":
        request.getfixturevalue("native")
    else:
        monkeypatch.setattr(libraries, "load", lambda name: None)


def dense(rows):
    """Decodes the layout, and checks its promises on the way."""
    rows, matrix = jax.tree.map(np.asarray, rows), np.zeros(rows.shape)
    assert rows.columns.size and rows.values.size
    assert rows.offsets.dtype == rows.columns.dtype == rows.value_offsets.dtype == np.uint32
    for i, row in enumerate(matrix):
        columns = rows.columns[rows.offsets[i] : rows.offsets[i + 1]]
        assert columns.tolist() == sorted(set(columns))
        row[columns] = rows.values[rows.value_offsets[i] : rows.value_offsets[i + 1]]
    return matrix


def wide_indices():
    X = sp.csr_array(DENSE)
    X.indices, X.indptr = X.indices.astype(np.int64), X.indptr.astype(np.int64)
    return X


def untidy_csr():
    """Unsorted, with a repeat and a stored zero."""
    data, columns = [-1.0, 2, 0, 3, 1, 3, 2, 5], [3, 1, 4, 3, 0, 1, 0, 2]
    return sp.csr_array((data, columns, [0, 2, 3, 7, 8]), DENSE.shape)


def untidy_bcoo():
    """Unsorted, with a repeat, a pair that cancels, and padding."""
    entries = [(3, 2, 5), (4, 5, 9), (2, 0, 1), (0, 3, -1), (1, 1, 7), (2, 3, 3), (0, 5, 9)]
    entries = np.array([*entries, (2, 1, 3), (0, 1, 2), (1, 1, -7), (2, 0, 2), (4, 0, 9)])
    parts = jnp.asarray(entries[:, 2] * 1.0), jnp.asarray(entries[:, :2].astype(np.int32))
    return BCOO(parts, shape=DENSE.shape)


JAX_INPUTS = {
    "jax-dense": lambda: jnp.asarray(DENSE),
    "bcoo-untidy": untidy_bcoo,
    "bcsr": lambda: BCSR.from_scipy_sparse(sp.csr_array(DENSE)),
    "bcsr-padded": lambda: BCSR.fromdense(DENSE, nse=9),
    "bcoo-batched": lambda: BCOO.fromdense(DENSE, n_batch=1),
}
HOST_INPUTS = {
    "list": DENSE.tolist,
    "fortran": lambda: np.asfortranarray(DENSE),
    "big-endian": lambda: DENSE.astype(">f8"),
    "int64-indices": wide_indices,
    "csr-untidy": untidy_csr,
    "csc-untidy": lambda: untidy_csr().tocsc(),
    "coo-untidy": lambda: untidy_csr().tocoo(),
} | {
    f"{layout}_{kind}": lambda name=f"{layout}_{kind}": getattr(sp, name)(DENSE)
    for layout in ("csr", "csc", "coo", "bsr", "dia", "dok", "lil")
    for kind in ("array", "matrix")
}


@pytest.mark.parametrize("name", HOST_INPUTS | JAX_INPUTS)
def test_every_format(name, ingest):
    np.testing.assert_array_equal(dense(to_rows((HOST_INPUTS | JAX_INPUTS)[name]())), DENSE)


@pytest.mark.parametrize(
    ("name", "wide"), [*((name, True) for name in JAX_INPUTS), ("bcoo-untidy", False)]
)
def test_traced_formats(name, wide):
    with jax.enable_x64(wide):
        rows = jax.jit(to_rows)(JAX_INPUTS[name]())
    assert rows.values.dtype == (np.float64 if wide else np.float32)
    np.testing.assert_array_equal(dense(rows), DENSE)


@pytest.mark.parametrize("name", ["jax-dense", "bcoo-untidy", "bcsr"])
def test_a_constant_matrix_under_jit(name):
    X = JAX_INPUTS[name]()
    np.testing.assert_array_equal(dense(jax.jit(lambda: to_rows(X))()), DENSE)


def test_a_matrix_with_no_entries(ingest):
    empty = BCOO((jnp.zeros(0), jnp.zeros((0, 2), int)), shape=(2, 3))
    for rows in to_rows(sp.csr_array((2, 3))), to_rows(empty), jax.jit(to_rows)(empty):
        np.testing.assert_array_equal(dense(rows), np.zeros((2, 3)))


@pytest.mark.parametrize("wide", [True, False])
@pytest.mark.parametrize("given", [bool, np.int8, np.int64, np.float16, np.float32, np.float64])
def test_the_dtype_follows_jax(given, wide, ingest):
    with jax.enable_x64(wide):
        problem = make_problem(DENSE.astype(given), [0, 1, 0, 1], l1=np.float64(1))
    expected = np.float64 if wide and given not in (np.float16, np.float32) else np.float32
    floats = problem.rows.values, problem.labels, problem.weights, problem.penalty.l1
    assert {array.dtype for array in floats} == {np.dtype(expected)}
    np.testing.assert_array_equal(dense(problem.compressed().rows), DENSE.astype(given))


@pytest.mark.parametrize("build", [lambda: sp.csr_array(DENSE), untidy_csr])
def test_the_matrix_is_neither_changed_nor_shared(build, ingest):
    X = build()
    problem = make_problem(X, [0, 1, 0, 1])
    for name in ("data", "indices", "indptr"):
        np.testing.assert_array_equal(getattr(X, name), getattr(build(), name))
        getattr(X, name)[:] = 0
    np.testing.assert_array_equal(dense(problem.rows), DENSE)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, sp.csc_array, sp.coo_array])
@pytest.mark.parametrize("value", [np.nan, -np.inf, 1e100])
def test_an_extreme_value_is_located(value, form, ingest):
    X = DENSE.copy()
    X[2, 3] = value
    with pytest.raises(ValueError, match=r"X at row 2, column 3 is (nan|-inf|1e\+100)"):
        to_rows(form(X))


@pytest.mark.parametrize("form", [sp.csr_array, sp.csc_array])
@pytest.mark.parametrize(
    ("part", "at", "value"),
    [("indices", 1, 5), ("indices", 0, -1), ("indptr", 1, 6), ("indptr", -1, 99), ("indptr", 0, 1)],
)
def test_a_corrupt_matrix_is_refused(form, part, at, value, ingest):
    X = form(DENSE)
    getattr(X, part)[at] = value
    with pytest.raises(ValueError, match="X is corrupt"):
        to_rows(X)


@pytest.mark.parametrize(
    ("X", "error", "message"),
    [
        (np.ones(3), ValueError, "must be a matrix"),
        (np.ones((0, 3)), ValueError, "at least one row and one column"),
        (sp.coo_array((2, 2**31)), ValueError, "the limits are"),
        (DENSE * 1j, TypeError, "real numbers"),
        ([["a"]], TypeError, "real numbers"),
    ],
)
def test_what_is_no_real_matrix_is_refused(X, error, message):
    with pytest.raises(error, match=message):
        to_rows(X)
