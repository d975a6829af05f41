"""`sagapp show`, which needs no JAX."""

import argparse

from sagapp_jax._cli.outputs import as_json, check_output, report
from sagapp_jax._cli.safe import for_csv, for_terminal
from sagapp_jax._cli.translation import in_flags
from sagapp_jax._files import kinds
from sagapp_jax._model.model import Model, load_model
from sagapp_jax._model.ranking import Ranking, ranked

_LISTED, _MOST_DRAWN = 20, 100


def run(flags: argparse.Namespace) -> None:
    """Lists the weights that are not zero, from the largest in effect."""
    check_output(kinds.PLOT, flags.plot, MODEL=flags.model)
    model = load_model(flags.model)
    scores = list(ranked(model, flags.top or (None if flags.json or flags.csv else _LISTED)))
    if flags.plot is not None:
        from sagapp_jax._cli.plots import draw_weights

        draw_weights(flags.plot, list(ranked(model, min(flags.top or _LISTED, _MOST_DRAWN))))
    as_text = _as_json if flags.json else _as_csv if flags.csv else _as_list
    report(as_text(model, scores), None)


def _stated(model: Model) -> dict[str, object]:
    """LIBLINEAR's file does not say what the penalty was."""
    return {} if model.from_liblinear else {"l1": model.l1, "l2": model.l2, **model.settings}


def _as_json(model: Model, scores: list[Ranking]) -> str:
    figures: dict[str, object] = {"loss": model.loss, **_stated(model)}
    if model.status is not None:
        figures |= {"status": model.status, "converged": model.converged, "gap": model.gap}
    if model.labels:
        figures["classes"] = [model.class_name(label) for label in model.labels]
    if model.positive_class is not None:
        figures["positive_class"] = model.score_names[0]
    for key in ("intercept", "weights", *["effects"] * (model.effects is not None)):
        each = {score.title: getattr(score, key) for score in scores}
        figures[key] = each if len(scores) > 1 else each[""]
    return as_json(figures)


def _rows(model: Model, score: Ranking) -> list[tuple[str, float]]:
    return [("(intercept)", score.intercept)] * model.fit_intercept + list(score.weights.items())


def _as_csv(model: Model, scores: list[Ranking]) -> str:
    several = len(scores) > 1
    lines = [("class," if model.labels else "target,") * several + "name,weight"]
    for score in scores:
        first = f"{for_csv(score.title)}," * several
        lines += [f"{first}{for_csv(name)},{weight!r}" for name, weight in _rows(model, score)]
    return "\n".join(lines)


def _as_list(model: Model, scores: list[Ranking]) -> str:
    facts = [f"{model.loss} loss"]
    facts += [
        name if value is True else f"{name} {value:.6g}"
        for name, value in _stated(model).items()
        if value and isinstance(value, int | float)
    ]
    facts += ["numeric columns standardized"] * (model.settings.get("standardize") == "numeric")
    lines = [f"{', '.join(facts)}; {model.nonzeros:,} of {model.size:,} weights are not zero"]
    lines += [_ending(model)] * (model.status is not None)
    if model.positive_class is not None:
        lines += [f"a positive weight favours the class {model.score_names[0]}"]
    if model.effects is not None:
        lines += ["in order of effect, which is a weight's size times its column's spread"]
    for score in scores:
        lines += ["", f"{'class' if model.labels else 'target'} {score.title}"] * bool(score.title)
        lines += [f"{weight:13.6g}  {name}" for name, weight in _rows(model, score)]
        lines += [f"{'':13}  and {score.more:,} more; see --top"] * bool(score.more)
    return "\n".join(map(for_terminal, lines))


def _ending(model: Model) -> str:
    if model.status == "GRADIENT_CONVERGED":
        return "converged on the gradient, as there is no penalty"
    ending = "converged" if model.gap is None else f"converged, with a gap of {model.gap:.3g}"
    return ending if model.converged else f"not {ending}. {in_flags(model.message)}"
