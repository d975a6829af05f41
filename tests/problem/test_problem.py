import jax
import numpy as np
import pytest

from sagapp_jax import init, make_problem, solve

pytestmark = pytest.mark.usefixtures("x64")
X, Y = np.array([[1.0, 0], [0, 2], [3, 4]]), np.array([0, 1, 1])


@pytest.mark.parametrize("pair", [(0, 1), (1, 2), (-1, 1), (False, True), (-7.5, -2), ("a", "b")])
def test_the_greater_label_is_positive_whichever_comes_first(pair):
    low, high = pair
    assert make_problem(X, [low, high, high]).labels.tolist() == [-1, 1, 1]
    assert make_problem(X, [high, low, high]).labels.tolist() == [1, -1, 1]


def test_traced_arguments_give_the_same_problem():
    def build(y, l1, l2, weights):
        return make_problem(X, y, l1=l1, l2=l2, sample_weight=weights)

    arguments = Y + 1, 0.1, 2, np.array([1, 0, 5])
    jax.tree.map(np.testing.assert_allclose, jax.jit(build)(*arguments), build(*arguments))


def test_later_changes_to_the_labels_and_weights_have_no_effect():
    n = 4096
    for offset in range(8):  # JAX would share an array that happens to be aligned.
        y, weights = np.ones(n + 8)[offset:][:n], np.ones(n + 8)[offset:][:n]
        problem = make_problem(np.ones((n, 1)), y, loss="squared", sample_weight=weights)
        y[:], weights[:] = 5, 5
        assert np.all(np.asarray(problem.labels) == 1) and np.all(np.asarray(problem.weights) == 1)


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"loss": "cauchy"}, ValueError, "loss must be one of 'logistic', 'squared'"),
        ({"l1": -1}, ValueError, "l1 must not be negative"),
        ({"l2": np.nan}, ValueError, "l2 is nan"),
        ({"l1": [1, 2]}, ValueError, r"l1 must have shape \(\)"),
        ({"l1": "big"}, TypeError, "l1 must hold real numbers"),
        ({"l1": None}, TypeError, "l1 must hold real numbers"),
        ({"y": [0, 1]}, ValueError, r"y must have shape \(3,\)"),
        ({"y": [1, 1, 1]}, ValueError, "only one class"),
        ({"y": [0, 1, 2]}, ValueError, "3 classes"),
        ({"y": [0, np.nan, 1]}, ValueError, r"y\[1\] is nan"),
        ({"y": np.array([1, 1, np.nan], object)}, ValueError, r"y\[2\] is nan"),
        ({"y": [0, 1, np.inf], "loss": "squared"}, ValueError, r"y\[2\] is inf"),
        ({"y": [0, 1e100, 1], "loss": "squared"}, ValueError, r"y\[1\] is 1e\+100, beyond"),
        ({"y": [0, 1j, 1]}, TypeError, "y must hold real numbers"),
        ({"sample_weight": [1, -1, 1]}, ValueError, r"sample_weight\[1\] is -1"),
        ({"sample_weight": [1, 1, np.inf]}, ValueError, r"sample_weight\[2\] is inf"),
        ({"sample_weight": [0, 0, 0]}, ValueError, "every sample_weight is zero"),
        ({"sample_weight": [1]}, ValueError, "sample_weight must have shape"),
        ({"sample_weight": [0, 1, 1], "fit_intercept": True}, ValueError, "only one class has"),
    ],
)
def test_a_bad_argument_is_named(changes, error, message):
    with pytest.raises(error, match=message):
        make_problem(X, **{"y": Y} | changes)


@pytest.mark.parametrize("use", [init, solve])
def test_only_a_usable_problem_is_taken(use):
    with pytest.raises(TypeError, match="expected a problem from make_problem"):
        use(X)
    problem = make_problem(X, Y)
    with jax.enable_x64(False), pytest.raises(ValueError, match="x64 mode is now off"):
        use(problem)
