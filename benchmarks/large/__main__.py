"""Fits click logs of the paper's sizes, in memory and from disk. It needs about 22 GB of memory."""

import argparse
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks.large import files, fits, offsets
from benchmarks.race.heats import in_subprocess

_L1 = 1e-7  # At full size. A smaller log keeps the same λ·n.


def _last(fit: Callable[..., Iterator[fits.Run]], *arguments: Any, cap: float = 3600) -> fits.Run:
    runs, fault = in_subprocess(functools.partial(fit, *arguments), cap)
    if fault not in ("", "cap"):
        raise RuntimeError(fault)
    return runs[-1] if runs else {}


def _row(*cells: Any) -> None:
    texts = (f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells)
    print(f"| {' | '.join(texts)} |", flush=True)


def _gigabytes(run: fits.Run, *names: str) -> list[float]:
    return [run[name] / 1e9 for name in names]


def in_memory(args: Any) -> None:
    _row("Log", "Load, s", "Solve, s", "Epochs", "Data, GB", "State, GB", "Peak, GB", "LIBLINEAR")
    for name, share in [*(("avazu", share) for share in args.shares), ("kddb", max(args.shares))]:
        path, l1 = files.click_log(args.folder, name, share), _L1 / share
        run, peer = _last(fits.ours, path, l1), "not run"
        if name == "avazu" and args.cap:  # On kddb its two copies of the data need 18 GB.
            other = _last(fits.liblinear, path, l1, cap=args.cap)
            peer = f"stopped at {1.1 * args.cap:.0f} s, needs {other.get('needs', 0) / 1e9:.3g} GB"
            if "objective" in other:
                peer = f"{other['solving']:.3g} s, {other['peak'] / 1e9:.3g} GB, "
                peer += f"{other['objective'] / run['objective'] - 1:.1e} above"
        times = run["loading"], run["solving"], run["epochs"]
        _row(path.stem, *times, *_gigabytes(run, "data", "state", "peak"), peer)


def on_disk(args: Any) -> None:
    share = max(args.shares)
    path, l1 = files.click_log(args.folder, "avazu", share), _L1 / share
    budget = path.stat().st_size // 4
    in_order, at_random = files.reading_times(path)
    print(f"The disk gives the file in {in_order:.2f} s, and a row in {1e6 * at_random:.0f} µs.")
    _row("Run", "Load, s", "Solve, s", "Epochs", "Passes", "Runtime, GB", "State, GB", "Peak, GB")
    for label, memory in ("In memory", None), (f"Within {budget / 1e9:.2f} GB", budget):
        files.forget(path)
        run = _last(fits.ours, path, l1, memory)
        counts = run["loading"], run["solving"], run["epochs"], run["checks"]
        _row(label, *counts, *_gigabytes(run, "runtime", "state", "peak"))


def main() -> None:
    parts = {
        "memory": in_memory,
        "disk": on_disk,
        "offsets": lambda args: offsets.check(args.folder),
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument(
        "--shares", type=float, nargs="+", default=[0.01, 0.1, 1], help="of the rows"
    )
    parser.add_argument(
        "--cap", type=float, default=600, help="seconds for LIBLINEAR, or 0 to skip"
    )
    parser.add_argument("--folder", type=Path, default=Path("build/large"), help="keeps the logs")
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    parts[args.part](args)


if __name__ == "__main__":
    main()
