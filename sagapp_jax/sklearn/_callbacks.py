"""scikit-learn's callbacks. The compiled loop cannot call them, so it is run an epoch at a time."""

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from sklearn import get_config
from sklearn.callback import ProgressBar
from sklearn.callback._callback_support import callback_management_context
from sklearn.utils.metadata_routing import process_routing

from sagapp_jax.sklearn._estimator import BEFORE_1_10, check_routed
from sagapp_jax.sklearn._task import Fit


class Hooks(NamedTuple):
    """The task of one call of `fit`, with the keywords for the hooks at each end of a task."""

    context: Any
    begin: dict[str, Any]
    end: dict[str, Any]


def want_epochs(estimator: Any) -> bool:
    """A progress bar is no reason to slow the fit: it counts whole fits."""
    return not all(isinstance(one, ProgressBar) for one in getattr(estimator, "_skl_callbacks", []))


@contextlib.contextmanager
def task(
    estimator: Any, X: Any, y: Any, metadata: tuple[Any, Any], subtasks: int | None = 0
) -> Iterator[Hooks]:
    """Surrounds a fit, which must set the estimator's attributes before it leaves."""
    begin, end = ({"estimator": estimator, "X": X, "y": y, "metadata": one} for one in metadata)
    with callback_management_context(estimator):
        context = estimator._init_callback_context(max_subtasks=subtasks)
        context.call_on_fit_task_begin(**begin)
        yield Hooks(context, begin, end)
        context.call_on_fit_task_end(**end, reconstruction_attributes={})


def metadata(estimator: Any, sample_weight: Any, params: dict[str, Any]) -> tuple[Any, Any]:
    """What the hooks get at the beginning and at the end of a task."""
    check_routed(estimator, params, possible=not BEFORE_1_10)
    if BEFORE_1_10:
        both = None if sample_weight is None else {"sample_weight": sample_weight}
        return both, both
    if get_config()["enable_metadata_routing"]:
        routed = process_routing(estimator, "fit", sample_weight=sample_weight, **params)
        hooks = routed.get("callback", {})
    else:
        hooks = estimator._get_manual_callback_params(sample_weight)
    return hooks.get("on_fit_task_begin", {}), hooks.get("on_fit_task_end", {})


def by_epochs(
    hooks: Hooks, go_on: Callable[..., Fit], attributes: Callable, start: Fit | None, budget: int
) -> Fit:
    """Makes each epoch a subtask, at whose end a callback may stop the fit.

    As in scikit-learn, a fit that is not stopped ends with an empty subtask. The solver can tell a
    stall only within one call, so calls lengthen while the gap stands still.
    """
    epochs, stride, least, done = 0, 1, math.inf, False
    fit = go_on(start, max_epochs=0)
    while True:
        subtask = hooks.context.subcontext(task_name="iteration")
        subtask.call_on_fit_task_begin(**hooks.begin, reconstruction_attributes=attributes(fit))
        if not done:
            fit = go_on(start, max_epochs=min(stride, budget - epochs), epochs_before=epochs)
        if done or (epochs and not fit.epochs):
            subtask.call_on_fit_task_end(estimator=hooks.end["estimator"])
            return fit._replace(epochs=epochs)
        epochs, start = epochs + fit.epochs, fit
        if subtask.call_on_fit_task_end(**hooks.end, reconstruction_attributes=attributes(start)):
            return fit._replace(epochs=epochs, failure=None)
        done = not fit.cut_short or epochs >= budget
        stride, least = 1 if fit.gap < least else 2 * stride, min(least, fit.gap)
