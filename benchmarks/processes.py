"""Two processes on loopback against one, each on one core, to the same duality gap."""

import argparse
import json
import multiprocessing
import os
import socket
from typing import Any

import numpy as np

from benchmarks import datasets, measure


def _work(args: Any, X: Any, y: np.ndarray, rank: int, count: int, address: str, out: Any) -> None:
    os.sched_setaffinity(0, [sorted(os.sched_getaffinity(0))[rank]])
    if not args.preempt:
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    import jax

    import sagapp_jax as sagapp

    jax.config.update("jax_enable_x64", True)
    mesh, l1 = None, 2.5 / y.size
    if count > 1:
        options: Any = {
            "coordinator_bind_address": address,
            "cluster_detection_method": "deactivate",
        }
        jax.distributed.initialize(address, count, rank, **options)
        mesh = jax.sharding.Mesh(jax.devices(), "rows")
    own = slice(rank * y.size // count, (rank + 1) * y.size // count)
    X, y = X[own], y[own]

    def fit(seed: int) -> dict[str, float]:
        problem, setting_up = measure.timed(lambda: sagapp.make_problem(X, y, l1=l1, mesh=mesh))
        options: Any = {"tol": args.tol, "threads": 1, "key": jax.random.key(seed), "trace": True}
        end, solving = measure.timed(lambda: sagapp.solve(problem, **options))
        assert end.converged, end
        found = {name: float(getattr(end, name)) for name in ("epochs", "objective", "gap")}
        return {"solve": solving, "make_problem": setting_up, "rounds": len(end.trace.gap)} | found

    def all_reduce() -> float:
        """The time to add up one vector of the weights' length."""
        split, whole = jax.sharding.PartitionSpec("rows"), jax.sharding.PartitionSpec()
        add = jax.shard_map(
            lambda x: jax.lax.psum(x, "rows"), mesh=mesh, in_specs=split, out_specs=whole
        )
        add, vectors = (
            jax.jit(add),
            jax.device_put(np.ones(count * X.shape[1]), jax.NamedSharding(mesh, split)),
        )
        return min(measure.timed(lambda: add(vectors).block_until_ready())[1] for _ in range(5))

    first, *later = (fit(seed) for seed in (0, *range(args.keys)))
    means = {name: np.mean([each[name] for each in later]) for name in first}
    means["all_reduce"] = all_reduce() if mesh else 0
    if rank == 0:
        out.send(means | {"compiling": first["solve"] - later[0]["solve"]})
    if count > 1:
        jax.distributed.shutdown()


def _run(args: Any, X: Any, y: np.ndarray, count: int) -> dict[str, float]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    workers = [
        context.Process(target=_work, args=(args, X, y, rank, count, address, sender))
        for rank in range(count)
    ]
    for worker in workers:
        worker.start()
    sender.close()
    result = receiver.recv()
    for worker in workers:
        worker.join()
    return result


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
    parser.add_argument("--keys", type=int, default=3, help="the times are their means")
    args = parser.parse_args()
    for data in [args.only] if args.only else DATA:
        X, y = DATA[data]()
        if args.sorted:
            order = np.argsort(y, kind="stable")
            X, y = X[order], y[order]
        one, two = (_run(args, X, y, count) for count in (1, 2))
        for name, result in ("one process", one), ("two processes", two):
            print(
                f"{data}, {name}: {json.dumps({k: float(f'{x:.6g}') for k, x in result.items()})}"
            )
        whole = [each["solve"] + each["make_problem"] for each in (one, two)]
        work = one["solve"] * two["epochs"] / one["epochs"] / 2
        print(f"The cost model predicts {work + 2 * two['rounds'] * two['all_reduce']:.2f} s")
        gain = one["solve"] / two["solve"]
        print(f"Speed-up: {gain:.2f}, or {whole[0] / whole[1]:.2f} with set-up", flush=True)


if __name__ == "__main__":
    main()
