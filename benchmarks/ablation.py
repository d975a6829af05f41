"""What each of the default method's additions buys: the time to a certificate without it."""

import argparse
import functools
from typing import Any

import jax

import sagapp_jax as sagapp
from benchmarks import measure
from benchmarks.workloads import workloads
from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._solve.auto import Auto

_WORKLOADS = ("avazu-like l1 2.5", "avazu-like l1 0.1", "tf-idf l1 2.5", "tf-idf l2 1")


def _sweeps(**changes: Any) -> Auto:
    return Auto(Tuning(newton=False, **changes))


_VARIANTS: dict[str, dict[str, Any]] = {
    "All additions": {"method": _sweeps()},
    "One thread": {"method": _sweeps(), "threads": 1},
    "No working set": {"method": _sweeps(admission=0)},
    "Steps that ignore how rare a column is": {"method": _sweeps(rarity_power=0)},
    "No rebalancing of the step": {"method": _sweeps(gain=0)},
    "ū takes each change at once": {"method": _sweeps(relaxation=1)},
    "No cap on steps from l2": {"method": _sweeps(ridge_cap=0)},
    "No early end to a round": {"method": _sweeps(safety=0, depth=0)},
    "No refresh of the table": {"method": _sweeps(refresh=0)},
    "Textbook `saga_plus_plus()`": {"method": sagapp.saga_plus_plus()},
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000, help="of the click log")
    parser.add_argument("--max-epochs", type=int, default=150)
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    works = list(workloads(_WORKLOADS.__contains__, args.rows))
    problems = [sagapp.make_problem(work.X, work.y, l1=work.l1, l2=work.l2) for work in works]
    print(f"| Seconds (epochs) | {' | '.join(f'{w.data}, {w.task}' for w in works)} |")
    print("|---" * (len(works) + 1) + "|")
    for name, options in _VARIANTS.items():
        cells = []
        for problem in problems:
            solve = functools.partial(sagapp.solve, problem, **options)
            solve(max_epochs=0)  # Compiles it.
            fit = functools.partial(solve, max_epochs=args.max_epochs)
            solution, seconds = measure.timed(fit)
            seconds = min(seconds, measure.timed(fit)[1]) if seconds < 1 else seconds
            mark = "" if solution.converged else ">"
            cells.append(f"{mark}{seconds:.2f} ({solution.epochs:.0f})")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
