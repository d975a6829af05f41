"""The race's report in Markdown, and every solver's times in a second file."""

import math
from collections.abc import Iterable

from benchmarks.race import targets
from benchmarks.race.catalogue import KINDS, SEARCHES, WORKLOADS
from benchmarks.race.results import Result, Time
from benchmarks.race.roster import ESTIMATOR, ONE_THREAD, OURS, SOLVE
from benchmarks.race.targets import number, power

_KEY = """Seconds to (F − F\\*)/F\\* = 1e-6, once compiled, with an intercept but for the hinge and
SVR. Ours run from the array to a certified answer. A peer gets its best layout for free, and the
loosest tolerance that arrives. A search is `cross_validate`, with every fit to 1e-5.
± is half the range of the repeats, and ~ is interpolated between two tolerances. A lead is the
fastest peer's time over ours, to 1e-4 / 1e-6. If no peer arrived, > marks a lead over the closest
one's fit; < marks the same for us. Lag is our time to prove 1e-6 over our time to reach it.
† marks a workload on which the race's time ran out before some peers had finished."""


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def seconds(time: Time) -> str:
    if math.isnan(time.seconds):
        return "no fit ended"
    if not time.reached:
        return f"only {power(time.error)} in {number(time.seconds)}"
    spread = f" ±{(time.high - time.low) / 2 / time.seconds:.0%}" if time.repeats > 1 else ""
    return ("" if time.repeats else "~") + number(time.seconds) + spread


def _ours(result: Result, solver: str) -> list[str]:
    if solver not in result.heats:
        return ["", ""]
    ending = result.heats[solver].ending
    leads = " / ".join(
        str(targets.lead(result, solver, accuracy)) for accuracy in result.accuracies
    )
    return [seconds(result.time(solver, result.fine)) + (f", {ending}" if ending else ""), leads]


def row(result: Result) -> list[str]:
    peer, time = result.fastest_peer(result.fine)
    cut = any(heat.ending == "out of time" for heat in result.heats.values())
    lag = targets.lag(result)
    return [
        result.name + (" †" if cut else ""),
        *_ours(result, SOLVE),
        *([peer, seconds(time)] if math.isfinite(time.error) else ["none", ""]),
        *_ours(result, ONE_THREAD if ONE_THREAD in result.heats else ESTIMATOR),
        "" if lag is None else number(lag),
    ]


def _means(results: list[Result]) -> str:
    def cell(kind: str, solver: str) -> str:
        own = next(r.accuracies for r in results if WORKLOADS[r.name].kind == kind)
        means = [targets.mean_lead(results, kind, solver, accuracy) for accuracy in own]
        return " / ".join(str(mean) for mean in means if mean)

    kinds = [WORKLOADS[result.name].kind for result in results]
    rows = ([k, str(kinds.count(k)), *(cell(k, s) for s in OURS)] for k in KINDS if k in kinds)
    return _table(
        ["Geometric mean of the lead", "Workloads", "`solve`", "Estimator", "One thread"], rows
    )


def _warnings(results: list[Result], versions: dict[str, str]) -> list[str]:
    heats = [(r.name, solver, heat) for r in results for solver, heat in r.heats.items()]
    dropped = sum(heat.ending == "dropped" for *_, heat in heats)
    notes = [f"Peers: {', '.join(f'{name} {v}' for name, v in versions.items() if v) or 'none'}."]
    notes += [
        f"{dropped} of {len(heats)} entries were dropped at 1.5 times the fastest peer's time."
    ]
    notes += [f"**{name} is absent.**" for name, version in versions.items() if not version]
    if len(races := {heat.race for *_, heat in heats}) > 1:
        notes.append(f"**These results mix {len(races)} runs.**")
    if unproved := [result.name for result in results if result.proved > result.fine]:
        notes.append(f"**F\\* is only the least found, not proved, on {', '.join(unproved)}.**")
    failures = [(name, s, h.ending) for name, s, h in heats if h.ending.startswith("failed")]
    return [" ".join(notes), *(f"**{s} {ending} on {name}.**" for name, s, ending in failures)]


def markdown(results: list[Result], versions: dict[str, str]) -> str:
    """`versions` has each peer's, which is empty if it was absent."""
    parts = [_KEY, _means(results)]
    for kind in KINDS:
        second = "One thread, s" if kind == SEARCHES else "Estimator, s"
        header = ["`solve`, s", "Lead", "Fastest peer", "Its s", second, "Lead", "Lag"]
        if rows := [row(result) for result in results if WORKLOADS[result.name].kind == kind]:
            parts.append(_table([kind.capitalize(), *header], rows))
    if peaks := {result.name: peak for result in results if (peak := targets.memory(result))}:
        rows = [
            [name, *("" if math.isnan(size) else f"{size / 1e6:.0f}" for size in sizes)]
            for name, sizes in peaks.items()
        ]
        parts.append(_table(["Peak MB beyond the data", "First fit", "Second", "LIBLINEAR"], rows))
    parts.append(_table(["Target", "Outcome", "Measured"], map(list, targets.verdicts(results))))
    return "\n\n".join([*parts, *_warnings(results, versions)]) + "\n"


def heat_row(result: Result, solver: str) -> list[str]:
    heat = result.heats[solver]
    times = [
        seconds(result.time(solver, accuracy)) if heat.runs else ""
        for accuracy in result.accuracies
    ]
    extra = targets.first_call(result) if solver == SOLVE else None
    return [solver, *times, heat.ending or (f"first fit adds {number(extra)} s" if extra else "")]


def details(results: list[Result]) -> str:
    def table(result: Result) -> str:
        header = [result.name, *(f"Seconds to {power(each)}" for each in result.accuracies), "Note"]
        return _table(header, (heat_row(result, solver) for solver in result.heats))

    return "\n\n".join(map(table, results)) + "\n"
