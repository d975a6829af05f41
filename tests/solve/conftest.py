import pytest

import sagapp_jax as sagapp


@pytest.fixture(params=["native-default", "jax-default", "native-saga++"])
def fit(request, x64):
    """Solves a `Case`, on each back end by default and with a named method."""
    backend, name = request.param.split("-")
    if backend == "native":
        request.getfixturevalue("native")
    method = None if name == "default" else sagapp.saga_plus_plus()

    def solve(case, dtype=float, **options):
        return sagapp.solve(case.problem(dtype), method, backend=backend, **options)

    return solve
