"""The project's targets for speed and memory, each judged from the results."""

import math
import statistics
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.race.catalogue import CLICKS, MODELS, SEARCHES, SPARSE, TABLES, WORKLOADS
from benchmarks.race.results import Result
from benchmarks.race.roster import ESTIMATOR, SOLVE

_MEANS = [(TABLES, 1e-6, 3), (SPARSE, 1e-6, 5), (CLICKS, 1e-6, 10), (MODELS, 1e-6, 3)]
_MEANS += [(SEARCHES, 1e-5, 4)]
_SLACK = 0.001  # Seconds by which we may trail a peer.


class Lead(NamedTuple):
    """The fastest peer's seconds over ours. `bound` is ">" if it fell short, and "<" if we did."""

    ratio: float
    bound: str = ""

    def __str__(self) -> str:
        return "?" if self.bound == "?" else self.bound + number(self.ratio)


class Verdict(NamedTuple):
    """`outcome` is "met", "missed", "open" if only a bound is known, or "not measured"."""

    target: str
    outcome: str
    detail: str = ""


def number(value: float) -> str:
    return f"{value:.0f}" if value >= 9.95 else f"{value:.2g}"


def power(value: float) -> str:
    return f"{value:.0e}".replace("e-0", "e-").replace("e+00", "")


def lead(result: Result, solver: str, accuracy: float) -> Lead:
    ours, theirs = result.time(solver, accuracy), result.fastest_peer(accuracy)[1]
    ratio = theirs.seconds / ours.seconds
    if math.isnan(ratio) or not (ours.reached or theirs.reached):
        return Lead(math.nan, "?")
    return Lead(ratio, "<" if not ours.reached else "" if theirs.reached else ">")


def mean_lead(results: list[Result], kind: str, solver: str, accuracy: float) -> Lead | None:
    """The geometric mean over a class. It is unknown if any of its leads is."""
    chosen = [r for r in results if WORKLOADS[r.name].kind == kind and solver in r.heats]
    if not (leads := [lead(result, solver, accuracy) for result in chosen]):
        return None
    bounds = {each.bound for each in leads} - {""}
    if "?" in bounds or len(bounds) > 1:
        return Lead(math.nan, "?")
    return Lead(statistics.geometric_mean(each.ratio for each in leads), "".join(bounds))


def lag(result: Result) -> float | None:
    """The time to prove the fine accuracy, over the time to reach it. Searches have none."""
    proof = result.time(SOLVE, result.fine)
    if not proof.reached or WORKLOADS[result.name].kind == SEARCHES:
        return None
    return max(proof.seconds / result.reach(), 1)


def first_call(result: Result) -> float | None:
    """The first fit's extra seconds, where the fit is too short for its noise to hide them."""
    first, second = result.runs(SOLVE, "first"), result.runs(SOLVE, "second")
    if not second or second[0]["seconds"][0] > 1:
        return None
    return first[0]["seconds"][0] - second[0]["seconds"][0]


def memory(result: Result) -> tuple[float, float, float] | None:
    """How far the resident set grew: in our first fit, in our second, and in LIBLINEAR's."""
    second, heat = result.runs(SOLVE, "second"), result.heats.get("LIBLINEAR")
    theirs = [run["memory"] for run in heat.runs if "memory" in run] if heat else []
    if not (second and WORKLOADS[result.name].large):
        return None
    return (
        result.runs(SOLVE, "first")[0]["memory"],
        second[0]["memory"],
        max(theirs, default=math.nan),
    )


def _at_most(target: str, values: dict[str, float | None], limit: float) -> Verdict:
    known = {name: v for name, v in values.items() if v is not None and not math.isnan(v)}
    if not known:
        return Verdict(target, "not measured")
    over, worst = sum(value > limit for value in known.values()), max(known, key=known.__getitem__)
    shown = "no certificate" if math.isinf(known[worst]) else number(known[worst])
    detail = f"{over} of {len(known)} over; worst {worst}, {shown}"
    return Verdict(target, "missed" if over else "met", detail)


def _never_slower(results: list[Result], solver: str) -> Verdict:
    slower, unknown, count = set(), set(), 0
    for result in (result for result in results if solver in result.heats):
        count += 1
        for accuracy in result.accuracies:
            ours, theirs = result.time(solver, accuracy), result.fastest_peer(accuracy)[1]
            if not (ours.reached and ours.seconds <= theirs.seconds + _SLACK):
                (slower if theirs.reached else unknown).add(result.name)
    outcome = "missed" if slower else "open" if unknown else "met" if count else "not measured"
    detail = f"slower on {len(slower)} of {count}"
    detail += f": {', '.join(sorted(slower))}" if 0 < len(slower) <= 4 else ""
    detail += f"; unknown on {len(unknown - slower)}" if unknown - slower else ""
    return Verdict(f"{solver}: never over 1 ms slower", outcome, detail)


def _means(results: list[Result], solver: str) -> Iterator[Verdict]:
    for kind, accuracy, least in _MEANS:
        target = f"{solver}: {least} times on {kind}, to {power(accuracy)}"
        if (mean := mean_lead(results, kind, solver, accuracy)) is None:
            yield Verdict(target, "not measured")
        elif mean.ratio >= least:
            yield Verdict(target, "open" if mean.bound == "<" else "met", str(mean))
        else:
            yield Verdict(target, "missed" if mean.bound in ("", "<") else "open", str(mean))


def _ratios(results: list[Result], solver: str, raw: str, scaled: str) -> dict[str, float | None]:
    """Our seconds on each raw set, over those on its scaled twin."""
    times = {r.name: r.time(solver, r.fine) for r in results if solver in r.heats}
    twins = {name: times.get(name.replace(raw, scaled)) for name in times if raw in name}
    return {
        name: times[name].seconds / twin.seconds if times[name].reached else math.inf
        for name, twin in twins.items()
        if twin and twin.reached
    }


def verdicts(results: list[Result]) -> Iterator[Verdict]:
    tables = [result for result in results if WORKLOADS[result.name].kind == TABLES]
    for solver in (SOLVE, ESTIMATOR):
        yield _never_slower(results, solver)
        yield from _means(results, solver)
        raw = _ratios(tables, solver, "-raw/", "-std/")
        yield _at_most(f"{solver}: raw columns within 2 times standardised", raw, 2)
        counts = _ratios(results, solver, "-counts/", "-tfidf/")
        yield _at_most(f"{solver}: word counts within 3 times tf-idf", counts, 3)
    yield _at_most("Certificate within 1.5 times", {r.name: lag(r) for r in results}, 1.5)
    yield _at_most("First fit adds at most 1 s", {r.name: first_call(r) for r in results}, 1)
    peaks = {r.name: peak[0] / peak[2] for r in results if (peak := memory(r))}
    yield _at_most("Peak memory at most LIBLINEAR's", peaks, 1)
    copies = {
        result.name: run["memory"] / result.problem["full_bytes"]
        for result in results
        for run in result.runs(SOLVE, "second")
        if result.problem["full_bytes"] > 2e7
    }
    yield _at_most("No sparse copy of a full array: under 1.5 times its bytes", copies, 1.5)
