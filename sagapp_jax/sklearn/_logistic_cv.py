"""`LogisticRegressionCV`."""

from dataclasses import dataclass, field
from functools import partial
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
from sklearn import linear_model
from sklearn.metrics import get_scorer_names
from sklearn.utils._param_validation import Interval, StrOptions

from sagapp_jax._model import one_se
from sagapp_jax.sklearn import _callbacks, _classes, _folds, _logistic
from sagapp_jax.sklearn._estimator import BEFORE_1_10
from sagapp_jax.sklearn._logistic import UNSET, LogisticRegression, fitted_attributes
from sagapp_jax.sklearn._scoring import Scoring
from sagapp_jax.sklearn._settings import warn_of_failures
from sagapp_jax.sklearn._task import Fit, elastic

_GRID = [Interval(Integral, 1, None, closed="left"), "array-like", UNSET]


class _Absent:
    """Hides an attribute of a parent class, unless the instance has its own."""

    def __get__(self, instance: Any, owner: Any = None) -> Any:
        raise AttributeError("the estimator is not fitted, or has no such attribute")


@dataclass(eq=False, repr=False, kw_only=True)
class LogisticRegressionCV(LogisticRegression, linear_model.LogisticRegressionCV):
    """`LogisticRegression` with C and l1_ratio chosen by cross-validation.

    Arguments that are not listed are those of `LogisticRegression`.

    Args:
        Cs: The values of C, or how many to space evenly in the logarithm from 1e-4 to 1e4.
        alphas: The same for 1/C. Set at most one of the two.
        l1_ratios: The values of l1_ratio, by default zero alone.
        cv: A number of stratified folds, by default five; a splitter; or pairs of row indices.
        scoring: A scorer or its name, by default accuracy. `score` uses it too.
        refit: Whether to fit all rows at the best setting. Otherwise each fold's best is averaged.
        rule: "best" takes the best mean score. "one_se" takes the least C, at the best l1_ratio,
            whose mean is within one standard error of that, and takes it for every fold.
        use_legacy_attributes: Whether attributes have the older shapes, with an entry for each
            class. By default, as in the installed scikit-learn: before 1.10 they do.

    Attributes:
        C_: The best C. `alpha_` is its inverse, and `l1_ratio_` goes with it.
        Cs_: The values tried, as are `alphas_` and `l1_ratios_`.
        scores_: Of shape (folds, l1_ratios, Cs), like `n_iter_`.
        coefs_paths_: Of shape (folds, l1_ratios, Cs, rows of `coef_`, d), with any intercept as
            one more column.
        dual_gap_: That of the final fit. With `refit=False`, the largest among those averaged.

    >>> X, y = np.arange(12.0)[:, None] - 6, [0, 0, 0, 0, 1, 0, 1, 0, 1, 1, 1, 1]
    >>> model = LogisticRegressionCV(Cs=[1e-4, 1], cv=2, scoring="neg_log_loss").fit(X, y)
    >>> model.predict([[-5], [5]]).tolist()
    [0, 1]
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = _logistic.SHARED_CONSTRAINTS | {
        "penalty": [StrOptions({"l1", "l2", "elasticnet"}), UNSET],
        "Cs": _GRID,
        "alphas": _GRID,
        "l1_ratios": ["array-like", None, UNSET],
        "cv": ["cv_object"],
        "scoring": [StrOptions(set(get_scorer_names())), callable, None, UNSET],
        "refit": ["boolean"],
        **_folds.RULE,
        "use_legacy_attributes": ["boolean", None, UNSET],
    }
    C_ = Cs_ = _Absent()  # The original has them as deprecated properties.
    C: Any = field(default=_Absent(), init=False)  # These four are no arguments of a search.
    alpha: Any = field(default=_Absent(), init=False)
    l1_ratio: Any = field(default=_Absent(), init=False)
    warm_start: Any = field(default=_Absent(), init=False)

    Cs: Any = 10
    alphas: Any = 10
    l1_ratios: Any = None
    penalty: str = "deprecated"
    cv: Any = None
    scoring: Any = None
    refit: bool = True
    rule: str = "best"
    use_legacy_attributes: bool | None = None

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Scores every setting on every fold. `params` are routed to the splitter and scorer."""
        X, y = self._validated(X, y)
        unset = self.l1_ratios is None or isinstance(self.l1_ratios, str)
        given = None if unset else _folds.l1_ratios(self.l1_ratios)
        ratios = np.array(self._l1_ratios(given), float)
        with _callbacks.task(self, X, y, _callbacks.metadata(self, sample_weight, {})):
            failures = self._fit_all(X, y, sample_weight, params, ratios)
            legacy = self.use_legacy_attributes
            if BEFORE_1_10 if legacy is None or isinstance(legacy, str) else legacy:
                self._use_legacy_shapes(with_ratios=given is not None or not BEFORE_1_10)
        warn_of_failures(failures)
        return self

    def _fit_all(self, X: Any, y: Any, sample_weight: Any, params: Any, ratios: Any) -> list[Any]:
        """Sets the fitted attributes. Returns why each fit falls short, if it does."""
        targets = _classes.encode(X, y, sample_weight, self.class_weight)
        folds, for_scorer = _folds.split(self, X, y, sample_weight, params)
        scoring = Scoring.of(self, targets, for_scorer)
        kept = len(folds), ratios.size, targets.margins, X.shape[1]
        Cs, alphas = _folds.strengths(self.Cs, self.alphas, kept)
        task, total = self._task_of(X, targets, self.intercept_scaling), targets.weights.sum()
        order = np.argsort(-alphas, kind="stable")

        def losses(ratio: float, fits: Any, held: np.ndarray) -> np.ndarray:
            """The scorer sees the models in the user's order, as in scikit-learn."""
            models, rows, scores = task.models(fits), X[held], []
            for C, k in zip(Cs, np.argsort(order), strict=True):
                candidate = LogisticRegression(C=C, l1_ratio=ratio)
                candidate.__dict__.update(fitted_attributes(scoring.classes, X.dtype, models[k]))
                scores.append(scoring.score(candidate, rows, held))
            return -np.take(scores, order)

        grid = len(folds), ratios.size, Cs.size
        failures: list[str | None] = []
        table, gaps, self.n_iter_ = np.empty(grid), np.empty(grid), np.empty(grid, np.int32)
        paths = np.empty((*grid, targets.margins, X.shape[1] + 1))
        for r, ratio in enumerate(ratios):
            penalties, metric = elastic(alphas[order] / total, ratio), partial(losses, ratio)
            found, more = task.search(penalties, folds, metric=metric, per_weight=True)
            table[:, r, order], failures = -found.scores, failures + more
            for k, own in enumerate(found.fold_fits):
                paths[k, r, order] = [
                    np.column_stack([x.coef, x.intercept]) for x in task.models(own)
                ]
                gaps[k, r, order] = own.gap[:, 0]
                self.n_iter_[k, r, order] = task.settings.iterations(own.epochs[:, 0])

        if self.rule == "one_se":
            _, which_ratio, which_C = at = _folds.within_one_error(table, alphas)
        else:
            _, which_ratio, which_C = at = _folds.best(table, together=self.refit)
        mean = paths[at].mean(axis=0)
        model = Fit(mean[:, :-1], mean[:, -1], gaps[at].max())
        if self.refit:
            C, alpha, ratio = Cs[which_C[0]], alphas[which_C[0]], ratios[which_ratio[0]]
            if task.bias not in (0, 1):  # scikit-learn's refit leaves intercept_scaling out.
                task = self._task_of(X, targets, 1.0)
            model = task.fit(elastic(alpha / total, ratio), model)
            failures.append(model.failure)
        else:
            C, alpha = _folds.averaged(Cs[which_C], alphas[which_C], self.alphas)
            ratio = ratios[which_ratio].mean()

        self.__dict__.update(fitted_attributes(targets.classes, X.dtype, model))
        self.Cs_, self.alphas_, self.l1_ratios_ = Cs, alphas, ratios
        self.C_, self.alpha_, self.l1_ratio_ = float(C), float(alpha), float(ratio)
        self.dual_gap_ = float(model.gap)
        self.scores_: Any = table
        self.coefs_paths_: Any = np.asarray(paths[..., : X.shape[1] + self.fit_intercept], X.dtype)
        return failures

    def __sklearn_tags__(self) -> Any:
        """The original's would read `l1_ratios`, whose default differs."""
        return LogisticRegression().__sklearn_tags__()

    def _search(self) -> one_se.Search:
        scores, paths = self.scores_, self.coefs_paths_
        if isinstance(scores, dict):
            shape = -1, self.Cs_.size, self.l1_ratios_.size
            scores = next(iter(scores.values())).reshape(shape).swapaxes(1, 2)
            paths = np.stack(list(paths.values()), axis=-2)
            paths = paths.reshape(*shape, *paths.shape[-2:]).swapaxes(1, 2)
        which, d = _folds.best(scores, together=True)[1][0], self.coef_.shape[1]
        w, names = paths[:, which, ..., :d].mean(axis=0).swapaxes(1, 2), self.coef_names_

        def name(column: int, score: int) -> str:
            return f"{names[column]}" + f", {self.classes_[score]}" * (len(self.coef_) > 1)

        given = "accuracy" if self.scoring in (None, "warn") else self.scoring
        measure = given if isinstance(given, str) else "score"
        measure = measure[4:] if measure.startswith("neg_") else f"−{measure}"
        return one_se.Search("1/C", self.alphas_, measure, -scores[:, which], w, name)

    def _use_legacy_shapes(self, with_ratios: bool) -> None:
        """An entry for each row of `coef_`, and the axis of l1_ratios after that of Cs, or gone."""

        def turned(array: np.ndarray) -> Any:
            return np.swapaxes(array, 1, 2) if with_ratios else array[:, 0]

        labels = self.classes_[-len(self.coef_) :]
        paths: Any = turned(self.coefs_paths_)
        self.coefs_paths_ = {label: paths[..., k, :] for k, label in enumerate(labels)}
        self.scores_ = {label: turned(self.scores_).copy() for label in labels}
        self.n_iter_ = turned(self.n_iter_)[None]
        for name in ("C_", "alpha_", "l1_ratio_"):
            setattr(self, name, np.full(len(labels), getattr(self, name)))
