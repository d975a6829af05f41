"""`sagapp path`."""

import argparse
import contextlib
from typing import TYPE_CHECKING, Any

import numpy as np

from sagapp_jax._cli.outputs import as_json, report
from sagapp_jax._cli.session import Session, outcome
from sagapp_jax._model import scores
from sagapp_jax._model.model import Model

if TYPE_CHECKING:
    from sagapp_jax._model.fitter import Fitter

_COLUMNS = {"nonzeros": "d", "objective": ".8g", "gap": ".2g"}


def run(flags: argparse.Namespace) -> None:
    """Fits each penalty, scores it if there are rows to hold out, and saves the best if asked."""
    with contextlib.ExitStack() as cleanup:
        session = Session(flags, cleanup)
        found, models, steps = session.compute(lambda fitter: _steps(session, fitter))
    marks, metric = {"best": found.best}, session.job.metric
    if flags.cv:
        marks["one_se"] = found.one_se
    elif flags.test is not None:
        losses = scores.as_loss(metric, np.array([step["test"][metric] for step in steps]))
        if np.isnan(losses).all():
            raise ValueError(f"the labels of {flags.test} allow no {metric}: give another --metric")
        marks["best"] = int(np.nanargmin(losses))  # A tie goes to the stronger penalty.
    if flags.model:
        session.save(models[marks["one_se" if flags.one_se else "best"]])
    if flags.plot is not None:
        from sagapp_jax._cli.plots import draw_path

        draw_path(flags.plot, models[0], steps, marks["best"])
    if flags.json:
        figures = {"converged": found.converged, "metric": metric, **marks, "path": steps}
        report(as_json(figures), flags.model)
    elif not flags.quiet:
        one_se = found.one_se if flags.one_se else None
        report(_as_table(found.penalty, steps, marks["best"], one_se), flags.model)


def _steps(session: Session, fitter: "Fitter") -> tuple[Any, list[Model], list[dict[str, Any]]]:
    """The search, and each value's model and figures. Scores are weighted as the fit is."""
    found, job = fitter.search(), session.job
    models = [fitter.model_at(found, k) for k in range(len(found.fits.w))]
    shown = {
        name: x for name, x in found.strengths.items() if name != "l2" or found.penalty == name
    }
    steps = [
        {name: float(values[k]) for name, values in shown.items()} | outcome(model)
        for k, model in enumerate(models)
    ]
    for k, pooled in enumerate(fitter.held_out_scores(found) if job.folds else ()):
        steps[k]["cv"] = pooled | {job.metric: float(found.mean[k])}
        steps[k]["standard_error"] = float(found.error[k])
    for step, model in zip(steps, models if session.flags.test else (), strict=False):
        rows = session.test_rows(model)
        step["test"] = job.measure(rows._replace(weights=fitter.weighted(rows.y, rows.weights)))
    return found, models, steps


def _as_table(
    penalty: str, steps: list[dict[str, Any]], best: int | None, one_se: int | None
) -> str:
    forms = {penalty: ".6g", **_COLUMNS}
    columns = [[key, *(format(step[key], form) for step in steps)] for key, form in forms.items()]
    for source in ("cv", "test"):
        for key, name in scores.NAMES.items():
            if key in steps[0].get(source, ()):
                columns += [[f"{source} {name}", *(f"{step[source][key]:.6g}" for step in steps)]]
    if one_se is not None:
        columns += [["standard error", *(f"{step['standard_error']:.3g}" for step in steps)]]
    widths = [max(map(len, column)) for column in columns]
    lines = ["  ".join(map(str.rjust, row, widths)) for row in zip(*columns, strict=True)]
    for k, step in enumerate(steps):
        lines[k + 1] += "  best" * (k == best) + "  within one error" * (k == one_se)
        lines[k + 1] += "  not converged" * (not step["converged"])
        lines[k + 1] += "  no penalty, so a loose gap" * (step["status"] == "GRADIENT_CONVERGED")
    return "\n".join(lines)
