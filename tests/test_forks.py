import json
import multiprocessing

import pytest

pytestmark = pytest.mark.skipif(
    "fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork"
)

# Each job gives its answer or its error. One that hangs makes the script fail.
SCRIPT = """
import json, multiprocessing
X, y = [[-1.0], [0.0], [1.0]], [-1.0, 0.0, 1.0]

def fit():
    import sagapp_jax as sagapp
    problem = sagapp.make_problem(X, y, loss="squared", l1=0.1)
    return round(float(sagapp.solve(problem, tol=1e-6).w[0]), 2)

def use_jax():
    import jax.numpy as jnp
    return float(jnp.ones(3).sum())

def attempt(job):
    try:
        return eval(job)
    except RuntimeError as error:
        return str(error)

{parent}
with multiprocessing.get_context("fork").Pool(1) as pool:
    answers = pool.map_async(attempt, {jobs!r}).get(timeout=120)
print(json.dumps([*answers, {afterwards}]))
"""


@pytest.fixture
def forked(python):
    def run(parent, *jobs, afterwards="None"):
        child = python(SCRIPT.format(parent=parent, jobs=jobs, afterwards=afterwards))
        out, err = child.communicate(timeout=300)
        assert child.returncode == 0, err
        return json.loads(out)

    return run


def test_a_worker_forked_after_a_fit_is_refused_and_the_parent_goes_on(forked):
    parent = "import sagapp_jax as s; fit(); p = s.make_problem(X, y, loss='squared')"
    calls = ["solve(p)", "solve_path(p)", "l1_max(p)", "init(p)", "sklearn.Lasso().fit(X, y)"]
    *errors, own = forked(parent, "fit()", *(f"s.{call}" for call in calls), afterwards="fit()")
    assert ["spawn" in error for error in errors] == [True] * 6 and own == 0.85


@pytest.mark.parametrize("parent", ["use_jax()", "import sagapp_jax; use_jax()"])
def test_any_use_of_jax_before_the_fork_counts(forked, parent):
    assert "spawn" in forked(parent, "fit()")[0]


@pytest.mark.parametrize("parent", ["import jax", "from sagapp_jax import solve"])
def test_a_worker_forked_before_jax_has_started_fits(forked, parent):
    assert forked(parent, "use_jax()", "fit()") == [3, 0.85, None]
