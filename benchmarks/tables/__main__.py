"""Times training from a CSV file of the shape of Criteo's click log.

python -m benchmarks.tables [PART...] [--rows N] [--folder PATH]

The parts are `train`, `vw`, `pandas`, `encode` and `convert`. The peers are installed in an
environment of their own, and the files are kept in the folder for later runs.
"""

import argparse
import json
import os
import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
from pyarrow import csv

import sagapp_jax as sagapp
from benchmarks.measure import fastest, timed
from benchmarks.race import environments
from benchmarks.tables import log

PEERS = ["scikit-learn>=1.10", "pandas", "pyarrow", "liblinear-multicore", "numba", "vowpalwabbit"]
SAGAPP = [sys.executable, "-m", "sagapp_jax"]
TEST_ROWS = 200_000
# A child's peak starts from its parent's, so the parent must be small.
_LAUNCHER = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


class Run(NamedTuple):
    output: str
    seconds: float
    peak: float


def run(*words: Any) -> Run:
    """A whole process, with the most memory that it held."""

    command = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, words)]
    output, seconds = timed(lambda: subprocess.check_output(command, text=True))
    *lines, peak = output.splitlines()
    return Run("\n".join(lines), seconds, 1024 * int(peak))


def show(name: str, seconds: float, peak: float, rest: str = "") -> None:
    print(f"{name:38}{seconds:8.2f} s{peak / 1e9:7.2f} GB  {rest}", flush=True)


def peers(folder: Path) -> Path:
    python = folder / "peers" / "bin" / "python"
    if not (done := folder / "peers" / "installed").exists():
        subprocess.run([environments._python_312(folder), "-m", "venv", done.parent], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", *PEERS], check=True)
        done.touch()
    return python


def train(data: Path, test: Path, options: argparse.Namespace) -> None:
    model = options.folder / "model"
    for penalty in options.penalties:
        name, strength = penalty.split("=")
        flags = "--label", "click", "--hash-bits", options.bits, "--json", "-q"
        own = run(
            *SAGAPP, "train", data, model, *flags, f"--{name}", float(strength) / options.rows
        )
        fit = json.loads(own.output)
        scores = json.loads(run(*SAGAPP, "predict", test, model, os.devnull, "--json").output)
        facts = f"log loss {scores['log_loss']:.5f}, {fit['status']} in {fit['epochs']:.0f} epochs"
        show(f"sagapp train, {name}·n = {strength}", own.seconds, own.peak, facts)


def vw(data: Path, test: Path, options: argparse.Namespace) -> None:
    """It reads its own format, whose making is not timed."""
    command = peers(options.folder), "-m", "vowpalwabbit", "--quiet", "--loss_function", "logistic"
    model, output = options.folder / "vw.model", options.folder / "vw.margins"
    signs = 2.0 * csv.read_csv(test)["click"].to_numpy() - 1
    for flags in options.vw:
        one_pass = "-d", data.with_suffix(".vw"), "-b", options.bits, "-f", model, *flags.split()
        own = run(*command, *one_pass)
        run(*command, "-d", test.with_suffix(".vw"), "-t", "-i", model, "-p", output)
        loss = np.logaddexp(0, -signs * np.loadtxt(output)).mean()
        show(f"Vowpal Wabbit {flags}", own.seconds, own.peak, f"log loss {loss:.5f}")


def pandas(data: Path, test: Path, options: argparse.Namespace) -> None:
    """Starting Python is not timed here, and each solver stops at its default tolerance."""
    script, strength = Path(__file__).with_name("pipeline.py"), options.penalties[0].split("=")[1]
    own = run(peers(options.folder), script, data, test, strength, *options.solvers)
    encoding, *fits, losses = map(json.loads, own.output.splitlines())
    width = f"{encoding['columns']:,} columns"
    show("pandas and OneHotEncoder alone", encoding["seconds"], encoding["peak"], width)
    for fit in fits:
        whole = encoding["seconds"] + fit["seconds"], max(encoding["peak"], fit["peak"])
        show(f"  with {fit['stage']}", *whole, f"log loss {losses[fit['stage']]:.5f}")


def encode(data: Path, test: Path, options: argparse.Namespace) -> None:
    types = dict.fromkeys(log.FIELDS, pa.string()) | dict.fromkeys(log.COUNTS, pa.float64())
    as_typed = csv.ConvertOptions(column_types=types, strings_can_be_null=True)

    def parse() -> None:
        csv.read_csv(data, convert_options=as_typed)
        pa.default_memory_pool().release_unused()

    calls = {
        "parse": parse,
        "load": lambda: sagapp.load_table(data, "click", hash_bits=options.bits),
    }
    with warnings.catch_warnings(action="ignore"):
        parsing, loading = fastest(calls, options.repeats).values()
    print(
        f"Arrow parses in {parsing:.2f} s and load_table takes {loading:.2f} s, so encoding costs "
        f"{loading / parsing - 1:.2f} times the parse",
        flush=True,
    )


def convert(data: Path, test: Path, options: argparse.Namespace) -> None:
    target = options.folder / "converted.npz"
    for rows in (options.rows // 10, options.rows):
        source, flags = log.written(options.folder, rows, 0), ("--label", "click", "-q")
        own = run(*SAGAPP, "convert", source, target, *flags, "--hash-bits", options.bits)
        show(f"sagapp convert, {rows:,} rows", own.seconds, own.peak)
        target.unlink()


def main() -> None:
    parts = {part.__name__: part for part in (train, vw, pandas, convert, encode)}
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("parts", nargs="*", default=list(parts))
    add("--rows", type=int, default=5_000_000)
    add("--bits", type=int, default=22)
    add("--folder", type=Path, default=Path("build/tables"))
    add("--penalties", nargs="+", default=["l2=30"], help="times n; the first is also pandas's l2")
    add("--solvers", nargs="+", default=["liblinear"], help="also newton-cg and lbfgs")
    add("--vw", nargs="+", default=["-l 0.5", "-l 0.25"], help="its flags, a set for each run")
    add("--repeats", type=int, default=2)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    data = log.written(options.folder, options.rows, 0)
    test = log.written(options.folder, TEST_ROWS, 1)
    print(f"{options.rows:,} rows in {data.stat().st_size / 1e9:.2f} GB", flush=True)
    for name in options.parts:
        parts[name](data, test, options)


if __name__ == "__main__":
    main()
