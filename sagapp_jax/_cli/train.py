"""`sagapp train`."""

import argparse
import contextlib
import itertools
import warnings
from typing import TYPE_CHECKING, Any

from sagapp_jax._cli import scores
from sagapp_jax._cli.classes import is_one_against_rest
from sagapp_jax._cli.outputs import as_json, report
from sagapp_jax._cli.search import search
from sagapp_jax._cli.session import Session, warn_if_unconverged

if TYPE_CHECKING:
    from sagapp_jax._cli.fits import Fit


def run(options: argparse.Namespace) -> None:
    """Reads the data, fits and saves the model or cross-validates it, and reports."""
    if options.cv and options.model is not None:
        warnings.warn(
            f"cross-validation writes no model, so {options.model} is not used", stacklevel=1
        )
        options.model = None
    with contextlib.ExitStack() as cleanup:
        session = Session(options, cleanup)
        if not options.names_objective:
            theirs = "" if session.data.encoding else "; for LIBLINEAR's default, add -s 1"
            warnings.warn(
                "no objective is named, so it is the logistic loss with no penalty. For a penalty, "
                f"add --l1 or --l2, as in --l2 1e-4{theirs}",
                stacklevel=1,
            )
        if options.search:
            figures, lines = search(session)
        else:
            fits, figures, lines = _cross_validate(session) if options.cv else _train(session)
    if options.plot is not None and not session.interrupt.asked:
        from sagapp_jax._cli.plots import draw_convergence

        draw_convergence(options.plot, fits)
    if options.json or lines:
        report(as_json(figures) if options.json else "\n".join(lines), options.model)
    if session.interrupt.asked:
        raise KeyboardInterrupt


def _train(session: Session) -> tuple[list["Fit"], dict[str, Any], list[str]]:
    options = session.options
    fit = session.compute(lambda fitter: fitter.fit(None), 1, salvage=True)
    session.save(fit.model)
    if not fit.outcome["converged"]:
        warnings.warn(f"the model is saved, but did not converge. {fit.message}", stacklevel=1)
    figures, lines = dict(fit.outcome), [] if options.quiet else _summary(fit, len(session.data.y))
    if options.test is not None and not session.interrupt.asked:
        figures["test"] = session.test_scores(fit.model)
        lines += scores.as_lines(figures["test"], "test ")
    return [fit], figures, lines


def _cross_validate(session: Session) -> tuple[list["Fit"], dict[str, Any], list[str]]:
    masks = itertools.takewhile(lambda _: not session.interrupt.asked, session.training_rows())
    saves = session.options.checkpoint is not None
    fits = session.compute(lambda f: list(map(f.fit, masks)), session.fold_count, salvage=saves)
    if session.interrupt.asked:
        raise KeyboardInterrupt
    warn_if_unconverged(fit.verdict for fit in fits)
    measured = session.cross_validated_scores([fit.model for fit in fits])
    figures = {
        "converged": all(fit.outcome["converged"] for fit in fits),
        "cv": measured,
        "folds": [fit.outcome for fit in fits],
    }
    if session.options.v:
        return fits, figures, scores.as_liblinear_lines(measured, cross_validation=True)
    return fits, figures, scores.as_lines(measured, "cross-validated ")


def _summary(fit: "Fit", rows: int) -> list[str]:
    outcome, model = fit.outcome, fit.model
    verdict = "converged" if outcome["converged"] else "not converged"
    first = f"{verdict} after {outcome['epochs']:.1f} epochs on {rows:,} rows"
    if is_one_against_rest(model.classes, model.loss):
        first += f", summed over {len(model.classes)} classes against the rest"
    scores, width = model.weights.shape
    return [
        first,
        f"objective  {outcome['objective']:.10g}",
        f"gap        {outcome['gap']:.3g}",
        f"nonzeros   {outcome['nonzeros']:,} of {scores * width:,}",
    ]
