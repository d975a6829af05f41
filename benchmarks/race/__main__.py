"""Races sagapp-jax against its peers, and writes a report and a figure."""

import argparse
import contextlib
import json
import math
import re
import signal
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.race import catalogue, environments, figure, report, results, roster, sets
from benchmarks.race.catalogue import COUNTS, MODELS, WORKLOADS
from benchmarks.race.check import check
from benchmarks.race.course import Course, Rules
from benchmarks.race.results import Heat, Result
from benchmarks.race.workers import Workers
from benchmarks.workloads import REAL_DATA


def _arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.race", description=__doc__)
    add = parser.add_argument
    add("--only", type=re.compile, default="", help='a pattern for workloads, as "a9a-raw/l1$"')
    add("--only-solvers", type=re.compile, default="", help='a pattern, as "sagapp" or "glmnet"')
    add("--models", action="store_true", help=f"race {MODELS}, and {COUNTS}")
    add("--full", action="store_true", help="all workloads, longer caps and more repeats")
    add("--resume", action="store_true", help="go on with the last race, and keep what it has")
    add("--cap", type=float, help="the most seconds for a fit (15, or 60 with --full)")
    add("--minutes", type=float, help="time to share among workloads (14; --models 6; --full any)")
    add("--repeats", type=int, help="the least runs of even a slow fit (1, or 3 with --full)")
    add("--data", type=Path, default=REAL_DATA, help="the folder of real data")
    add("--cache", type=Path, default=sets.CACHE, help="the folder for parsed data")
    add("--envs", type=Path, default=Path("build/race-envs"), help="the peers' folder")
    add("--out", type=Path, default=Path("build/race"), help="results add up here")
    add("--set-up", action="store_true", help="only install the peers")
    add("--check", action="store_true", help="only check that peers minimise our objective")
    add("--list", action="store_true", help="only name the chosen workloads")
    add("--report", action="store_true", help="only redo the report and the figure")
    args = parser.parse_args(argv)
    defaults = (60, math.inf, 3) if args.full else (15, 6 if args.models else 14, 1)
    for name, default in zip(("cap", "minutes", "repeats"), defaults, strict=True):
        if getattr(args, name) is None:
            setattr(args, name, default)
        elif not getattr(args, name) > 0:
            parser.error(f"--{name} must be positive")
    for name in ("data", "cache", "envs", "out"):
        setattr(args, name, getattr(args, name).absolute())
    return args


def _chosen(args: argparse.Namespace) -> list[str]:
    """A pattern that matches none of the default workloads is tried on them all."""
    names = [name for name in WORKLOADS if args.only.search(name)]
    models = [name for name in names if WORKLOADS[name].kind in (MODELS, COUNTS)]
    if args.models:
        names = models
    elif not args.full:
        names = [name for name in names if name not in models] or names
    names = [name for name in names if args.full or WORKLOADS[name].default] or names
    if not args.data.is_dir() and any(map(sets.is_real, names)):
        print(f"Skipping the real data sets: there is no folder {args.data}")
        names = [name for name in names if not sets.is_real(name)]
    if not names:
        raise SystemExit(f"No workload matches {args.only.pattern!r}. --list --full names them.")
    return names


def _problem(work: catalogue.Workload) -> dict[str, Any]:
    """Enough to tell whether saved results are of this very problem."""
    fit, dense = work.whole, isinstance(work.X, np.ndarray)
    full = dense and np.mean(work.X[:1000] != 0) > 0.9
    described = {"shape": list(work.X.shape), "task": list(work.task)}
    described |= {"at_zero": fit.at_zero, "l1_max": fit.l1_max}
    rounded = {k: float(f"{v:.9g}") if isinstance(v, float) else v for k, v in described.items()}
    return rounded | {"full_bytes": work.X.nbytes if full else 0}


def _patience(name: str) -> int:
    """A lead of ten on the count log can be shown only if its peers may run for that long."""
    return 4 if WORKLOADS[name].kind == COUNTS else 1


def _weight(name: str) -> int:
    entry = WORKLOADS[name]
    small = 3 if entry.kind == MODELS else 1  # Each of those compiles a program of its own.
    return _patience(name) * (10 if entry.large or "multinomial" in name else small)


def _share(names: list[str], seconds: float) -> float:
    """The first workload's part of the time that is left."""
    weights = list(map(_weight, names))
    return max(seconds, 0) * weights[0] / sum(weights)


def _race(args: argparse.Namespace, names: list[str], state: dict[str, Any], crew: Workers) -> None:
    saved = results.read(args.out / "results")
    deadline, started = time.monotonic() + 60 * args.minutes, set()
    for k, name in enumerate(names):
        until = time.monotonic() + _share(names[k:], deadline - time.monotonic())
        rules = Rules(state["race"], args.cap * _patience(name), args.repeats)
        work = catalogue.workload(name, args.data, args.cache)
        result = Result(name, _problem(work))
        result = saved[name] if name in saved and saved[name].problem == result.problem else result
        heats, course = result.heats, Course(result, crew, rules)
        peers = {peer.name: peer for peer in roster.peers(work)}
        done = [s for s, h in heats.items() if h.ending not in ("out of time", "absent")]
        due = [s for s in (*roster.ours(work), *peers) if args.only_solvers.search(s)]
        due = [s for s in due if not (args.resume and s in done and heats[s].race == rules.race)]
        for solver in due:
            heats.pop(solver, None)
        for solver in (solver for solver in due if solver in roster.OURS):
            source = name.split("/")[0]
            course.run_ours(solver, first_call=solver == roster.SOLVE and source not in started)
            started.add(source)
            result.save(args.out / "results")
        present = []
        for peer in (peers[solver] for solver in due if solver in peers):
            package = environments.PEERS[peer.module][1]
            if package not in state["checked"]:
                state["versions"][package] = environments.version(peer.module, args.envs)
                state["checked"].append(package)
            if state["versions"][package]:
                present.append(peer)
            else:
                heats[peer.name] = Heat(rules.race, ending="absent")
        course.run_peers(present, until - time.monotonic())
        if due:
            result.save(args.out / "results")
            (args.out / "state.json").write_text(json.dumps(state))
            print(" | ".join(report.row(result)))
            lines = (" | ".join(report.heat_row(result, solver)) for solver in due)
            print(*(f"    {line}" for line in lines), sep="\n", flush=True)


def _write(args: argparse.Namespace, versions: dict[str, str]) -> None:
    saved = results.read(args.out / "results")
    if not (ordered := [saved[name] for name in WORKLOADS if name in saved]):
        raise SystemExit(f"There are no results in {args.out}: no solver has run.")
    (args.out / "race.md").write_text(text := report.markdown(ordered, versions))
    (args.out / "details.md").write_text(report.details(ordered))
    figure.draw(ordered, args.out / "race.png")
    print(f"\n{text}\nWrote race.md, details.md and race.png to {args.out}")


def main(argv: list[str] | None = None) -> None:
    args = _arguments(argv)
    if args.set_up:
        return environments.set_up(args.envs)
    if args.check:
        raise SystemExit(0 if check(args.envs, args.only) else 1)
    if args.list:
        return print(*_chosen(args), sep="\n")
    path = args.out / "state.json"
    state = json.loads(path.read_text()) if path.exists() else {"versions": {}}
    if not args.report:
        names = _chosen(args)
        if not (args.resume and "race" in state):
            state["race"] = time.strftime("%Y-%m-%d %H:%M:%S")
        state["checked"] = []
        (args.out / "results").mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(state))
        crew = Workers(args.envs, args.data, args.cache, args.out / "workers.log")
        with contextlib.closing(crew):
            _race(args, names, state, crew)
    _write(args, state["versions"])


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit("Ended early. --resume goes on from here."))
    main()
