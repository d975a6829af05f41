import numpy as np
import pytest

from sagapp_jax import make_problem, solve_path
from sagapp_jax._rules import limits
from sagapp_jax._system import ram


@pytest.mark.parametrize(
    ("classes", "rows"), [(1000, 1000), (4096, 4096), (16_384, 32_768), (100_000, 800_000)]
)
def test_many_classes_are_allowed(classes, rows):
    limits.check_classes(classes, rows)


@pytest.mark.parametrize(
    ("classes", "rows", "limit"),
    [(4097, 8193, "4,096"), (20_000, 20_000, "16,384"), (20_000, 159_999, "16,384")],
)
def test_identifiers_are_not_classes(classes, rows, limit):
    with pytest.raises(ValueError, match=f"{classes:,} classes in {rows:,} rows.* is {limit} "):
        make_problem(np.ones((rows, 1)), np.arange(rows) % classes, loss="multinomial")


def test_a_thousand_classes_of_one_row_make_a_problem():
    problem = make_problem(np.ones((1000, 1)), np.arange(1000), loss="multinomial")
    assert problem.margin_shape == (1000,)


@pytest.mark.parametrize("l1", [10**8, 10**30, np.int32(10**9), np.ones(100_001)], ids=np.size)
def test_an_endless_path_is_refused(l1):
    with pytest.raises(ValueError, match="at most 100,000 penalties"):
        solve_path(make_problem([[1.0], [-1.0]], [0, 1]), l1)


def test_a_path_whose_weights_outgrow_the_memory_is_refused(monkeypatch):
    monkeypatch.setattr(ram, "_capacity", lambda: 2**29)
    problem = make_problem(np.ones((3, 1000), np.float32), [0, 1, 2], loss="multinomial")
    with pytest.raises(ValueError, match=r"3,000 weights each need at least 1\.1 GiB"):
        solve_path(problem, 100_000)
