"""Times `load_libsvm` against scikit-learn's reader on a click log, and measures peak memory.

python -m benchmarks.reading [--rows N]
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

from benchmarks.datasets import click_log, write_libsvm
from sagapp_jax._files.libsvm import read_dataset

READERS = ("scikit-learn", "sagapp, one thread", "sagapp, all threads")


def _peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def _write(path: str, rows: int) -> None:
    write_libsvm(path, *click_log(rows, 1_000_000))


def _read(reader: str, path: str) -> tuple[float, int, int]:
    """Returns the seconds, the growth of peak memory, and the bytes of the result."""
    from sklearn.datasets import load_svmlight_file

    before, start = _peak_bytes(), time.perf_counter()
    if reader == "scikit-learn":
        X, y = load_svmlight_file(path)
    else:
        X, y, _ = read_dataset(path, threads=1 if reader == "sagapp, one thread" else None)
    seconds = time.perf_counter() - start
    size = X.data.nbytes + X.indices.nbytes + X.indptr.nbytes + y.nbytes
    return seconds, _peak_bytes() - before, size


def _in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """A process has one peak of memory, so each measurement needs its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3, help="the fastest run is reported")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "clicks.svm")
        _in_new_process(_write, str(path), options.rows)
        print(f"click log: {options.rows:,} rows, {path.stat().st_size / 1e6:.0f} MB of text")
        results = {
            reader: min(_in_new_process(_read, reader, str(path)) for _ in range(options.repeats))
            for reader in READERS
        }
    print(f"{'reader':<20}{'seconds':>9}{'speed-up':>10}{'peak MB':>9}{'result MB':>11}")
    for reader, (seconds, peak, size) in results.items():
        ratio = results["scikit-learn"][0] / seconds
        print(f"{reader:<20}{seconds:>9.3f}{ratio:>10.1f}{peak / 1e6:>9.0f}{size / 1e6:>11.0f}")


if __name__ == "__main__":
    main()
