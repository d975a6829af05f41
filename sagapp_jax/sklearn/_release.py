"""Where scikit-learn's releases differ, the estimators follow the installed one."""

import sklearn

BEFORE_1_10 = sklearn.__version__.startswith("1.9.")
