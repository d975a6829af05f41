import doctest
import importlib

import jax
import numpy as np
import pytest


def public(module):
    loaded = importlib.import_module(module)
    return {name: getattr(loaded, name) for name in sorted(loaded.__all__)}


# The tests of optax and theory run those modules' examples, compiled once.
EXAMPLES = [
    (module, name)
    for module in ("sagapp_jax", "sagapp_jax.sklearn", "sagapp_jax.plot")
    for name, thing in public(module).items()
    if ">>>" in thing.__doc__
]


@pytest.mark.parametrize(("module", "name"), EXAMPLES)
def test_the_examples_run(module, name, native, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = public(module) | {"jax": jax, "jnp": jax.numpy, "np": np}
    examples = doctest.DocTestParser().get_doctest(names[name].__doc__, names, name, None, 0)
    failed, tried = doctest.DocTestRunner(verbose=False).run(examples)
    assert tried and not failed
