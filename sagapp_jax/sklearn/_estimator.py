"""What all the estimators share. Every X that they fit or predict for is checked here."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.utils.extmath import safe_sparse_dot
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

from sagapp_jax._files.encoding import Encoding
from sagapp_jax._rules.checks import non_negative_array, unmasked
from sagapp_jax._tables.frames import library_of, names_of
from sagapp_jax._tables.inputs import encoded, encoded_like, is_plain
from sagapp_jax._tables.table import load_table
from sagapp_jax.sklearn._design import Design, check_size
from sagapp_jax.sklearn._pickling import Versioned

ACCEPTED = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}
SOLVER = "saga++"


def row_weights(sample_weight: Any, X: Any) -> np.ndarray:
    weights = unmasked("sample_weight", sample_weight)
    return _check_sample_weight(weights, X, dtype=np.float64, ensure_non_negative=True)


def check_routed(estimator: Any, params: Mapping[str, Any], possible: bool = True) -> None:
    """Further keywords of `fit` are only for scikit-learn to route, if that is `possible`."""
    for name in params:
        unexpected = f"fit() got an unexpected keyword argument {name!r}"
        if name in estimator.get_params():
            raise TypeError(f"{unexpected}: give it to {type(estimator).__name__}() itself")
        if not possible:
            raise TypeError(unexpected)
        if not get_config()["enable_metadata_routing"]:
            raise ValueError(
                f"{unexpected}. Passing it on is only supported if enable_metadata_routing=True, "
                "which sklearn.set_config sets"
            )


class Estimator(Versioned):
    """Comes before scikit-learn's class among the bases."""

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Stores the constructor's arguments, given its `locals()`."""
        self.__dict__.update({name: x for name, x in arguments.items() if name != "self"})

    def _validated(self, X: Any, y: Any, **about_y: bool) -> tuple[Any, Any]:
        """The data of a fit. It checks the settings too, and notes the columns of X."""
        self._validate_params()
        matrix, encoding = self._encoded(unmasked("X", X))
        plain = encoding is None or is_plain(encoding)
        matrix, y = validate_data(
            self, X if plain else matrix, unmasked("y", y), **ACCEPTED, **about_y
        )
        check_size(matrix)
        for name in ("_encoding", "_means"):
            self.__dict__.pop(name, None)
        if encoding is not None and plain:  # All that it takes to encode a later frame's blanks.
            self._means = np.array([field.mean for field in encoding.fields])
        elif encoding is not None:
            self._encoding = encoding.to_json()  # As text, so that a pickle names no class of ours.
            self.n_features_in_ = len(encoding.header)
            self.feature_names_in_ = np.array(encoding.header, dtype=object)
        return matrix, y

    def _encoded(self, X: Any) -> tuple[Any, Encoding | None]:
        if self.categorical is None or not np.size(self.categorical):
            return encoded(X)
        if not library_of(X):
            raise ValueError(f"categorical names columns of a frame, but X is a {type(X).__name__}")
        wanted = _known("categorical", np.ravel(self.categorical), names_of(X))
        table = load_table(X, categorical=wanted)
        return table.X, table._encoding

    def _design(self, X: Any) -> Design:
        """Takes the matrix that `_validated` gave."""
        if not isinstance(self.standardize, bool | np.bool_):
            raise ValueError(f"standardize must be True or False, not {self.standardize!r}")
        if isinstance(factors := self.penalty_factor, Mapping):
            names = list(map(str, getattr(self, "feature_names_in_", range(self.n_features_in_))))
            named = dict(
                zip(_known("penalty_factor", factors, names), factors.values(), strict=True)
            )
            factors = [named.get(name, 1) for name in names]
        if factors is not None:
            factors = non_negative_array("penalty_factor", factors, np.shape(factors), np.float64)
            factors = self._by_column("penalty_factor", "a number", factors)
        options = {"penalty_factor": factors, "standardize": self.standardize}
        return Design.of(
            X, self.fit_intercept, positive=getattr(self, "positive", False), **options
        )

    def _by_column(self, name: str, what: str, given: Any) -> np.ndarray:
        """From something for each column of X, the same for each of those that it is encoded as."""
        given, count = np.asarray(given), self.n_features_in_
        owners = np.arange(count)
        if hasattr(self, "_encoding"):
            encoding = Encoding.from_json(self._encoding)
            places = {column: k for k, column in enumerate(encoding.header)}
            owners = np.array([places[field.name] for field in encoding.fields])[encoding.owners]
        if given.shape not in ((count,), owners.shape):
            raise ValueError(
                f"{name} needs {what} for each of {count} columns, not shape {given.shape}"
            )
        return given[owners] if given.size == count else given

    @property
    def coef_names_(self) -> np.ndarray:
        """The name of each column of `coef_`, such as `Region=R82`, or else its number."""
        if hasattr(self, "_encoding"):
            encoding = Encoding.from_json(self._encoding)
            return np.array(encoding.names(range(encoding.width)), dtype=object)
        return getattr(self, "feature_names_in_", np.arange(self.n_features_in_))

    def _decision_function(self, X: Any) -> np.ndarray:
        """The margins, from which every prediction is made."""
        check_is_fitted(self)
        if hasattr(self, "_encoding"):
            if not library_of(X):
                raise TypeError("this model was fitted on a table, so X must be one too")
            X = encoded_like(X, Encoding.from_json(self._encoding))
        elif hasattr(self, "_means") and library_of(X):
            X = validate_data(self, X, reset=False, ensure_all_finite="allow-nan", **ACCEPTED)
            X = (
                np.where(blank, self._means.astype(X.dtype), X)
                if (blank := np.isnan(X)).any()
                else X
            )
        else:
            formats = ["csr", "csc", "coo"]
            X = validate_data(self, unmasked("X", X), accept_sparse=formats, reset=False)
        return safe_sparse_dot(X, self.coef_.T, dense_output=True) + self.intercept_

    def __sklearn_tags__(self) -> Any:
        """The originals' tags state the limits of their solvers."""
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse, tags.array_api_support = True, False
        if tags.classifier_tags:
            tags.classifier_tags.multi_class = True
        return tags


class Classifier(Estimator):
    def decision_function(self, X: Any) -> np.ndarray:
        """A margin for each row and class. With two classes, only the second's."""
        margins = self._decision_function(X)
        return margins[:, 0] if margins.shape[1:] == (1,) else margins


def _known(argument: str, wanted: Any, names: Any) -> list[str]:
    wanted, names = list(map(str, wanted)), set(map(str, names))
    if unknown := [name for name in wanted if name not in names]:
        raise ValueError(f"{argument} names {unknown[0]!r}, but X has no such column")
    return wanted
