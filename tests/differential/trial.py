"""Runs seeds: makes each problem, fits it, and judges each result."""

import warnings
from typing import NamedTuple

import jax
from threadpoolctl import ThreadpoolController

from tests.differential import judge
from tests.differential.fronts import FRONTS
from tests.differential.generator import generate
from tests.differential.optimum import optimum

_POOLS = ThreadpoolController()


class Outcome(NamedTuple):
    """A path has one for each point."""

    seed: int
    front: str
    status: str
    description: str
    faults: list[str]

    def __str__(self):
        return "\n    ".join([f"{self.description}: {self.status}", *self.faults])


def run(seeds):
    return [outcome for seed in seeds for outcome in _outcomes(seed)]


def _outcomes(seed):
    case = generate(seed)
    front = case.kind.front
    x64 = not case.kind.narrowed and front not in ("estimator", "command")  # They turn it on.
    with _POOLS.limit(limits=1), jax.enable_x64(x64), warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            return [
                Outcome(seed, front, end.status, str(one), judge.faults(one, end, optimum(one)))
                for one, end in FRONTS[front](case)
            ]
        except Exception as error:
            if isinstance(error, ValueError) and case.kind.narrowed:
                found = judge.refusal_faults(case, str(error))
                return [Outcome(seed, front, "REFUSED", str(case), found)]
            return [Outcome(seed, front, "EXCEPTION", str(case), [repr(error)])]
