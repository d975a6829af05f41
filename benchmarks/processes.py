"""Two processes on loopback against one, each on one core, to the same duality gap.

The fits take turns in one run. A time is the least of the repeats, as a mean over the keys.
"""

import argparse
import multiprocessing
import os
import socket
from typing import Any

import numpy as np

from benchmarks import datasets, measure

_TRIPS = 50  # Of the loop that times an exchange.


def _exchange_seconds(mesh: Any, numbers: int) -> float:
    """The time for each device to send so many doubles."""
    import jax

    def swaps() -> jax.Array:
        mail = jax.numpy.ones((mesh.size, -(-numbers // mesh.size)))
        return jax.lax.fori_loop(0, _TRIPS, lambda _, x: jax.lax.all_to_all(x, "rows", 0, 0), mail)

    specs: Any = {"in_specs": (), "out_specs": jax.P("rows"), "check_vma": False}
    run = jax.jit(jax.shard_map(swaps, mesh=mesh, **specs))
    return min(measure.timed(lambda: run().block_until_ready())[1] for _ in range(4)) / _TRIPS


def _work(args: Any, name: str, X: Any, y: np.ndarray, rank: int, address: str) -> None:
    os.sched_setaffinity(0, [sorted(os.sched_getaffinity(0))[rank]])
    if not args.preempt:
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    import jax
    from jax.experimental.multihost_utils import process_allgather

    import sagapp_jax as sagapp
    from sagapp_jax._primitives import peers, sessions

    jax.config.update("jax_enable_x64", True)
    options: Any = {"coordinator_bind_address": address, "cluster_detection_method": "deactivate"}
    jax.distributed.initialize(address, 2, rank, **options)
    mesh, l1 = jax.sharding.Mesh(jax.devices(), "rows"), 2.5 / y.size
    own = slice(rank * y.size // 2, (rank + 1) * y.size // 2)

    def fit(data: Any, mesh: Any, seed: int) -> list[float]:
        """The seconds of set-up and of the fit, and its epochs, in the slower process."""
        found = [0.0] * 3
        if data is not None:
            problem, found[0] = measure.timed(lambda: sagapp.make_problem(*data, l1=l1, mesh=mesh))
            options: Any = {"tol": args.tol, "threads": 1, "key": jax.random.key(seed)}
            end, found[1] = measure.timed(lambda: sagapp.solve(problem, **options))
            assert end.converged, end
            found[2] = float(end.epochs)
        return process_allgather(np.array(found)).max(axis=0)

    # In the last, each fits all the rows alone, which shows how far two busy cores slow each other.
    ways = (None if rank else (X, y), None), ((X[own], y[own]), mesh), ((X, y), None)
    first = [fit(*way, 0) for way in ways]
    runs = [
        [[fit(*way, seed) for way in ways] for seed in range(args.keys)]
        for _ in range(args.repeats)
    ]
    one, two, apart = np.min(runs, axis=0).mean(axis=0)
    exchange = _exchange_seconds(mesh, sessions.MOST_MAIL)
    exchanges = two[2] * (peers.Peers(count=2).merges(y.size) + 3)
    cells = [
        name,
        *(f"{each[1]:.2f} ({each[2]:.1f})" for each in (one, two)),
        f"{one[1] / two[1]:.2f}",
        f"{2 * one[1] / apart[1]:.2f}",
        f"{(one[0] + one[1]) / (two[0] + two[1]):.2f}",
        f"{apart[1] * two[2] / one[2] / 2 + exchanges * exchange:.2f}",
        f"{1e3 * exchange:.2f}",
        f"{first[1][1] - two[1]:.1f}",
    ]
    if rank == 0:
        print(f"| {' | '.join(cells)} |", flush=True)
    jax.distributed.shutdown()


def _run(args: Any, name: str, X: Any, y: np.ndarray) -> None:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    context = multiprocessing.get_context("fork")
    workers = [context.Process(target=_work, args=(args, name, X, y, k, address)) for k in (0, 1)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    if any(worker.exitcode for worker in workers):
        raise SystemExit(f"a process failed on {name}")


def _dense_table(n: int, d: int) -> tuple[np.ndarray, np.ndarray]:
    """Correlated columns."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, d)) + rng.normal(size=(n, 10)) @ rng.normal(size=(10, d))
    return X, X @ rng.normal(size=d) / d**0.5 + rng.logistic(size=n) > 0


DATA = {
    "tall": lambda: datasets.click_log(2_000_000, 80_000),
    "wide": lambda: datasets.click_log(1_000_000, 1_000_000),
    "dense": lambda: _dense_table(250_000, 200),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=DATA, help="one of the generated data sets")
    parser.add_argument("--sorted", action="store_true", help="give each process its own labels")
    parser.add_argument("--preempt", action="store_true", help="leave out `chrt --batch`")
    parser.add_argument("--tol", type=float, default=1e-4)
    parser.add_argument("--keys", type=int, default=3)
    parser.add_argument("--repeats", type=int, default=3)
    args = parser.parse_args()
    print(
        "| Data | One, s (epochs) | Two, s (epochs) | Speed-up | Of two whole fits "
        "| With make_problem | Predicted, s | An exchange, ms | Compiling, s |",
        flush=True,
    )
    for name in [args.only] if args.only else DATA:
        X, y = DATA[name]()
        order = np.argsort(y, kind="stable") if args.sorted else slice(None)
        _run(args, name, X[order], y[order])


if __name__ == "__main__":
    main()
