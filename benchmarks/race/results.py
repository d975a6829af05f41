"""A workload's record, as saved in JSON, and the times that follow from it."""

import dataclasses
import json
import math
import statistics
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.race import catalogue, ladder
from benchmarks.race.roster import OURS, SOLVE

Run = dict[str, Any]


class Time(NamedTuple):
    """The median, least and most seconds of a fit, and its (F − F*)/F*.

    If the accuracy was not `reached`, it is the closest fit that ended, and never the cap.
    """

    seconds: float
    low: float
    high: float
    error: float
    reached: bool
    repeats: int = 1  # Zero for a time interpolated between two fits.


NOTHING = Time(math.nan, math.nan, math.nan, math.inf, False)


@dataclasses.dataclass
class Heat:
    """One solver's runs on one workload, each with a list of "seconds" unless it was stopped."""

    race: str  # When the race that ran it began.
    runs: list[Run] = dataclasses.field(default_factory=list)
    ending: str = ""  # Why it did not arrive: "dropped", "stopped", "absent" and so on.


@dataclasses.dataclass
class Result:
    """`optimum` is the least objective that anyone has found, for each fold and l1."""

    name: str
    problem: dict[str, Any]
    optimum: list[float] = dataclasses.field(default_factory=list)
    proved: float = 1.0  # The least relative error of `optimum` that a duality gap has proved.
    heats: dict[str, Heat] = dataclasses.field(default_factory=dict)

    @property
    def accuracies(self) -> tuple[float, ...]:
        return catalogue.accuracies(self.name)

    @property
    def fine(self) -> float:
        return self.accuracies[-1]

    def save(self, folder: Path) -> None:
        path = folder / f"{self.name.replace('/', '.')}.json"
        path.with_suffix(".partial").write_text(json.dumps(dataclasses.asdict(self)))
        path.with_suffix(".partial").replace(path)

    def note(self, run: Run) -> None:
        if found := run.get("objectives"):
            self.optimum = list(map(min, self.optimum or found, found))

    def error(self, run: Run) -> float:
        """The worst (F − F*)/F* over the folds and the path."""
        if not run.get("objectives"):
            return math.inf
        pairs = zip(run["objectives"], self.optimum, strict=True)
        return max(1e-16, *(found / best - 1 for found, best in pairs))

    def runs(self, solver: str, role: str) -> list[Run]:
        runs = self.heats[solver].runs if solver in self.heats else []
        return [run for run in runs if run.get("role") == role and "seconds" in run]

    def points(self, solver: str) -> list[ladder.Point]:
        return [
            ladder.Point(run["rung"], statistics.median(run["seconds"]), self.error(run))
            if "seconds" in run
            else ladder.Point(run["rung"], None)
            for run in self.heats[solver].runs
            if "rung" in run
        ]

    def _time(self, run: Run, reached: bool) -> Time:
        times = run["seconds"]
        spread = statistics.median(times), min(times), max(times)
        return Time(*spread, self.error(run), reached, len(times))

    def arrival(self, solver: str, accuracy: float) -> Run | None:
        """A peer's quickest fit within the accuracy, or our fit that was asked to prove it."""
        runs = [run for run in self.heats[solver].runs if self.error(run) <= accuracy]
        if solver in OURS:
            runs = [run for run in runs if run.get("accuracy") == accuracy and run["certified"]]
        return min(runs, key=lambda run: statistics.median(run["seconds"]), default=None)

    def time(self, solver: str, accuracy: float) -> Time:
        """A peer whose ladder was cut short gets the benefit of interpolation in log error."""
        if solver not in self.heats:
            return NOTHING
        if not (run := self.arrival(solver, accuracy)):
            ended = [run for run in self.heats[solver].runs if run.get("objectives")]
            ended = [run for run in ended if run.get("role") != "first"]
            return self._time(min(ended, key=self.error), False) if ended else NOTHING
        time = self._time(run, True)
        below, above = ladder.bracket(self.points(solver), accuracy)
        if below and above and math.isfinite(below.error) and not ladder.settled(below, above):
            share = math.log(below.error / accuracy) / math.log(below.error / above.error)
            seconds = below.seconds + share * (above.seconds - below.seconds)
            if seconds < time.seconds:
                return Time(seconds, below.seconds, above.seconds, accuracy, True, 0)
        return time

    def fastest_peer(self, accuracy: float, but: str = "") -> tuple[str, Time]:
        """The quickest that arrived, or if none did, the one that came closest."""
        times = {name: self.time(name, accuracy) for name in self.heats if name not in (*OURS, but)}

        def rank(item: tuple[str, Time]) -> tuple[int, float]:
            return (0, item[1].seconds) if item[1].reached else (1, item[1].error)

        return min(times.items(), key=rank, default=("", NOTHING))

    def reach(self) -> float:
        """The seconds in which `solve`, cut short, reaches the fine accuracy without proving it."""
        runs = [run for run in self.runs(SOLVE, "cut") if self.error(run) <= self.fine]
        return min((statistics.median(run["seconds"]) for run in runs), default=math.inf)


def read(folder: Path) -> dict[str, Result]:
    results = {}
    for path in sorted(folder.glob("*.json")):
        saved = json.loads(path.read_text())
        saved["heats"] = {name: Heat(**heat) for name, heat in saved["heats"].items()}
        results[saved["name"]] = Result(**saved)
    return results
