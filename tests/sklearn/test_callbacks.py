import numpy as np
import pytest
import sklearn
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import callback, datasets
from sklearn.exceptions import ConvergenceWarning
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sagapp_jax.sklearn import LogisticRegression, LogisticRegressionCV
from sagapp_jax.sklearn._estimator import BEFORE_1_10

X, y = datasets.make_classification(90, 6, n_informative=3, flip_y=0.2, random_state=0)


class Listener(callback.FitCallback):
    """Notes each hook and each model, and may ask to stop after so many tasks."""

    def __init__(self, tasks=None):
        self.heard, self.models, self.tasks = [], [], tasks

    def setup(self, estimator, context):
        self.heard.append("setup")

    def on_fit_task_begin(self, estimator, context):
        self.heard.append(f"begin {context.estimator_name}.{context.task_name}")

    def on_fit_task_end(self, estimator, context, *, fitted_estimator=None):
        self.heard.append(f"end {context.estimator_name}.{context.task_name}")
        self.models.append(fitted_estimator)
        return len(self.models) == self.tasks

    def teardown(self, estimator, context):
        self.heard.append("teardown")


class Propagated(Listener, getattr(callback, "AutoPropagatedCallbackMixin", object)):
    max_propagation_depth = None


@pytest.mark.parametrize("data", [(X, y), datasets.load_iris(return_X_y=True)], ids=["2", "3"])
def test_each_iteration_is_a_task_with_its_model(data):
    listener = Listener()
    model = LogisticRegression(tol=1e-6).set_callbacks(listener).fit(*data)
    first, last = (f"{edge} LogisticRegression." for edge in ("begin", "end"))
    iterations = [first + "iteration", last + "iteration"] * (len(listener.models) - 1)
    assert listener.heard == ["setup", first + "fit", *iterations, last + "fit", "teardown"]
    assert listener.models.pop(-2) is None
    losses = [
        log_loss(data[1], each.predict_proba(data[0]), normalize=False) + (each.coef_**2).sum() / 2
        for each in listener.models
    ]
    assert losses[0] > losses[-2] == pytest.approx(losses[-1], rel=1e-14)
    assert_allclose(model.coef_, LogisticRegression(tol=1e-6).fit(*data).coef_, atol=1e-4)


def test_a_callback_stops_the_fit_in_silence_and_max_iter_with_a_warning():
    listener = Listener(tasks=2)
    model = LogisticRegression(tol=0).set_callbacks(listener).fit(X, y)
    assert model.n_iter_ == 2
    assert_array_equal(model.coef_, listener.models[1].coef_)
    with pytest.warns(ConvergenceWarning, match="after 2 epochs"):
        model.set_params(max_iter=2).set_callbacks(Listener()).fit(X, y)


@pytest.mark.parametrize(
    "model", [LogisticRegression(), LogisticRegressionCV(Cs=2, cv=2)], ids=repr
)
@pytest.mark.parametrize("routing", [False, True])
def test_a_search_over_a_pipeline_passes_its_callbacks_down(model, routing):
    listener, pipeline = Propagated(), make_pipeline(StandardScaler(), model)
    search = GridSearchCV(pipeline, {"standardscaler__with_std": [True]}, cv=2, error_score="raise")
    with sklearn.config_context(enable_metadata_routing=routing):
        expected = search.fit(X, y).predict_proba(X)
        assert_allclose(
            search.set_callbacks(listener).fit(X, y).predict_proba(X), expected, atol=1e-3
        )
    for edge in ("begin", "end"):
        assert listener.heard.count(f"{edge} {type(model).__name__}.fit") == 3
    assert listener.heard.count("setup") == listener.heard.count("teardown") == 1


def test_a_scoring_monitor_gets_the_sample_weights():
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    monitor = callback.ScoringMonitor(**{"scoring" + "_train" * (not BEFORE_1_10): "neg_log_loss"})
    model = LogisticRegression().set_callbacks(monitor).fit(X, y, weights)
    log = monitor.get_logs()
    scores = [row["neg_log_loss"] for row in (log.data if BEFORE_1_10 else log.train_scores)]
    assert pytest.approx(-log_loss(y, model.predict_proba(X), sample_weight=weights)) in scores


def test_a_progress_bar_leaves_the_fit_as_it_is():
    pytest.importorskip("rich")
    pipeline = make_pipeline(LogisticRegression()).set_callbacks(callback.ProgressBar())
    assert_array_equal(pipeline.fit(X, y)[0].coef_, LogisticRegression().fit(X, y).coef_)
