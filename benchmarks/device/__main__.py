"""Checks the plain JAX back end against the CPU, and times it, on JAX's default device.

It exits with status 1 if a fit disagrees.
"""

import argparse
from pathlib import Path

import jax

from benchmarks.device import agreement, log, table

_PARTS = "agreement", "log", "table"


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.device", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=_PARTS, default=_PARTS)
    parser.add_argument("--dtype", choices=["float32", "float64"], help="float32 on a TPU")
    parser.add_argument("--rows", type=int, default=1_000_000, help="and columns, of the click log")
    parser.add_argument("--batch-size", type=int, default=1024)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="the real tables")
    parser.add_argument("--tables", nargs="+", default=table.NAMES, help="as the race names them")
    parser.add_argument("--patience", type=float, default=20, help="a peer's most seconds")
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args(arguments)
    device = jax.devices()[0]
    dtype = args.dtype or ("float32" if device.platform == "tpu" else "float64")
    print(f"jax {jax.__version__} on {device.device_kind}, in {dtype}", flush=True)
    with jax.enable_x64(dtype == "float64"):
        if "log" in args.only:  # First, so that its compilation finds nothing ready.
            log.report(args.rows, args.batch_size, dtype, args.repeats)
        if "table" in args.only:
            for name, (X, y) in table.read(args.tables, args.data):
                table.report(name, X.astype(dtype), y, args.repeats, args.patience)
        return int("agreement" in args.only and not agreement.report(dtype))


if __name__ == "__main__":
    raise SystemExit(main())
