import json

import jax
import numpy as np
import pytest

import sagapp_jax as sagapp
from tests.reference import Case

pytestmark = pytest.mark.usefixtures("x64")
KEY = np.uint32([0, 1])
SOLVE = """
import jax, sagapp_jax as sagapp
from tests.reference import Case
jax.config.update("jax_enable_x64", True)
problem = Case(l1=0.01).problem()
"""


def test_the_baseline_instructions_agree(native, python):
    script = SOLVE + "print(sagapp.solve(problem, backend='native', max_epochs=6).w.tolist())"
    child = python(script, SAGAPP_BASELINE_ISA="1")
    here = sagapp.solve(Case(l1=0.01).problem(), backend=native, max_epochs=6)
    assert np.any(here.w)
    np.testing.assert_allclose(json.loads(child.communicate(timeout=120)[0]), here.w, atol=1e-9)


@pytest.mark.parametrize("leaf", ["columns", "offsets", "value_offsets"])
@pytest.mark.parametrize("value", [10**4, 2**32 - 1])
def test_an_index_out_of_range_is_an_error(leaf, value, native):
    sound = Case(l1=0.01).problem()
    array = np.array(getattr(sound.rows, leaf))
    array[20] = value
    problem = sound.replace(rows=sound.rows.replace(**{leaf: jax.device_put(array)}))
    state = sagapp.init(sound, sagapp.saga(), backend=native).replace(problem=problem)
    for use in (
        lambda: sagapp.init(problem, sagapp.saga(), backend=native),
        lambda: sagapp.run(state, KEY, 1000),
        lambda: sagapp.run(state, KEY, 200, batch_size=5),
        lambda: sagapp.solve(problem, backend=native),
    ):
        with pytest.raises((jax.errors.JaxRuntimeError, ValueError), match="index out of range"):
            jax.block_until_ready(use())


def test_without_the_libraries_there_is_one_warning_and_the_right_answer(python, tmp_path):
    (tmp_path / "data").write_text("1 1:1\n")
    script = f"""{SOLVE}
sagapp.load_libsvm({str(tmp_path / "data")!r})
sagapp.solve(problem, max_epochs=1)
print(float(sagapp.solve(problem, tol=1e-9).objective))
sagapp.solve(problem, backend="native")
"""
    hide = "from sagapp_jax._system import libraries; libraries._folders = lambda: ()"
    out, err = python(hide + script, PYTHONWARNINGS="always").communicate(timeout=120)
    assert err.count("Warning") == err.count("slower plain JAX back end") == 1
    assert float(out) == pytest.approx(Case(l1=0.01).optimum(), abs=1e-9)
    assert "RuntimeError: the native back end is not built" in err
