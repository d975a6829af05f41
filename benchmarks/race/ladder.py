"""Finds the loosest tolerance at which a peer reaches each accuracy, in few fits."""

import math
from typing import NamedTuple

LOOSEST, TIGHTEST = -4, 72
CLEARLY = 1.5  # A peer is dropped once it has taken this many times the fastest one's seconds.


class Point(NamedTuple):
    """A fit from scratch at a rung's tolerance. One that was stopped has no seconds."""

    rung: int
    seconds: float | None
    error: float = math.inf


def tolerance(rung: int) -> float:
    """Four rungs make a factor of ten."""
    return 10 ** (-rung / 4)


def bracket(points: list[Point], accuracy: float) -> tuple[Point | None, Point | None]:
    """The last fit that fell short, and the next, which arrived or else was stopped."""
    points = sorted(points, key=lambda point: point.rung)
    arrived = (point for point in points if point.error <= accuracy)
    above = next(arrived, None) or next((p for p in points if p.seconds is None), None)
    short = [p for p in points if p.seconds is not None and (not above or p.rung < above.rung)]
    return short[-1] if short else None, above


def settled(below: Point, above: Point) -> bool:
    """Whether a tolerance between two that ended could save next to nothing."""
    return above.rung - below.rung <= 1 or above.seconds <= 1.1 * below.seconds


def _climb(points: list[Point], last: Point, accuracy: float) -> int:
    """Extrapolates the fall in error, by a factor of 3 to 100 in tolerance."""
    earlier = [p for p in points if p.rung < last.rung and math.isfinite(p.error)]
    fall = 0.4
    if not math.isfinite(last.error):
        return 8
    if earlier:
        before = max(earlier, key=lambda point: point.rung)
        fall = max(math.log10(before.error / last.error) / (last.rung - before.rung), 0.01)
    return min(max(math.ceil(math.log10(last.error / accuracy) / fall), 2), 8)


def next_rung(points: list[Point], cap: float, to_beat: dict[float, float]) -> int | None:
    """The rung to try next, if any could matter. `to_beat` is the fastest peer's seconds."""
    for accuracy in sorted(to_beat):
        below, above = bracket(points, accuracy)
        if below is None:
            if above.rung > LOOSEST and (above.seconds is not None or len(points) < 2):
                return max(above.rung - (8 if above.seconds is None else 4), LOOSEST)
        elif above is None:
            if (
                below.seconds < min(0.8 * cap, CLEARLY * to_beat[accuracy])
                and below.rung < TIGHTEST
            ):
                return min(below.rung + _climb(points, below, accuracy), TIGHTEST)
        elif below.seconds < 1.2 * to_beat[accuracy]:
            middle = (below.rung + above.rung) // 2
            if above.seconds is None:
                worthwhile = below.seconds < 0.6 * cap and above.rung - below.rung > 1
            else:
                worthwhile = not settled(below, above)
            if worthwhile and all(point.rung != middle for point in points):
                return middle
    return None
