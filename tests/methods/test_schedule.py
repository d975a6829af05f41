import jax
import numpy as np
import pytest

from sagapp_jax import saga, saga_plus_plus
from sagapp_jax._methods.schedule import LONGEST_RUN

COUNTERS = np.uint32([np.zeros(200_000), np.arange(200_000)])


def waits(method, n=100):
    plan = jax.jit(lambda schedule: schedule.plan(np.uint32([0, 5]), COUNTERS))
    return np.asarray(plan(method.schedule(n)))


@pytest.mark.parametrize("p", [1, 0.5, 0.01, 1e-7])
def test_the_share_of_full_passes_is_p(p):
    drawn = waits(saga_plus_plus(p=p))
    assert 1 / drawn.mean() == pytest.approx(p, rel=0.01)
    assert drawn.std() == pytest.approx(np.sqrt(1 - p) / p, rel=0.02)


def test_a_pass_too_far_off_is_put_off_at_the_right_rate():
    put_off = waits(saga_plus_plus(p=1 / LONGEST_RUN)) == -LONGEST_RUN
    assert put_off.mean() == pytest.approx(np.exp(-1), rel=0.02)


def test_the_fixed_schedule_has_the_papers_length():
    assert set(waits(saga_plus_plus(schedule="fixed"))) == {151}


def test_saga_plans_no_pass():
    assert set(waits(saga())) == {-LONGEST_RUN}


@pytest.mark.parametrize(
    ("name", "value"),
    [("p", -0.1), ("p", 2), ("p", np.nan), ("schedule", "x"), ("step_size", 0), ("step_size", [1])],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name} must"):
        saga_plus_plus(**{name: value})
