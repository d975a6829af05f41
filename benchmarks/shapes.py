"""How much a process grows over thousands of fits, each of another shape."""

import argparse
import time
from pathlib import Path

import jax
import numpy as np
import scipy.sparse as sp

import sagapp_jax as sagapp
from sagapp_jax.sklearn import LogisticRegression


def _usage() -> tuple[float, int]:
    """The resident megabytes, and the number of memory mappings."""
    status = Path("/proc/self/status").read_text().split("VmRSS:")[1]
    return int(status.split()[0]) / 1024, Path("/proc/self/maps").read_text().count("\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=5000)
    parser.add_argument("--rows", type=int, default=5000, help="the most in a fit")
    parser.add_argument("--columns", type=int, default=1000, help="the most in a fit")
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    rng, compiled = np.random.default_rng(0), []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, _, **__: compiled.append(event.endswith("backend_compile_duration"))
    )
    began, first, most = time.perf_counter(), None, (0.0, 0)
    for number in range(args.fits):
        n, d = (int(10 * (limit / 10) ** rng.random()) for limit in (args.rows, args.columns))
        X = sp.random_array((n, d), density=min(rng.uniform(2, 30) / d, 1), rng=rng, format="csr")
        y = rng.permutation(n) % 2
        if number % 2:
            LogisticRegression(l1_ratio=1).fit(X, y)
        else:
            sagapp.solve(sagapp.make_problem(X, y, l1=1 / n, fit_intercept=True))
        first, most = first or _usage(), tuple(map(max, most, _usage()))
    print(
        f"{args.fits} fits in {time.perf_counter() - began:.0f} s compiled {sum(compiled)} "
        f"programs. After the first, the process grew by at most {most[0] - first[0]:.0f} MB and "
        f"{most[1] - first[1]} mappings."
    )


if __name__ == "__main__":
    main()
