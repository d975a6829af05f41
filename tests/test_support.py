"""Every cell of the table of what goes together: each refusal is raised, and the rest is right."""

import itertools

import jax
import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from scipy.special import softmax

import sagapp_jax as sagapp
from benchmarks.datasets import write_libsvm
from sagapp_jax import _support as support
from sagapp_jax._data import rows
from sagapp_jax._files.convert import convert
from tests.conftest import CHECKOUT

pytestmark = pytest.mark.usefixtures("x64", "native")
RNG, L2 = np.random.default_rng(0), 0.05
X = RNG.normal(size=(60, 4)) * (RNG.random((60, 4)) < 0.7)
CLASSES = np.argmax(X[:, :3] + RNG.gumbel(size=(60, 3)), axis=1)
# Several processes have their test in tests/mesh. A group of one feature is optional.
CHOICES = [
    [f for f in group if f is not support.PROCESSES] + [None] * (len(group) == 1)
    for group in support.GROUPS
]


def pairs(call):
    return set(itertools.combinations(filter(None, call), 2))


def calls():
    """Few calls that have every allowed pair between them, and one for each refused pair."""
    refused = {frozenset(pair) for pair in support.CONFLICTS}
    by_faults = {}
    for call in itertools.product(*CHOICES):
        by_faults.setdefault(frozenset(refused & {*map(frozenset, pairs(call))}), []).append(call)
    allowed = by_faults.pop(frozenset())
    lacking, chosen = set().union(*map(pairs, allowed)), []
    cells = set().union(*map(pairs, itertools.product(*CHOICES)))
    assert {*map(frozenset, cells - lacking)} <= refused, "a cell says yes, but no call can have it"
    while lacking:
        chosen.append(max(allowed, key=lambda call: len(pairs(call) & lacking)))
        lacking -= pairs(chosen[-1])
    faulty = {
        pair: min(((len(k), v[-1]) for k, v in by_faults.items() if frozenset(pair) in k), key=str)[
            1
        ]
        for pair in support.CONFLICTS
        if support.PROCESSES not in pair
    }
    return chosen, faulty


ALLOWED, REFUSED = calls()


def name(call):
    return "+".join(feature.heading for feature in call if feature)


def optimum(classes, l2):
    """The weights, from SciPy. With one class of margins, the other's are zero."""
    y = np.eye(3)[CLASSES] if classes else np.eye(2)[np.int32(CLASSES > 0)]

    def gradient(flat):
        w = flat.reshape(4, -1)
        z = X @ w if classes else np.hstack([np.zeros((60, 1)), X @ w])
        return (X.T @ (softmax(z, axis=1) - y)[:, -w.shape[1] :] / 60 + l2 * w).ravel()

    return scipy.optimize.fsolve(gradient, np.zeros(12 if classes else 4)).reshape(4, *classes)


def fit(call, folder, monkeypatch):
    """The weights and, under a transformation, their slope by l2."""
    loss = "multinomial" if support.MULTINOMIAL in call else "logistic"
    y = CLASSES if loss == "multinomial" else np.where(CLASSES > 0, 1.0, -1.0)
    if support.OWN_LOSS in call:
        loss = lambda z, y: jax.nn.softplus(-y * z)  # noqa: E731
    data, mesh = X, jax.sharding.Mesh(jax.devices(), "rows") if support.MESH in call else None
    if support.BLOCKS in call:
        write_libsvm(folder / "text", sp.csr_matrix(X), y)
        convert([folder / "text"], data := folder / "data")
        monkeypatch.setattr(rows, "MAX_ENTRIES", 1)
    problem = sagapp.make_problem(data, y, loss=loss, mesh=mesh)
    assert set(problem.features) <= set(call)
    methods = {support.AUTO: sagapp.auto, support.NAMED: sagapp.saga_plus_plus}

    def weights(l2):
        return sagapp.solve(
            problem.with_penalty(l2=l2),
            methods.get(call[1], sagapp.prox_newton)(),
            tol=1e-12,
            backend="native" if support.NATIVE in call else "jax",
            batch_size=4 if support.BATCHES in call else None,
            checkpoint=folder / "run" if support.CHECKPOINT in call else None,
        ).w

    if support.TRANSFORMED in call:
        return jax.jit(lambda l2: jax.jvp(weights, (l2,), (1.0,)))(L2)
    return weights(L2), None


@pytest.mark.long
@pytest.mark.parametrize("call", ALLOWED, ids=name)
def test_what_goes_together_finds_the_optimum(call, tmp_path, monkeypatch):
    w, slope = fit(call, tmp_path, monkeypatch)
    np.testing.assert_allclose(w, optimum(w.shape[1:], L2), atol=1e-5)
    if slope is not None:
        low, high = (optimum(w.shape[1:], L2 + step) for step in (-1e-4, 1e-4))
        np.testing.assert_allclose(slope, (high - low) / 2e-4, atol=2e-3)


@pytest.mark.parametrize("pair", REFUSED, ids=name)
def test_what_does_not_is_refused_with_its_reason(pair, tmp_path, monkeypatch):
    with pytest.raises((TypeError, ValueError), match="does not go with") as caught:
        fit(REFUSED[pair], tmp_path, monkeypatch)
    assert support.CONFLICTS[pair] in str(caught.value)


def test_the_manual_shows_the_table():
    page = (CHECKOUT / "docs" / "support.md").read_text(encoding="utf-8")
    assert support.markdown() in page, f"put this in docs/support.md:\n{support.markdown()}"
