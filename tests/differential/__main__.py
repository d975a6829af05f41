"""Fits seeded random problems, and compares each result with an independent optimum."""

import argparse
import itertools
import multiprocessing
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

import tests.conftest  # noqa: F401  Its XLA flags shorten compilation.
from sagapp_jax._system.cpus import usable_cores
from tests.differential import trial
from tests.differential.blocks import MODELS_FROM, block_of


def _run(seeds, jobs):
    """Yields each block's outcomes. A block goes to one process, which compiles for it once."""
    blocks = [list(block) for _, block in itertools.groupby(seeds, block_of)]
    if min(jobs, len(blocks)) == 1:
        yield from map(trial.run, blocks)
        return
    with ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(trial.run, blocks)


def _positive(text):
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def main(argv=None):
    parser = argparse.ArgumentParser("python -m tests.differential", description=__doc__)
    parser.add_argument("--count", type=_positive, default=20_000, help="how many seeds to run")
    parser.add_argument(
        "--first",
        type=int,
        default=0,
        help=f"the first of them. From {MODELS_FROM} on they have every model",
    )
    parser.add_argument("--seed", type=int, nargs="+", help="run only these, and show each")
    parser.add_argument("--jobs", type=_positive, default=usable_cores(), help="processes")
    options = parser.parse_args(argv)
    seeds = options.seed or range(options.first, options.first + options.count)
    tally, failed = Counter(), set()
    for outcome in itertools.chain.from_iterable(_run(seeds, options.jobs)):
        tally[outcome.front, outcome.status] += 1
        if outcome.faults:
            failed.add(outcome.seed)
        if outcome.faults or options.seed:
            print(outcome, flush=True)
    for (front, status), count in sorted(tally.items()):
        print(f"{front:10} {status:19} {count:6}")
    print(f"{len(failed)} of {len(seeds)} seeds failed.", *sorted(failed))
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
