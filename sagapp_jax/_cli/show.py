"""`sagapp show`, which needs no JAX."""

import argparse
import collections
from typing import NamedTuple

import numpy as np

from sagapp_jax._cli.outputs import as_json, check_output, report
from sagapp_jax._cli.safe import for_csv, for_terminal
from sagapp_jax._files import kinds
from sagapp_jax._files.model import Model, spell
from sagapp_jax._files.model_file import load_model

_LISTED, _MOST_DRAWN = 20, 100


class Score(NamedTuple):
    """One of a model's scores, with its largest weights first."""

    title: str  # The class or the target, if there are several scores.
    intercept: float
    weights: dict[str, float]


def run(options: argparse.Namespace) -> None:
    """Lists the weights that are not zero, from the largest in size."""
    check_output(kinds.PLOT, options.plot, MODEL=options.model)
    model = load_model(options.model)
    scores = _scores(model, options.top or (None if options.json or options.csv else _LISTED))
    if options.plot is not None:
        from sagapp_jax._cli.plots import draw_weights

        draw_weights(options.plot, _scores(model, min(options.top or _LISTED, _MOST_DRAWN)))
    as_text = _as_json if options.json else _as_csv if options.csv else _as_list
    report(as_text(model, scores), None)


def _scores(model: Model, most: int | None) -> list[Score]:
    titles, found = model.score_names, []
    for title, intercept, row in zip(titles, model.intercepts.tolist(), model.weights, strict=True):
        largest = np.argsort(-np.abs(row.data), kind="stable")[: np.count_nonzero(row.data)][:most]
        names = _distinct(model.names(row.indices[largest]))
        weights = dict(zip(names, row.data[largest].tolist(), strict=True))
        found.append(Score(title if len(titles) > 1 else "", intercept, weights))
    return found


def _distinct(names: list[str]) -> list[str]:
    """A column called a=b and the level b of the field a would share a name."""
    seen = collections.Counter[str]()
    for place, name in enumerate(names):
        seen[name] += 1
        names[place] += f" ({seen[name]})" * (seen[name] > 1)
    return names


def _as_json(model: Model, scores: list[Score]) -> str:
    figures: dict[str, object] = {"loss": model.loss}
    if not model.from_liblinear:
        figures |= {"l1": model.l1, "l2": model.l2, **model.settings}
    if model.classes:
        figures["classes"] = [model.class_name(label) for label in model.classes]
    if model.positive_class is not None:
        figures["positive_class"] = model.score_names[0]
    intercepts = {score.title: score.intercept for score in scores}
    weights = {score.title: score.weights for score in scores}
    if len(scores) > 1:
        return as_json(figures | {"intercept": intercepts, "weights": weights})
    return as_json(figures | {"intercept": intercepts[""], "weights": weights[""]})


def _as_csv(model: Model, scores: list[Score]) -> str:
    several = len(scores) > 1
    lines = [("class," if model.classes else "target,") * several + "name,weight"]
    for title, intercept, weights in scores:
        first = f"{for_csv(title)}," * several
        rows = [("(intercept)", intercept)] * model.fit_intercept + list(weights.items())
        lines += [f"{first}{for_csv(name)},{weight!r}" for name, weight in rows]
    return "\n".join(lines)


def _as_list(model: Model, scores: list[Score]) -> str:
    stated = {} if model.from_liblinear else {"l1": model.l1, "l2": model.l2, **model.settings}
    facts = [f"{model.loss} loss"]
    facts += [
        name if value is True else f"{name} {spell(value)}"
        for name, value in stated.items()
        if value and isinstance(value, int | float)
    ]
    count = np.count_nonzero(model.weights.data)
    lines = [
        f"{', '.join(facts)}; {count:,} of {np.prod(model.weights.shape):,} weights are not zero"
    ]
    if model.positive_class is not None:
        lines += [f"a positive weight favours the class {model.score_names[0]}"]
    for (title, intercept, weights), row in zip(scores, model.weights, strict=True):
        lines += ["", f"{'class' if model.classes else 'target'} {title}"] if title else []
        rows = [("(intercept)", intercept)] * model.fit_intercept + list(weights.items())
        lines += [f"{weight:13.6g}  {name}" for name, weight in rows]
        if more := np.count_nonzero(row.data) - len(weights):
            lines += [f"{'':13}  and {more:,} more; see --top"]
    return "\n".join(map(for_terminal, lines))
