"""`make_problem`: checks the user's model and data, and converts them once."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
from jax import Array
from jax.typing import ArrayLike

from sagapp_jax import _checks, _forks, _losses, _memory, _support
from sagapp_jax._data import load
from sagapp_jax._data.convert import to_home
from sagapp_jax._problem import centring, samples, spread
from sagapp_jax._problem.losses import make_loss, own
from sagapp_jax._problem.penalties.elastic_net import ElasticNet
from sagapp_jax._problem.problem import Problem


def make_problem(
    X: Any,
    y: ArrayLike | None = None,
    *,
    loss: str | Callable[[Array, Array], Array] = "logistic",
    l1: ArrayLike = 0.0,
    l2: ArrayLike = 0.0,
    sample_weight: ArrayLike | None = None,
    fit_intercept: bool = False,
    class_weight: Mapping[Any, float] | str | None = None,
    penalty_factor: ArrayLike | None = None,
    positive: bool = False,
    huber_delta: float | None = None,
    mesh: jax.sharding.Mesh | None = None,
    memory: int | str | None = None,
) -> Problem:
    """Builds F(w, b) = Σ sᵢ·ℓ(xᵢ·w + b, yᵢ) / Σ sᵢ + Σ pⱼ·(l1·|wⱼ| + (l2 / 2)·wⱼ²).

    Any array argument may be traced. Bad values in a traced one cannot raise an error, so `solve`
    reports them as `Status.INVALID_INPUT`.

    Args:
        X: The n × d matrix: BCOO, BCSR, any SciPy sparse format, or dense. It is copied once, and
            sets the dtype: float32 stays float32, and float64 needs JAX's x64 mode. It may
            also be the path of a file from `sagapp convert`.
        y: n labels, by default the file's. For a binary loss any two values do, and the greater is
            positive. For the multinomial loss the K classes are `np.unique(y)`, and y cannot be
            traced.
        loss: "logistic", log(1 + exp(−y·z)); "squared_hinge", max(0, 1 − y·z)²; "squared",
            (z − y)² / 2; "huber"; "multinomial", log Σₖ exp(zₖ) − z_y, for which w is d × K and b
            has K entries that sum to zero; or a JAX function of one margin z and one label y that
            is smooth, convex and never negative.
        l1: The strength of the ℓ1 penalty.
        l2: The strength of the ℓ2 penalty.
        sample_weight: n weights sᵢ ≥ 0, all one by default.
        fit_intercept: Whether to fit b, which is never penalised. Otherwise it is zero.
        class_weight: Multiplies sᵢ: a dict by label, or "balanced" to give each class the same sum.
        penalty_factor: d factors pⱼ ≥ 0, all one by default. Zero leaves a column unpenalised.
        positive: Whether the weights w must not be negative.
        huber_delta: The residual beyond which the Huber loss is linear, by default one.
        mesh: Shards the rows over these devices. With several processes, each calls this with its
            own rows, or with the same file, of which it reads only its share.
        memory: The most that a file's rows may take, in bytes or as in "2G". A larger file stays on
            disk, and `solve` streams it. By default, about two thirds of the machine's memory.

    >>> make_problem([[1.0, 0.0], [0.0, 2.0], [1.0, 1.0]], [0, 1, 1], l1=0.01).shape
    (3, 2)
    """
    _forks.check_not_forked()
    chosen: Any = make_loss(loss, huber_delta=huber_delta)
    kind = _losses.labels_of(chosen.name)
    has_classes = kind != _losses.NUMBERS
    if class_weight is not None and not has_classes:
        raise ValueError(f"class_weight needs a loss with classes, not the {chosen.name} loss")
    penalty = functools.partial(_penalty, l1, l2, penalty_factor, bool(positive))
    if y is None and not load.is_file(X):
        raise TypeError("make_problem needs the labels y, unless X is a converted file")
    if memory is not None and (mesh is not None or not load.is_file(X)):
        raise ValueError("memory is a budget for a file from `sagapp convert`, with no mesh")
    if mesh is not None:
        data = spread.Data(X, y, sample_weight, class_weight)
        return spread.make_problem(data, chosen, penalty, bool(fit_intercept), mesh)
    rows: Any
    if load.is_file(X):
        rows, own_labels = load.load(load.opened(X), memory)
        y = own_labels if y is None else y
    else:
        rows = to_home(X)
    (n, d), dtype = rows.shape, rows.dtype
    weights, smoothness = samples.raw_weights(sample_weight, n, dtype), None
    if kind == _losses.TWO_CLASSES:
        labels = samples.signs(y, n, dtype)
    elif has_classes:
        labels, count = samples.class_numbers(y, n, dtype)
        chosen = dataclasses.replace(chosen, classes=count)
    else:
        labels = _checks.finite_array("y", y, (n,), dtype)
    _memory.check_fit(rows.shape, dtype, *chosen.margin_shape)
    if class_weight is not None:
        weights = samples.class_weighted(weights, class_weight, y, n)
    weights = samples.with_mean_one(weights, dtype)
    if has_classes and fit_intercept and not _checks.is_traced(labels, weights):
        samples.check_both_classes_count(labels, weights)
    if isinstance(chosen, own.OwnLoss):
        labels, smoothness = own.probe(chosen, labels)
    net = penalty(d, dtype, chosen.margin_shape)
    problem = Problem(rows, labels, weights, net, chosen, bool(fit_intercept), smoothness)
    _support.check(*problem.features)
    problem = centring.with_centres(problem)
    if _checks.is_traced(problem):  # Placing all at once would give X a derivative of zeros.
        return jax.tree.map(functools.partial(jax.device_put, may_alias=True), problem)
    return jax.device_put(problem, may_alias=True)


def _penalty(
    l1: Any, l2: Any, factors: Any, positive: bool, d: int, dtype: Any, classes: tuple[int, ...]
) -> ElasticNet:
    if factors is not None:
        factors = _checks.non_negative_array("penalty_factor", factors, (d,), dtype)
        factors = factors[:, None] if classes else factors
    l1, l2 = _checks.non_negative("l1", l1, dtype), _checks.non_negative("l2", l2, dtype)
    return ElasticNet(l1, l2, factors, positive)
