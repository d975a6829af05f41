"""The race's tables and plots."""

import statistics
from collections.abc import Iterable
from pathlib import Path

from benchmarks.race import scores
from benchmarks.race.heats import ACCURACIES
from benchmarks.race.peers import PEERS, SAGA
from benchmarks.race.scores import OURS, Result, Time

_INTRODUCTION = """# Race results

Written by `python -m benchmarks.race`. [Benchmarks](benchmarks.md#the-race) gives the method and
explains the columns. A lead below 1 is a loss. `>` marks a peer that was stopped first."""
_SOLVERS = [OURS, *(peer.name for peer in PEERS)]


def _number(value: float) -> str:
    return f"{value:.0f}" if value >= 10 else f"{value:.2g}"


def _time(time: Time, unit: float = 1) -> str:
    return ("" if time.reached else ">") + _number(time.seconds / unit)


def _name(result: Result) -> str:
    return f"{result['data']}, {result['task']}"


def _times(result: Result, solver: str) -> str:
    heat = result["heats"].get(solver)
    if heat is None:
        return ""
    if heat["fault"] not in ("", "cap") and not heat["runs"]:
        return "fails"
    cells = [_time(scores.time_to(result, solver, accuracy)) for accuracy in ACCURACIES]
    return cells[0] if cells[0].startswith(">") else " / ".join(cells)


def _lead(result: Result, accuracy: float, solver: str | None = None) -> Time:
    """A peer's time over ours, by default the fastest peer's."""
    name = solver or scores.fastest_peer(result, accuracy)[0]
    theirs = scores.time_to(result, name, accuracy)
    return Time(theirs.seconds / scores.time_to(result, OURS, accuracy).seconds, theirs.reached)


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _summary(result: Result) -> list[str]:
    heats, fine = result["heats"], min(ACCURACIES)
    certified = scores.our_run(result, "certified")
    lag = certified["seconds"] / scores.time_to(result, OURS, fine).seconds
    cold = scores.our_run(result, "cold")["seconds"] - scores.our_run(result, "warm")["seconds"]
    peaks = [max(run["memory"] for run in heats[name]["runs"]) for name in heats
             if name.startswith("LIBLINEAR") and heats[name]["runs"]]  # fmt: skip
    return [
        _name(result),
        " / ".join(_time(_lead(result, accuracy)) for accuracy in ACCURACIES),
        scores.fastest_peer(result, fine)[0] if _lead(result, fine).reached else "none arrived",
        _time(_lead(result, fine, SAGA)) if SAGA in heats else "",
        _number(scores.our_run(result, "default")["seconds"]),
        _number(lag) if certified["converged"] else "not reached",
        _number(cold),
        " / ".join(f"{peak / 1e6:.0f}" for peak in [certified["memory"], *sorted(peaks)[:1]]),
    ]


def progress_line(result: Result) -> str:
    times = "; ".join(f"{solver} {_times(result, solver)}" for solver in result["heats"])
    return f"{' | '.join(_summary(result))}\n    {times}"


def _headline(results: list[Result]) -> list[Result]:
    return list(filter(scores.is_headline, results))


def markdown(results: list[Result]) -> str:
    """The ratios, and then every solver's seconds."""
    header = ["Workload, λ·n", "Lead at 1e-4 / 1e-6", "Fastest peer at 1e-6", "Lead over saga"]
    header += ["Default call, s", "Certificate lag", "First call adds, s", "MB, ours / LIBLINEAR"]
    parts = [_INTRODUCTION, "## Ratios", _table(header, map(_summary, results))]
    if headline := _headline(results):
        leads = [[_lead(result, accuracy) for result in headline] for accuracy in ACCURACIES]
        means = [
            Time(statistics.geometric_mean(t.seconds for t in ts), all(t.reached for t in ts))
            for ts in leads
        ]
        parts.append(
            "Geometric mean of the lead, for ℓ1 logistic with λ·n ≤ 2.5 and 100,000 rows or more: "
            f"{' / '.join(map(_time, means))}."
        )
    parts.append("## Seconds to 1e-4 / 1e-6")
    for kind in ("l1", "l2", "lasso"):
        if chosen := [result for result in results if result["task"].split()[0] == kind]:
            solvers = [s for s in _SOLVERS if any(s in result["heats"] for result in chosen)]
            rows = ([_name(r), *(_times(r, solver) for solver in solvers)] for r in chosen)
            parts.append(_table(["Workload, λ·n", *solvers], rows))
    return "\n\n".join(parts) + "\n"


def plot(results: list[Result], path: Path, columns: int) -> None:
    """Suboptimality against time, with a panel for each workload and a point for each fit."""
    from matplotlib.figure import Figure

    rows = -(-len(results) // columns)
    figure = Figure(figsize=(3 * columns, 2.5 * rows + 0.5), layout="constrained")
    lines = {}
    for k, result in enumerate(results):
        axes = figure.add_subplot(rows, columns, k + 1, xscale="log", yscale="log")
        for solver in result["heats"]:
            if points := scores.curve(result, solver):
                style = {"color": f"C{_SOLVERS.index(solver)}", "lw": 2.5 if solver == OURS else 1}
                (lines[solver],) = axes.plot(*zip(*points, strict=True), ".-", **style)
        axes.set(title=_name(result), ylim=(1e-7, 2), xlabel="seconds")
        axes.set_ylabel("(F − F*) / F*" if k % columns == 0 else "")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(which="minor", labelbottom=False)
        axes.grid(alpha=0.3)
    figure.legend(
        lines.values(), lines, loc="outside upper center", ncols=min(2 * columns, 6), frameon=False
    )
    figure.savefig(path, dpi=90)


def write(results: list[Result], folder: Path) -> None:
    results = sorted(results, key=lambda result: -result["rows"])
    (folder / "race.md").write_text(markdown(results))
    plot(results, folder / "all.png", 5)
    if headline := _headline(results):
        headline.sort(key=lambda result: result["task"], reverse=True)
        plot(headline, folder / "headline.png", -(-len(headline) // 2))
    print(f"Wrote the table and the plots to {folder}")
