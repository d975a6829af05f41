"""One picture of the race: our lead on each workload."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from benchmarks.race import targets
from benchmarks.race.catalogue import KINDS, WORKLOADS
from benchmarks.race.results import Result
from benchmarks.race.roster import ESTIMATOR, SOLVE

_SERIES = [
    ("solve, to 1e-4", SOLVE, 0, {"color": "#0072b2", "mfc": "white", "ms": 5}),
    ("estimator, to 1e-6", ESTIMATOR, -1, {"color": "#e69f00", "ms": 5}),
    ("solve, to 1e-6 (searches: 1e-5)", SOLVE, -1, {"color": "#0072b2", "ms": 7}),
]


def draw(results: list[Result], path: Path) -> None:
    groups = {kind: [r for r in results if WORKLOADS[r.name].kind == kind] for kind in KINDS}
    groups = {kind: group for kind, group in groups.items() if group}
    heights = [len(group) + 0.5 for group in groups.values()]
    figure = Figure(figsize=(9, 0.19 * sum(heights) + 0.35 * len(groups) + 1), layout="constrained")
    panels = figure.subplots(len(groups), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    ratios = [0.5, 20.0]
    for axes, (kind, group) in zip(panels, groups.items(), strict=True):
        for y, result in enumerate(group):
            for _, solver, which, style in _SERIES:
                accuracy = result.accuracies[which]
                if (lead := targets.lead(result, solver, accuracy)).bound != "?":
                    axes.plot(lead.ratio, y, marker=lead.bound or "o", **style)
                    ratios.append(lead.ratio)
            peer, time = result.fastest_peer(result.fine)
            place = {"transform": axes.get_yaxis_transform(), "va": "center", "fontsize": 8}
            axes.text(1.01, y, peer if time.reached else "no peer arrived", color="0.35", **place)
        mean = targets.mean_lead(group, kind, SOLVE, group[0].fine) or "?"
        axes.set_title(f"{kind.capitalize()}: geometric mean {mean}", loc="left", fontsize=10)
        axes.set_yticks(range(len(group)), [result.name for result in group], fontsize=8)
        axes.set(xscale="log", ylim=(len(group) - 0.25, -0.75))
        axes.axvspan(1e-6, 1, color="#d55e00", alpha=0.08, linewidth=0)
        axes.axvline(1, color="0.2", linewidth=0.8)
        axes.grid(alpha=0.25)
    panels[-1].set_xlim(min(ratios) / 1.4, max(ratios) * 1.4)
    panels[-1].set_xlabel("The fastest peer's time over ours. We lose in the shaded part.")
    panels[-1].xaxis.set_major_formatter("{x:g}×")
    panels[-1].tick_params(which="minor", labelbottom=False)
    keys = [Line2D([], [], ls="", marker="o", label=name, **style) for name, *_, style in _SERIES]
    bound = Line2D([], [], ls="", marker=">", color="0.35", label="a bound: one side fell short")
    figure.legend(handles=[*keys[::-1], bound], loc="outside upper center", ncols=4, frameon=False)
    figure.savefig(path, dpi=110)
