"""`sagapp path`."""

import argparse
import contextlib
from typing import TYPE_CHECKING, Any

import numpy as np

from sagapp_jax._cli import scores
from sagapp_jax._cli.outputs import as_json, report
from sagapp_jax._cli.session import Session, warn_if_unconverged
from sagapp_jax._model.one_se import curve as one_se_curve

if TYPE_CHECKING:
    from sagapp_jax._cli.fits import Fit, Fitter

_COLUMNS = {"nonzeros": "d", "objective": ".8g", "gap": ".2g"}


def run(options: argparse.Namespace) -> None:
    """Fits each penalty, scores it if there are rows to hold out, and saves the best if asked."""
    with contextlib.ExitStack() as cleanup:
        _run(Session(options, cleanup))


def _run(session: Session) -> None:
    options, penalty = session.options, session.options.varied
    paths = session.compute(lambda fitter: _paths(session, fitter), 1 + session.fold_count)
    fits, *folds = paths
    warn_if_unconverged(fit.verdict for path in paths for fit in path)
    steps = [{**fit.strengths, **fit.outcome} for fit in fits]
    strengths, losses = np.array([step[penalty] for step in steps]), []
    for k, step in enumerate(steps):
        if folds:
            step["cv"], own = session.scores_and_fold_losses([path[k].model for path in folds])
            losses.append(own)
        if options.test is not None:
            step["test"] = session.test_scores(fits[k].model)

    judge = next((source for source in ("cv", "test") if source in steps[0]), None)
    # A tie goes to the stronger penalty.
    best = None if judge is None else int(np.argmin([scores.loss(step[judge]) for step in steps]))
    marks = {"best": best}
    if folds:
        curve = one_se_curve(strengths, np.transpose(losses))
        marks["one_se"] = curve.one_se
        for step, error in zip(steps, curve.error.tolist(), strict=True):
            step["standard_error"] = error
    if (chosen := marks["one_se" if options.one_se else "best"]) is not None and options.model:
        session.save(fits[chosen].model)
    if options.plot is not None:
        from sagapp_jax._cli.plots import draw_path

        draw_path(options.plot, penalty, steps, best, fits, np.transpose(losses))
    if options.json:
        converged = all(fit.outcome["converged"] for path in paths for fit in path)
        report(as_json({"converged": converged, **marks, "path": steps}), options.model)
    elif not options.quiet:
        one_se = marks["one_se"] if options.one_se else None
        report(_as_table(penalty, steps, best, one_se), options.model)


def _paths(session: Session, fitter: "Fitter") -> list[list["Fit"]]:
    """The path on all rows, then one for each fold, all through the same penalties."""
    options, name = session.options, session.options.varied
    every = np.ones(len(session.data.y), bool) if options.cv else None  # To compile as folds do.
    if options.listed:
        values = np.unique(options.listed)[::-1]
    elif (first := fitter.strongest(name, every)) > 0:
        values = first * np.geomspace(1, options.min_ratio, options.count)
    else:
        raise ValueError(
            f"{options.data}: every weight is zero for any {name}, so there is no path"
        )
    return [fitter.path(name, values, used) for used in (every, *session.training_rows())]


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
    return "\n".join(lines)
