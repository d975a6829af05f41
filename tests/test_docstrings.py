import doctest

import pytest

import sagapp_jax as sagapp

WITH_EXAMPLES = [name for name in sagapp.__all__ if ">>>" in getattr(sagapp, name).__doc__]


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_the_examples_run(name, native, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public, runner = getattr(sagapp, name), doctest.DocTestRunner(verbose=False)
    for examples in doctest.DocTestFinder().find(public, name):
        runner.run(examples)
    assert runner.tries > 0 and runner.failures == 0
