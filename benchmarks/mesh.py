"""The epochs that eight CPU devices take, against those of one, to the default certificate."""

import argparse
from pathlib import Path

import jax

import sagapp_jax as sagapp
from benchmarks.race import catalogue
from benchmarks.workloads import REAL_DATA

WORKLOADS = """credit_default-raw/l1 a9a-raw/l1 w8a-raw/l1 w8a-raw/l2 rcv1_small-raw/l1
    rcv1_small-raw/l2 news20-tfidf/l2 flights-raw/l1-2.5 flights-raw/l2 avazu-300k/l1-2.5"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", default=WORKLOADS.split(), help="of the race")
    parser.add_argument("--devices", type=int, default=8)
    parser.add_argument("--keys", type=int, default=3, help="the epochs are their means")
    parser.add_argument("--data", type=Path, default=REAL_DATA, help="the folder of real data")
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", args.devices)
    for name in args.workloads:
        X, y, options = catalogue.load(name, args.data)
        means = []
        for mesh in None, jax.make_mesh((args.devices,), ("rows",)):
            problem = sagapp.make_problem(X, y, mesh=mesh, **options)
            keys = map(jax.random.key, range(args.keys))
            ends = [sagapp.solve(problem, threads=1, key=key) for key in keys]
            assert all(end.converged for end in ends), ends
            means.append(sum(float(end.epochs) for end in ends) / args.keys)
        print(
            f"| {name} | {means[0]:.1f} | {means[1]:.1f} | {means[1] / means[0]:.2f} |", flush=True
        )


if __name__ == "__main__":
    main()
