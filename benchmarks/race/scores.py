"""Turns the runs of `heats` into times to each accuracy, for the benchmarks of single methods."""

import math
from typing import Any, NamedTuple

OURS = "sagapp-jax"
Result = dict[str, Any]  # One workload's data, task, rows, and a heat for each solver.


class Time(NamedTuple):
    """Seconds to an accuracy, or if it was not `reached`, the seconds that were not enough."""

    seconds: float
    reached: bool


def optimum(result: Result) -> float:
    """The least objective that anyone found."""
    runs = (run for heat in result["heats"].values() for run in heat["runs"])
    return min(run["objective"] for run in runs if math.isfinite(run.get("objective", math.nan)))


def curve(result: Result, solver: str) -> list[tuple[float, float]]:
    """Seconds and (F − F*)/F* of each run, in order of effort."""
    best = optimum(result)
    runs = [run for run in result["heats"][solver]["runs"] if "role" not in run]
    return [(run["seconds"], max(run["objective"] / best - 1, 1e-16)) for run in runs]


def time_to(result: Result, solver: str, accuracy: float) -> Time:
    """Efforts are coarse, so the crossing is interpolated in log suboptimality, for everyone."""
    heat, points = result["heats"][solver], curve(result, solver)
    for k, (seconds, error) in enumerate(points):
        if error <= accuracy:
            if k and points[k - 1][0] < seconds and math.isfinite(points[k - 1][1]):
                before, worse = points[k - 1]
                share = math.log(worse / accuracy) / math.log(worse / error)
                seconds = before + share * (seconds - before)
            return Time(seconds, True)
    spent = max((seconds for seconds, _ in points), default=0)
    return Time(max(spent, heat["cap"]) if heat["fault"] == "cap" else spent, False)
