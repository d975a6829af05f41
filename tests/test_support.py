"""Every cell of the table of what goes together: each refusal is raised, and the rest is right."""

import itertools

import jax
import numpy as np
import pytest
import scipy.sparse as sp

import sagapp_jax as sagapp
from benchmarks.datasets import write_libsvm
from sagapp_jax._data import rows
from sagapp_jax._files.convert import convert
from sagapp_jax._rules import support
from tests.conftest import CHECKOUT
from tests.differential.blocks import Kind
from tests.differential.case import Case
from tests.differential.optimum import optimum

pytestmark = pytest.mark.usefixtures("x64", "native")
RNG, L2 = np.random.default_rng(0), 0.05
X = RNG.normal(size=(60, 4)) * (RNG.random((60, 4)) < 0.7)
CLASSES = np.argmax(X[:, :3] + RNG.gumbel(size=(60, 3)), axis=1)
OFFSET = RNG.normal(0, 0.3, (60, 3))
# Several processes have their test in tests/mesh. The groups after the fourth are optional.
CHOICES = [
    [f for f in group if f is not support.PROCESSES] + [None] * (k > 3)
    for k, group in enumerate(support.GROUPS)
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


def model(call):
    """The loss and the labels."""
    if support.MULTINOMIAL in call:
        return "multinomial", CLASSES
    if support.TARGETS in call:
        return "squared", np.eye(3)[CLASSES]
    return "hinge" if support.KINKED in call else "logistic", np.where(CLASSES > 0, 1.0, -1.0)


def expected(call, l2):
    """The weights, from the reference of the differential tests."""
    loss, y = model(call)
    kind = Kind("solve", loss, classes=3 if loss in ("multinomial", "squared") else None)
    w = optimum(Case(kind, X, y, l2=l2, offset=offset(call), **groups(call))).w.astype(float)
    return w if kind.classes else w[:, 0]


def offset(call):
    return OFFSET if {support.MULTINOMIAL, support.TARGETS} & {*call} else OFFSET[:, 0]


def groups(call):
    return {"groups": np.array([0, 1, 0, 2]), "group_l1": 0.02} if support.GROUPED in call else {}


def fit(call, folder, monkeypatch):
    """The weights and, if it is asked for, their slope by l2."""
    loss, y = model(call)
    if support.OWN_LOSS in call:
        loss = lambda z, y: jax.nn.softplus(-y * z)  # noqa: E731
    data, mesh = X, jax.sharding.Mesh(jax.devices(), "rows") if support.MESH in call else None
    if support.BLOCKS in call:
        write_libsvm(folder / "text", sp.csr_matrix(X), CLASSES)
        convert([folder / "text"], data := folder / "data")
        monkeypatch.setattr(rows, "MAX_ENTRIES", 1)
    problem = sagapp.make_problem(
        data, y, loss=loss, mesh=mesh, offset=offset(call), **groups(call)
    )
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

    if support.DERIVATIVE in call:
        return jax.jit(lambda l2: jax.jvp(weights, (l2,), (1.0,)))(L2)
    return (jax.jit(weights) if support.TRANSFORMED in call else weights)(L2), None


@pytest.mark.long
@pytest.mark.parametrize("call", ALLOWED, ids=name)
def test_what_goes_together_finds_the_optimum(call, tmp_path, monkeypatch):
    w, slope = fit(call, tmp_path, monkeypatch)
    np.testing.assert_allclose(w, expected(call, L2), atol=1e-5)
    if slope is not None:
        low, high = (expected(call, L2 + step) for step in (-1e-4, 1e-4))
        np.testing.assert_allclose(slope, (high - low) / 2e-4, atol=2e-3)


@pytest.mark.parametrize("pair", REFUSED, ids=name)
def test_what_does_not_is_refused_with_its_reason(pair, tmp_path, monkeypatch):
    with pytest.raises((TypeError, ValueError), match="does not go with") as caught:
        fit(REFUSED[pair], tmp_path, monkeypatch)
    assert support.CONFLICTS[pair] in str(caught.value)


def markdown():
    """The table, and the reason for each refusal."""
    rows, columns = sum(support.GROUPS[:3], ()), sum(support.GROUPS[1:], ())

    def cell(row, column):
        if any(row in group and column in group for group in support.GROUPS):
            return ""
        return "**no**" if {(row, column), (column, row)} & support.CONFLICTS.keys() else "yes"

    lines = [["", *(row.heading for row in rows)], ["---"] * (1 + len(rows))]
    lines += [[column.heading, *(cell(row, column) for row in rows)] for column in columns]
    lines += [[], ["Refused", "Why"], ["---"] * 2]
    lines += [
        [f"{a.heading} with {b.heading}", f"{why}."] for (a, b), why in support.CONFLICTS.items()
    ]
    return "\n".join(f"| {' | '.join(line)} |" if line else "" for line in lines)


def test_the_manual_shows_the_table():
    page = (CHECKOUT / "docs" / "support.md").read_text(encoding="utf-8")
    assert markdown() in page, f"put this in docs/support.md:\n{markdown()}"
