"""Times `sagapp train` against LIBLINEAR's `train`, each as a whole process from file to model.

python -m benchmarks.command [--rows N] [--cost C] [--liblinear PATH]

The model is ℓ1 logistic regression on the click log. We run at the default tolerance. LIBLINEAR
runs at ever smaller -e, each time afresh, until its objective is as low as ours or it is stopped.
Both models are scored here, from their files.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.datasets import Dataset, click_log, write_libsvm
from benchmarks.measure import timed

PROMISE = 1e-4 * np.log(2)  # The default tol, times the most that F can be.
EPSILONS = (1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6)


def _objective(model: Path, data: Dataset, cost: float) -> float:
    """F for a model in LIBLINEAR's format."""
    X, y = data
    header, weights = model.read_text().split("\nw\n")
    w = np.array(weights.split(), np.float64) * (1 if "\nlabel 1 -1\n" in header else -1)
    margins = y * (X[:, : w.size] @ w)
    return float(np.logaddexp(0, -margins).mean() + np.abs(w).sum() / (cost * y.size))


def _seconds(command: list[str], cap: float | None = None) -> float | None:
    """None if the command had to be stopped."""
    try:
        return timed(lambda: subprocess.run(command, check=True, timeout=cap))[1]
    except subprocess.TimeoutExpired:
        return None


def _race(data: Dataset, file: Path, cost: float, options: argparse.Namespace) -> None:
    model = file.with_name("model")
    flags, files = ["-s", "6", "-c", repr(cost), "-q"], [str(file), str(model)]
    command = [sys.executable, "-m", "sagapp_jax", "train", *flags, *files]
    runs = [_seconds(command) for _ in range(options.repeats)]
    ours, reached = statistics.median(runs), _objective(model, data, cost)
    print(f"\n-s 6 -c {cost:g}\nsagapp: {', '.join(f'{s:.1f}' for s in runs)} s, F = {reached:.8f}")

    cap = options.patience * ours
    for epsilon in options.epsilon:
        seconds = _seconds([options.liblinear, *flags, "-e", repr(epsilon), *files], cap)
        name = f"LIBLINEAR -e {epsilon:g}"
        if seconds is None:
            print(f"{name}: stopped at {cap:.1f} s; we take below {ours / cap:.2f} of its time")
            return
        excess = _objective(model, data, cost) - reached
        verdict = "as low" if excess <= 0 else "within our tol" if excess <= PROMISE else "short"
        print(
            f"{name}: {seconds:.1f} s, F = ours {excess:+.1e} ({verdict}); "
            f"we take {ours / seconds:.2f} of its time"
        )
        if excess <= 0:
            return


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--rows", type=int, default=1_000_000, help="also the number of columns")
    add("--cost", type=float, nargs="+", default=[0.4, 10.0], help="C, which is 1/(l1*rows)")
    add("--repeats", type=int, default=3, help="of our runs; the median counts")
    add("--patience", type=float, default=5, help="stop LIBLINEAR at this many times our time")
    add("--epsilon", type=float, nargs="+", default=EPSILONS, help="LIBLINEAR's -e, in turn")
    add("--liblinear", default="liblinear-train", help="its train program")
    options = parser.parse_args()
    if not shutil.which(options.liblinear):
        parser.error(f"{options.liblinear} is not installed; on Debian it is in liblinear-tools")
    sys.stdout.reconfigure(line_buffering=True)
    data = click_log(options.rows, options.rows)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "clicks.svm")
        write_libsvm(str(file), *data)
        os.sync()  # Or the first run would share the disk with this write.
        print(f"click log: {options.rows:,} rows, {file.stat().st_size / 1e6:.0f} MB of text")
        for cost in options.cost:
            _race(data, file, cost, options)


if __name__ == "__main__":
    main()
