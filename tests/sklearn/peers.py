"""scikit-learn's own answers, whichever way its release names the arguments."""

import inspect
import warnings

from sklearn import linear_model, svm

_NOT_IN_ALL = ("tol", "max_iter", "random_state")


def original(name):
    return getattr(svm if hasattr(svm, name) else linear_model, name)


def theirs(model, *data, tol=1e-12, max_iter=100_000, **more):
    """Fits the scikit-learn estimator with the name and the settings of `model`."""
    kind, default = original(type(model).__name__), type(model)().get_params()
    taken = inspect.signature(kind).parameters
    given = {k: v for k, v in model.get_params().items() if repr(v) != repr(default[k])}
    given |= {"tol": tol, "max_iter": max_iter, "random_state": given.get("random_state", 0)}
    given = {k: v for k, v in given.items() if k in taken or k not in _NOT_IN_ALL}
    with warnings.catch_warnings(action="ignore"):  # Of renamed arguments, and so tight a tol.
        return kind(**given | more).fit(*data)
