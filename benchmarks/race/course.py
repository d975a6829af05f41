"""Runs the solvers on one workload."""

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any

from benchmarks.race import ladder
from benchmarks.race.results import Heat, Result, Run
from benchmarks.race.roster import SOLVE, Solver
from benchmarks.race.workers import Workers

_ROUGH = 1e-4  # The relative gap of our first fits, from which F* is estimated.
_COMPILING = 10  # Seconds that our fits get beyond the cap.


@dataclasses.dataclass(frozen=True)
class Rules:
    """A fit is stopped after `cap` seconds. One that counts is run at least `repeats` times."""

    race: str
    cap: float
    repeats: int


@dataclasses.dataclass
class Course:
    """Adds heats to a workload's result."""

    result: Result
    workers: Workers
    rules: Rules

    def _fit(self, solver: Solver, tol: float, cap: float, notes: Run, **more: Any) -> Run:
        heat = self.result.heats[solver.name]
        run = self.workers.fit(self.result.name, solver, tol, cap, **more) | notes
        if "seconds" in run:
            run["seconds"] = [run["seconds"]]
        if "fault" in run:
            heat.ending = f"failed ({run['fault']})"
        heat.runs.append(run)
        self.result.note(run)
        return run

    def _repeat(self, run: Run, again: Callable[[], Run]) -> None:
        """Beyond the least number: a second run if it is under a second, and up to 9 if brief."""
        times = run.get("seconds", [])
        while times and (
            len(times) < self.rules.repeats
            or (len(times) < 2 and times[0] < 1)
            or (len(times) < 9 and sum(times) < 0.15)
        ):
            if "seconds" not in (reply := again()):
                return
            times.append(reply["seconds"])

    def _our_fit(self, name: str, gap: float, notes: Run, timed: bool = False, **more: Any) -> Run:
        solver, cap = Solver(name, "ours"), self.rules.cap + _COMPILING
        run = self._fit(solver, gap, cap, notes, **more)
        if timed:
            self._repeat(run, lambda: self.workers.fit(self.result.name, solver, gap, cap, **more))
        return run

    def _prove(self, name: str, accuracy: float, notes: Run, timed: bool) -> Run:
        """Asks for the gap that bounds (F − F*)/F* by the accuracy."""
        run = self._our_fit(name, accuracy / (1 + accuracy), notes, timed)
        if run.get("certified"):
            self.result.proved = min(self.result.proved, accuracy)
        return run

    def _cut_short(self, proof: Run) -> None:
        """Bisects for the fewest epochs that reach the accuracy, which the proof is to follow."""
        low, high = 0, proof["epochs"]
        for _ in range(5 if proof["seconds"][0] < 0.3 else 2):
            if (epochs := (low + high) // 2) == low:
                return
            cut = {"max_epochs": epochs}
            run = self._our_fit(
                SOLVE, self.result.fine, {"role": "cut"}, proof["seconds"][0] < 0.03, options=cut
            )
            low, high = (
                (low, epochs) if self.result.error(run) <= self.result.fine else (epochs, high)
            )

    def run_ours(self, name: str, first_call: bool) -> None:
        """With `first_call`, it starts in a new process, to measure compiling and memory."""
        result = self.result
        heat = result.heats[name] = Heat(self.rules.race)
        if first_call:
            self.workers.end_fork("ours")
            if "seconds" in self._our_fit(name, _ROUGH, {"role": "first"}, probe=True):
                self._our_fit(name, _ROUGH, {"role": "second"}, probe=True)
        elif not result.optimum:
            self._our_fit(name, _ROUGH, {"role": "rough"})
        for accuracy in result.accuracies if result.optimum else ():
            if "seconds" not in self._prove(name, accuracy, {"accuracy": accuracy}, timed=True):
                break
        if not (proof := result.arrival(name, result.fine)):
            last = heat.runs[-1]
            verdict = "certified a wrong answer" if last.get("certified") else "gave no certificate"
            heat.ending = heat.ending or ("stopped" if "stopped" in last else verdict)
        elif name == SOLVE:
            if result.proved > result.fine / 100 and proof["seconds"][0] < self.rules.cap / 5:
                self._prove(name, result.fine / 100, {"role": "reference"}, timed=False)
            if proof["epochs"]:
                self._cut_short(proof)

    def run_once(self, solver: Solver, rung: int) -> None:
        self.result.heats[solver.name] = Heat(self.rules.race)
        self._fit(solver, ladder.tolerance(rung), self.rules.cap, {"rung": rung})
        self.workers.end_fork(solver.module)

    def run_peer(self, solver: Solver, seconds: float) -> None:
        """Climbs the ladder of tolerances. After `seconds` of fitting, it starts no more fits."""
        result, name = self.result, solver.name
        heat = result.heats[name] = Heat(self.rules.race)
        leaders = {
            accuracy: result.fastest_peer(accuracy, but=name)[1] for accuracy in result.accuracies
        }
        to_beat = {a: best.seconds if best.reached else math.inf for a, best in leaders.items()}
        cap = min(self.rules.cap, ladder.CLEARLY * to_beat[result.fine] + 0.02)
        if result.proved > result.fine and math.isinf(
            to_beat[result.fine]
        ):  # Then F* must come from a peer.
            self._fit(solver, ladder.tolerance(solver.rung + 24), cap, {"role": "reference"})
        rung, spent = solver.rung, 0.0
        while rung is not None and not heat.ending and spent < seconds:
            run = self._fit(solver, ladder.tolerance(rung), cap, {"rung": rung})
            spent += run.get("seconds", [cap])[0]
            rung = ladder.next_rung(result.points(name), cap, to_beat)
        for accuracy in result.accuracies:
            run = result.arrival(name, accuracy)
            if run and "rung" in run and run["seconds"][0] < 1.2 * to_beat[accuracy]:
                tol = ladder.tolerance(run["rung"])
                self._repeat(run, lambda t=tol: self.workers.fit(result.name, solver, t, 2 * cap))
        self.workers.end_fork(solver.module)
        if not heat.ending and not result.arrival(name, result.fine):
            if rung is not None:
                heat.ending = "out of time"
            elif heat.runs[-1]["rung"] == ladder.TIGHTEST:
                heat.ending = "stalled"
            else:
                heat.ending = "dropped" if cap < self.rules.cap else "stopped"

    def run_peers(self, solvers: list[Solver], seconds: float) -> None:
        """Shares `seconds` among the peers, with most for the first."""
        deadline = time.monotonic() + seconds
        for solver in solvers:
            left = deadline - time.monotonic()
            best = self.result.fastest_peer(self.result.fine)[1]
            if not best.seconds >= 0.3:  # A drop costs very little, or there is no peer yet.
                left = max(left, 4)
            if left > 0:
                self.run_peer(solver, left / 2)
            else:
                self.result.heats[solver.name] = Heat(self.rules.race, ending="out of time")
