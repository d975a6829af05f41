"""Shows on standard error how a solve is going."""

import math
import sys
from typing import Any

from sagapp_jax._solve.solution import Solution


def _describe(epochs: Any, objective: Any, gap: Any) -> str:
    return f"epoch {float(epochs):.0f}, objective {float(objective):.8g}, gap {float(gap):.1e}"


def print_line(epochs: Any, objective: Any, gap: Any) -> None:
    """One line for each check: all that a compiled program can ask of its host."""
    print(_describe(epochs, objective, gap), file=sys.stderr)


class Bar:
    """A bar that fills as the gap falls to its goal, on a logarithmic scale."""

    def __init__(self) -> None:
        from tqdm import tqdm  # It is slow to import, and often not needed.

        self._bar = tqdm(total=100, bar_format="{percentage:3.0f}%|{bar:20}| {elapsed} {desc}")

    def show(self, best: Solution, tol: float) -> None:
        gap, objective = float(best.gap), float(best.objective)
        left = gap / objective if gap < objective else 1
        done = math.log(max(left, 1e-16)) / math.log(min(max(tol, 1e-16), 0.5))
        self._bar.n = 100 if best.converged else int(min(100 * done, 99))
        self._bar.set_description_str(_describe(best.epochs, best.objective, best.gap), False)
        self._bar.update(0)

    def close(self) -> None:
        self._bar.close()
