"""What all the estimators share. Every X that they fit or predict for is checked here."""

from typing import Any

import numpy as np
from sklearn.utils.extmath import safe_sparse_dot
from sklearn.utils.validation import _check_sample_weight, check_is_fitted, validate_data

from sagapp_jax._files.encoding import Encoding
from sagapp_jax._rules.checks import unmasked
from sagapp_jax._tables.frames import library_of
from sagapp_jax._tables.inputs import encoded, encoded_like, is_plain
from sagapp_jax.sklearn._design import check_size
from sagapp_jax.sklearn._pickling import Versioned

ACCEPTED = {"accept_sparse": "csr", "dtype": [np.float64, np.float32]}
SOLVER = "saga++"


def row_weights(sample_weight: Any, X: Any) -> np.ndarray:
    weights = unmasked("sample_weight", sample_weight)
    return _check_sample_weight(weights, X, dtype=np.float64, ensure_non_negative=True)


class Estimator(Versioned):
    """Comes before scikit-learn's class among the bases."""

    def _keep(self, arguments: dict[str, Any]) -> None:
        """Stores the constructor's arguments, given its `locals()`."""
        self.__dict__.update({name: x for name, x in arguments.items() if name != "self"})

    def _validated(self, X: Any, y: Any, **about_y: bool) -> tuple[Any, Any]:
        """The data of a fit. It checks the settings too, and notes the columns of X."""
        self._validate_params()
        matrix, encoding = encoded(unmasked("X", X))
        if encoding is not None and is_plain(encoding):
            matrix, encoding = X, None
        matrix, y = validate_data(self, matrix, unmasked("y", y), **ACCEPTED, **about_y)
        check_size(matrix)
        self.__dict__.pop("_encoding", None)
        if encoding is not None:
            self._encoding = encoding.to_json()  # As text, so that a pickle names no class of ours.
            self.n_features_in_ = len(encoding.header)
            self.feature_names_in_ = np.array(encoding.header, dtype=object)
        return matrix, y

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
