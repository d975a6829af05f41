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
    parser.add_argument("--data", type=Path, default=REAL_DATA, help="the folder of real data")
    args = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_num_cpu_devices", args.devices)
    for name in args.workloads:
        X, y, options = catalogue.load(name, args.data)
        ends = [
            sagapp.solve(sagapp.make_problem(X, y, mesh=mesh, **options), threads=1)
            for mesh in (None, jax.make_mesh((args.devices,), ("rows",)))
        ]
        epochs = (f"{end.epochs:.0f}{'' if end.converged else ', not converged'}" for end in ends)
        print(f"| {name} | {' | '.join(epochs)} |", flush=True)


if __name__ == "__main__":
    main()
