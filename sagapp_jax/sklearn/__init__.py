"""scikit-learn's linear models, fitted by `solve`. Only the import line changes."""

try:
    import sklearn  # noqa: F401
except ImportError as error:
    raise ImportError(
        "sagapp_jax.sklearn needs scikit-learn: pip install 'sagapp-jax[sklearn]'"
    ) from error

from sagapp_jax.sklearn._glm import GammaRegressor, PoissonRegressor, TweedieRegressor
from sagapp_jax.sklearn._least_squares import ElasticNet, GroupLasso, Lasso, MultiTaskLasso
from sagapp_jax.sklearn._least_squares_cv import ElasticNetCV, LassoCV
from sagapp_jax.sklearn._logistic import LogisticRegression
from sagapp_jax.sklearn._logistic_cv import LogisticRegressionCV
from sagapp_jax.sklearn._paths import enet_path, lasso_path
from sagapp_jax.sklearn._quantile import QuantileRegressor
from sagapp_jax.sklearn._ridge import Ridge, RidgeClassifier
from sagapp_jax.sklearn._svm import LinearSVC, LinearSVR

__all__ = [
    "ElasticNet",
    "ElasticNetCV",
    "GammaRegressor",
    "GroupLasso",
    "Lasso",
    "LassoCV",
    "LinearSVC",
    "LinearSVR",
    "LogisticRegression",
    "LogisticRegressionCV",
    "MultiTaskLasso",
    "PoissonRegressor",
    "QuantileRegressor",
    "Ridge",
    "RidgeClassifier",
    "TweedieRegressor",
    "enet_path",
    "lasso_path",
]

# A pickle names its class's module, and must still open after the private ones have moved.
for _name in __all__:
    globals()[_name].__module__ = __name__
