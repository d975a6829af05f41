"""`sagapp train`."""

import argparse
import json
import math
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp

import sagapp_jax
from sagapp_jax._cli.columns import drop_unused_columns
from sagapp_jax._cli.outputs import check_output, report
from sagapp_jax._files.libsvm import read_dataset
from sagapp_jax._files.model import Model, save_model

_ZERO_BASED: dict[str, bool | Literal["auto"]] = {"auto": "auto", "yes": True, "no": False}


def run(options: argparse.Namespace) -> None:
    """Reads the data, fits and saves the model, and reports."""
    check_output(options.model, DATA=options.data)
    X, y, index_base = read_dataset(
        options.data, zero_based=_ZERO_BASED[options.zero_based], threads=options.threads
    )
    width = X.shape[1]
    X, columns = drop_unused_columns(X)

    # JAX cannot be interrupted while it loads or compiles, so this thread stays free for Ctrl-C.
    worker = ThreadPoolExecutor(1)
    fitting = worker.submit(_fit, X, y, options)
    worker.shutdown(wait=False)
    w, intercept, outcome, message = fitting.result()

    if not (np.isfinite(w).all() and math.isfinite(intercept)):
        raise ValueError(f"the weights are not finite, so no model was written. {message}")
    active = np.flatnonzero(w)
    model = Model(
        loss=options.loss,
        l1=options.l1,
        l2=options.l2,
        fit_intercept=options.intercept,
        classes=() if options.loss == "squared" else (float(y.min()), float(y.max())),
        index_base=index_base,
        weights=sp.csr_matrix((w[active], columns[active], [0, active.size]), shape=(1, width)),
        intercepts=np.array([intercept]),
    )
    save_model(options.model, model)
    if not outcome["converged"]:
        warnings.warn(f"the model is saved, but did not converge. {message}", stacklevel=1)
    if options.json:
        report(_as_json(outcome), options.model)
    elif not options.quiet:
        report(_as_summary(outcome, y.size, width), options.model)


def _fit(
    X: sp.csr_matrix, y: np.ndarray, options: argparse.Namespace
) -> tuple[np.ndarray, float, dict[str, Any], str]:
    """Returns the weights, the intercept, the figures to report, and the solver's message."""
    import jax  # Only now: a mistake in the paths or the data is reported without waiting for it.

    limit = {} if options.max_epochs is None else {"max_epochs": options.max_epochs}
    with jax.enable_x64(True):
        try:
            problem = sagapp_jax.make_problem(
                X,
                y,
                loss=options.loss,
                l1=options.l1,
                l2=options.l2,
                fit_intercept=options.intercept,
            )
        except ValueError as error:
            raise ValueError(f"{options.data}: {error}") from None
        solution = sagapp_jax.solve(
            problem,
            tol=options.tol,
            key=jax.random.key(options.seed),
            backend=options.backend,
            threads=options.threads,
            progress=not options.quiet and sys.stderr.isatty(),
            **limit,
        )
        w = np.asarray(solution.w)
        outcome = {
            "objective": float(solution.objective),
            "gap": float(solution.gap),
            "converged": bool(solution.converged),
            "nonzeros": int(np.count_nonzero(w)),
            "epochs": float(solution.epochs),
            "status": sagapp_jax.Status(int(solution.status)).name,
        }
        return w, float(solution.intercept), outcome, solution.message


def _as_json(outcome: dict[str, Any]) -> str:
    """JSON has no infinity or NaN, so such a figure becomes null."""
    return json.dumps(
        {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in outcome.items()
        }
    )


def _as_summary(outcome: dict[str, Any], rows: int, width: int) -> str:
    verdict = "converged" if outcome["converged"] else "not converged"
    return (
        f"{verdict} after {outcome['epochs']:.1f} epochs on {rows:,} rows\n"
        f"objective  {outcome['objective']:.10g}\n"
        f"gap        {outcome['gap']:.3g}\n"
        f"nonzeros   {outcome['nonzeros']:,} of {width:,}"
    )
