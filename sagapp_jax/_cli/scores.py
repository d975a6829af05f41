"""How well a model's predictions match labels, and the words for that."""

import warnings

import numpy as np

from sagapp_jax._cli.predictions import Scored, class_margins, log_probabilities, predictions
from sagapp_jax._files.model import Model, spell
from sagapp_jax._rules.losses import LOG_LINKED
from sagapp_jax._tables.names import listed

Scores = dict[str, float]
NAMES = {
    "accuracy": "accuracy",
    "log_loss": "log loss",
    "auc": "AUC",
    "mean_deviance": "mean deviance",
    "pinball_loss": "pinball loss",
    "mean_absolute_error": "mean absolute error",
    "mean_squared_error": "mean squared error",
}
_ERRORS = ("mean_deviance", "pinball_loss", "mean_absolute_error", "mean_squared_error")


def measure_briefly(model: Model, rows: Scored) -> Scores:
    """The scores that need only the predictions. Means are weighted, and counts are not."""
    predicted, count = predictions(model, rows.margins), len(rows.y)
    if not model.classes:
        with np.errstate(all="ignore"):
            return {"rows": count, **_errors(model, predicted, rows)}
    right = predicted == rows.y
    return {"rows": count, "correct": int(right.sum()), "accuracy": _mean(right, rows.weights)}


def measure(model: Model, rows: Scored) -> Scores:
    """All the scores that the model and these labels allow, under their JSON keys."""
    scores = measure_briefly(model, rows)
    if not model.classes or not (members := rows.y[:, None] == model.classes).any(axis=1).all():
        return scores
    ranked = class_margins(model, rows.margins)
    if model.has_probabilities:
        logs = log_probabilities(model, rows.margins)
        scores["log_loss"] = _mean(-logs[members], rows.weights)
        ranked = logs if model.positive_class is None else ranked
    counted = members if rows.weights is None else members[rows.weights > 0]
    if (present := np.flatnonzero(counted.any(axis=0))).size > 1:
        present = present if model.positive_class is None else present[:1]  # Both are the same.
        areas = [_auc(ranked[:, k], members[:, k], rows.weights) for k in present]
        scores["auc"] = float(np.mean(areas))
    return scores


def _mean(values: np.ndarray, weights: np.ndarray | None) -> float:
    """Over the rows, and over the targets if there are several."""
    with np.errstate(all="ignore"):
        if weights is None:
            return float(np.mean(values))
        return float(
            np.sum(weights * values.reshape(len(weights), -1).mean(axis=1)) / weights.sum()
        )


def _errors(model: Model, predicted: np.ndarray, rows: Scored) -> Scores:
    (margins, y, weights), scores = rows, {}
    if model.loss in LOG_LINKED:
        power = {"poisson": 1, "gamma": 2}.get(model.loss, model.option("tweedie_power"))
        if (y > 0 if power == 2 else y >= 0).all():
            scores["mean_deviance"] = _mean(_deviance(margins[:, 0], y, power), weights)
    elif model.loss == "quantile":
        slopes = model.option("quantile") - (y < predicted)
        scores["pinball_loss"] = _mean(slopes * (y - predicted), weights)
    elif model.loss == "epsilon_insensitive":
        scores["mean_absolute_error"] = _mean(np.abs(predicted - y), weights)
    scores["mean_squared_error"] = _mean((predicted - y) ** 2, weights)
    squares = []
    for own, label in zip(*(each.reshape(len(y), -1).T for each in (predicted, y)), strict=True):
        a, b = own - _mean(own, weights), label - _mean(label, weights)
        joint, first, second = np.array([_mean(x, weights) for x in (a * b, a * a, b * b)])
        squares.append(joint**2 / first / second)
    return scores | {"squared_correlation": float(np.mean(squares))}


def _deviance(z: np.ndarray, y: np.ndarray, power: float) -> np.ndarray:
    """Tweedie's, of the mean exp(z)."""
    if power == 1:
        return 2 * (y * (np.log(np.where(y > 0, y, 1)) - z - 1) + np.exp(z))
    if power == 2:
        return 2 * (z - np.log(y) + y * np.exp(-z) - 1)
    a, b = 1 - power, 2 - power
    return 2 * (y**b / (a * b) - y * np.exp(a * z) / a + np.exp(b * z) / b)


def _auc(ranked: np.ndarray, member: np.ndarray, weights: np.ndarray | None) -> float:
    """The chance that a member outranks another row, with a tie counting half."""
    if weights is None:
        own, others = np.sort(ranked[member]), np.sort(ranked[~member])
        totals = np.arange(others.size + 1.0)
    else:
        order = np.argsort(ranked[~member])
        own, others = ranked[member], ranked[~member][order]
        totals, weights = np.append(0, np.cumsum(weights[~member][order])), weights[member]
    below, not_above = others.searchsorted(own, "left"), others.searchsorted(own, "right")
    return _mean(totals[below] + totals[not_above], weights) / (2 * float(totals[-1]))


def criterion(scores: Scores) -> str:
    """The key of the score by which to choose among models."""
    return next(key for key in ("log_loss", *_ERRORS, "accuracy") if key in scores)


def loss(scores: Scores) -> float:
    """That score, such that less is better."""
    key = criterion(scores)
    return 1 - scores[key] if key == "accuracy" else scores[key]


def warn_of_unknown_labels(
    name: str, y: np.ndarray, classes: tuple[float, ...], names: tuple[str, ...]
) -> None:
    if not (classes and (unknown := y[~np.isin(y, classes)]).size):
        return
    *most, last = map(spell, classes)
    known = f"{len(classes)} others" if len(most) > 9 else f"{', '.join(most)} and {last}"
    stranger = "a new label" if names else f"the label {spell(unknown[0])}"
    warnings.warn(
        f"{name} has {stranger}, but the model's classes are "
        f"{listed(names, 10) or (known if most else last)}; rows with other labels count as wrong",
        stacklevel=1,
    )


def as_lines(scores: Scores, prefix: str = "") -> list[str]:
    if "accuracy" not in scores:
        return [f"{prefix}{NAMES[key]} {scores[key]:.10g}" for key in _ERRORS if key in scores]
    lines = [f"accuracy {scores['accuracy']:.4%} ({scores['correct']}/{scores['rows']})"]
    lines += [f"{NAMES[key]} {scores[key]:.6f}" for key in ("log_loss", "auc") if key in scores]
    return [prefix + line for line in lines]


def as_liblinear_lines(scores: Scores, cross_validation: bool = False) -> list[str]:
    """LIBLINEAR's own words and nothing more, since its users' scripts parse them."""
    if "accuracy" in scores:
        lines = [f"Accuracy = {100 * scores['accuracy']:g}%"]
        suffix = f" ({scores['correct']}/{scores['rows']})"
    else:
        lines = [f"Mean squared error = {scores['mean_squared_error']:g}"]
        lines += [f"Squared correlation coefficient = {scores['squared_correlation']:g}"]
        suffix = " (regression)"
    return [f"Cross Validation {line}" if cross_validation else line + suffix for line in lines]
