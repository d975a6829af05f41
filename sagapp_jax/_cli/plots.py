"""The pictures of `--plot`. Importing this fails with advice if matplotlib is missing."""

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse as sp

from sagapp_jax._cli.safe import for_terminal
from sagapp_jax._files import kinds
from sagapp_jax._files.replacing import write_as
from sagapp_jax._model import one_se, scores
from sagapp_jax._model.model import Model
from sagapp_jax._model.ranking import Ranking

try:
    from matplotlib.figure import Figure
except ImportError as error:
    raise ImportError(
        "--plot needs matplotlib: pip install matplotlib, or install the `plot` extra"
    ) from error

if TYPE_CHECKING:
    from sagapp_jax._model.cross_validation import CrossValidation

_LONGEST_LEGEND = _MOST_PANELS = 12
_MOST_LINES = 500


def draw_convergence(path: str, fits: list[dict[str, Any]]) -> None:
    """Draws the objective and the gap of each fold and class."""
    from sagapp_jax import plot

    runs = {}
    for fold, fit in enumerate(fits, 1):
        for name, run in fit.items():
            name = for_terminal(name).replace("$", r"\$")
            runs[", ".join(filter(None, [f"fold {fold}" * (len(fits) > 1), name])) or None] = run
    figure = Figure(figsize=(10, 4), layout="constrained")
    for draw, axes in zip((plot.objective, plot.gap), figure.subplots(1, 2), strict=True):
        draw(runs, ax=axes, marker=".")
        if len(runs) > _LONGEST_LEGEND:
            axes.get_legend().remove()
    _save(figure, path)


def draw_path(
    path: str,
    found: "CrossValidation",
    steps: list[dict[str, Any]],
    best: int | None,
    models: list[Model],
) -> None:
    """Draws the number of weights and any test score. Folds add their curve and the weights."""
    panels = {"non-zero weights": [step["nonzeros"] for step in steps]}
    penalty, key = found.penalty, str(found.metric)
    measure = scores.NAMES.get(key, key)
    if "test" in steps[0]:
        panels[f"test {measure}"] = [step["test"][key] for step in steps]
    x, count = [step[penalty] for step in steps], len(panels) + 2 * ("cv" in steps[0])
    figure = Figure(figsize=(5 * count, 4), layout="constrained")
    every = figure.subplots(1, count, squeeze=False)[0]
    for axes, (name, values) in zip(every[[0, -1]], panels.items(), strict=False):
        axes.set(xlabel=penalty, ylabel=name)
        axes.plot(x, values, marker=".")
        if min(x) > 0:
            axes.set_xscale("log")
        else:
            axes.set_xscale("symlog", linthresh=min(filter(None, x), default=1))
        axes.invert_xaxis()
        axes.grid(alpha=0.3)
        if best is not None:
            axes.axvline(x[best], color="grey", linestyle=":")
    if "cv" in steps[0]:
        from sagapp_jax import plot

        measure = "1 − " * (key in scores.GREATER_IS_BETTER) + measure
        losses = scores.as_loss(key, found.scores)
        search = one_se.Search(penalty, np.array(x), measure, losses, *_largest_weights(models))
        plot.cross_validation(search, axes=every[1:3])
    _save(figure, path)


def _largest_weights(models: list[Model]) -> tuple[np.ndarray, list[str]]:
    """A row for each, with its name. A model may have far more than would fit in an array."""
    model, width = models[0], models[0].width
    entries = sp.vstack([each.coefficients for each in models]).tocoo()
    steps, own = np.divmod(entries.row, model.intercepts.size)
    keys = own.astype(np.int64) * width + entries.col
    by_size = keys[np.argsort(-np.abs(entries.data), kind="stable")]
    kept = np.sort(by_size[np.sort(np.unique(by_size, return_index=True)[1])[:_MOST_LINES]])
    weights, drawn = np.zeros((kept.size, len(models))), np.isin(keys, kept)
    weights[kept.searchsorted(keys[drawn]), steps[drawn]] = entries.data[drawn]
    titles = [f", {title}" * (model.intercepts.size > 1) for title in model.score_names]
    pairs = zip(model.column_names(kept % width), (kept // width).tolist(), strict=True)
    return weights, [_short(name + titles[score]) for name, score in pairs]


def draw_weights(path: str, found: list[Ranking]) -> None:
    """Draws bars, in a panel for each of the first scores."""
    if len(found) > _MOST_PANELS:
        warnings.warn(f"only {_MOST_PANELS} of the {len(found)} classes are drawn", stacklevel=1)
    found, across = found[:_MOST_PANELS], min(len(found), 3)
    down, bars = math.ceil(len(found) / across), max(len(score.weights) for score in found)
    figure = Figure(figsize=(6 * across, down * (1.5 + 0.22 * bars)), layout="constrained")
    for place, (title, _, weights, effects, _) in enumerate(found, 1):
        axes = figure.add_subplot(down, across, place)
        values = [math.copysign(effects.get(name, w), w) for name, w in weights.items()]
        axes.barh(range(len(values)), values, color=["C0" if w > 0 else "C1" for w in values])
        axes.set_yticks(range(len(values)), list(map(_short, weights)), parse_math=False)
        axes.set_title(_short(title), parse_math=False)
        axes.set_xlabel("weight × the column's spread" if effects else "weight")
        axes.invert_yaxis()
        axes.grid(axis="x", alpha=0.3)
    _save(figure, path)


def _short(name: str) -> str:
    return for_terminal(name[:45] + "..." * (len(name) > 45))


def _save(figure: Figure, path: str) -> None:
    with write_as(kinds.PLOT, path) as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # One for each letter that the font lacks.
        figure.savefig(file, format=path.rpartition(".")[2].lower())
