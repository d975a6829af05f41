import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose
from sklearn import datasets, metrics

from sagapp_jax.sklearn import LogisticRegressionCV
from tests.sklearn.peers import theirs

WEIGHTS = np.random.default_rng(0).uniform(0.5, 2, 90)
pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")


def fitted(scoring, labels, weights=None, **settings):
    options = {"n_informative": 3, "flip_y": 0.3, "random_state": 1}
    X, y = datasets.make_classification(90, 6, n_classes=len(labels), **options)
    data = X, np.array(labels)[y], weights
    settings |= {"Cs": [0.1, 1], "cv": 2, "tol": 1e-8, "use_legacy_attributes": False}
    return LogisticRegressionCV(scoring=scoring, **settings).fit(*data), data


def assert_scores_are_theirs(model, data):
    assert_allclose(model.scores_, theirs(model, *data, solver="newton-cg").scores_, atol=1e-5)


@pytest.mark.parametrize("labels", [(0, 1), (1, 2), (-1, 1), (1.0, 5.0), (False, True)], ids=str)
@pytest.mark.parametrize(
    "scoring", ["average_precision", "f1", "roc_auc", "neg_brier_score", "neg_mean_absolute_error"]
)
def test_two_classes_get_scikit_learns_scores(scoring, labels):
    if scoring == "neg_mean_absolute_error":
        labels = np.array(labels, float)  # Booleans cannot be subtracted.
    assert_scores_are_theirs(*fitted(scoring, labels))


@pytest.mark.parametrize("scoring", ["neg_log_loss", "roc_auc_ovr", "neg_mean_squared_error"])
def test_so_do_three(scoring):
    assert_scores_are_theirs(*fitted(scoring, (1, 5, 20)))


@pytest.mark.parametrize("scoring", [None, "neg_log_loss"])
@pytest.mark.parametrize("weights", [None, WEIGHTS], ids=["plain", "weighted"])
def test_class_weights_count_in_a_score_as_in_the_installed_release(scoring, weights):
    assert_scores_are_theirs(*fitted(scoring, (1, 2), weights, class_weight={1: 4}))


def test_without_a_label_1_the_later_class_is_the_positive_one():
    one, other = (fitted("average_precision", labels)[0] for labels in [("a", "b"), (0, 1)])
    assert_allclose(one.scores_, other.scores_)


@pytest.mark.parametrize("routing", [False, True])
def test_a_scorer_of_ones_own_sees_the_labels_and_need_not_take_weights(routing):
    def own(model, X, y):
        return np.mean(model.predict(X)[y == "a"] == "a")

    recall = metrics.make_scorer(metrics.recall_score, pos_label="a")
    with sklearn.config_context(enable_metadata_routing=routing):
        one, other = (fitted(each, ("a", "b"), class_weight={"a": 2})[0] for each in (own, recall))
    assert_allclose(one.scores_, other.scores_)
