"""Scores in words."""

from sagapp_jax._model.scores import ERRORS, NAMES, Scores


def as_lines(scores: Scores, prefix: str = "") -> list[str]:
    if "accuracy" not in scores:
        return [f"{prefix}{NAMES[key]} {scores[key]:.10g}" for key in ERRORS if key in scores]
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
