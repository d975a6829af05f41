import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import datasets, linear_model

from sagapp_jax.sklearn import GroupLasso, Lasso, MultiTaskLasso, enet_path, lasso_path
from tests.sklearn.peers import theirs

X, Y = datasets.make_regression(90, 9, n_informative=3, n_targets=3, noise=9, random_state=0)
X, Y, WEIGHTS = X + 1, Y / 10 + 5, np.random.default_rng(0).integers(4, size=90)
FIELDS = np.array(list("abacbdaed"))


@pytest.mark.parametrize(("ratio", "layout"), [(0, np.asarray), (0.4, sp.csr_array)])
def test_the_group_lasso_meets_the_optimality_conditions(ratio, layout):
    model = GroupLasso(0.3, groups=FIELDS, l1_ratio=ratio, tol=1e-8)
    residuals = WEIGHTS * (Y[:, 0] - model.fit(layout(X), Y[:, 0], WEIGHTS).predict(X))
    assert abs(residuals.mean()) < 1e-6
    pulls = X.T @ residuals / WEIGHTS.sum()
    pulls = np.sign(pulls) * np.maximum(np.abs(pulls) - 0.3 * ratio, 0)
    dropped = 0
    for field in set(FIELDS):
        w, pull = model.coef_[field == FIELDS], pulls[field == FIELDS]
        radius = 0.3 * (1 - ratio) * np.sqrt(w.size)
        if w.any():
            assert_allclose(pull, radius * w / np.linalg.norm(w), atol=1e-5)
        else:
            dropped += 1
            assert np.linalg.norm(pull) <= radius
    assert 0 < dropped < 5


def test_no_groups_give_the_lasso_and_wrong_ones_are_named():
    model = GroupLasso(0.3, tol=1e-8).fit(X, Y)
    assert_allclose(model.coef_, theirs(Lasso(0.3), X, Y).coef_, atol=1e-5)
    with pytest.raises(ValueError, match="a label for each of 9 columns"):
        GroupLasso(groups=[0, 1]).fit(X, Y)


@pytest.mark.parametrize(("targets", "layout"), [(3, np.asarray), (3, sp.csr_array), (1, np.array)])
def test_the_multi_task_lasso_is_scikit_learns(targets, layout):
    model = MultiTaskLasso(0.5, tol=1e-8).fit(layout(X), Y[:, :targets], WEIGHTS)
    peer = theirs(model, X, Y[:, :targets], WEIGHTS)
    assert_allclose(model.coef_, peer.coef_, atol=1e-5, strict=True)
    assert_allclose(model.intercept_, peer.intercept_, atol=1e-5, strict=True)
    assert_array_equal(model.coef_ == 0, peer.coef_ == 0)
    model.set_params(warm_start=True, tol=1e-4).fit(layout(X), Y[:, :targets], WEIGHTS)
    assert model.n_iter_ == 0


@pytest.mark.parametrize("path", [enet_path, lasso_path])
def test_a_path_for_several_targets_is_scikit_learns(path):
    alphas, coefs, _ = path(X, Y, alphas=5, tol=1e-8)
    expected = getattr(linear_model, path.__name__)(X, Y, alphas=5, tol=1e-13, max_iter=100_000)
    assert_allclose(alphas, expected[0])
    assert_allclose(coefs, expected[1], atol=1e-5, strict=True)
