import pytest

import sagapp_jax as sagapp
from sagapp_jax._methods.tuning import Tuning
from sagapp_jax._solve.auto import Auto


@pytest.fixture(params=["native-default", "native-sweeps", "jax-sweeps", "native-saga++"])
def fit(request, x64):
    """Solves a `Case`, by default, by sweeps alone on each back end, and with a named method."""
    backend, name = request.param.split("-")
    if backend == "native":
        request.getfixturevalue("native")
    method = {"sweeps": Auto(Tuning(newton=False)), "saga++": sagapp.saga_plus_plus()}.get(name)

    def solve(case, dtype=float, **options):
        return sagapp.solve(case.problem(dtype), method, backend=backend, **options)

    return solve
