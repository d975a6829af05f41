"""`make_problem`: checks the user's model and data, and converts them once."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse as sp
from jax import Array
from jax.typing import ArrayLike

from sagapp_jax._data import casts, held, layout, load, on_devices
from sagapp_jax._data.convert import given_and_home, to_home, working_dtype
from sagapp_jax._data.rows import check_shape
from sagapp_jax._data.spreads import spreads
from sagapp_jax._problem import centring, collinear, placement, samples, spread
from sagapp_jax._problem.losses import make_loss, own
from sagapp_jax._problem.penalties.make import Wanted
from sagapp_jax._problem.problem import Problem
from sagapp_jax._rules import checks, limits, losses, support
from sagapp_jax._system import forks, ram
from sagapp_jax._tables.inputs import as_matrix
from sagapp_jax._tracing import meshes


@placement.without_mesh()
def make_problem(
    X: Any,
    y: ArrayLike | str | None = None,
    *,
    loss: str | Callable[[Array, Array], Array] = "logistic",
    l1: ArrayLike = 0.0,
    l2: ArrayLike = 0.0,
    num_classes: int | None = None,
    sample_weight: ArrayLike | None = None,
    fit_intercept: bool = False,
    class_weight: Mapping[Any, float] | str | None = None,
    penalty_factor: ArrayLike | None = None,
    positive: bool = False,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    groups: ArrayLike | None = None,
    group_l1: ArrayLike | None = None,
    standardize: bool | ArrayLike = False,
    offset: ArrayLike | None = None,
    huber_delta: float | None = None,
    tweedie_power: float | None = None,
    quantile: float | None = None,
    epsilon: float | None = None,
    mesh: jax.sharding.Mesh | jax.sharding.NamedSharding | None = None,
    memory: int | str | None = None,
    copy: bool = True,
) -> Problem:
    """Builds F(w, b) = Σ sᵢ·ℓ(xᵢ·w + b + offsetᵢ, yᵢ) / Σ sᵢ + the penalty.

    The penalty is Σ pⱼ·(l1·|wⱼ| + (l2 / 2)·wⱼ²), plus group_l1·√size·‖w_g‖₂ for each group g.

    Any array argument may be traced. Bad values in a traced one cannot raise an error, so `solve`
    reports them as `Status.INVALID_INPUT`.

    Args:
        X: The n × d matrix: BCOO, BCSR, any SciPy sparse format, or dense. A JAX array of floats
            is held as it is, on its device, and any other X is copied once. It sets the dtype of
            the work: float32 for float32, bfloat16 and float16, while float64 needs JAX's x64
            mode. A column, label or offset whose differences float32 would round away is refused.
            X may also be the path of a file from `sagapp convert`, a `Table`, or a table of pandas,
            Polars or Arrow, which is encoded as `load_table` does it.
        y: n labels or the name of a table's column, by default the file's or the `Table`'s. For a
            binary loss any two values do, and the greater is positive. For the multinomial loss the
            K classes are `np.unique(y)`, unless `num_classes` is given. For the squared loss it may
            be n × K, and then w is d × K.
        loss: For two classes, "logistic", "squared_hinge" or "hinge". For K, "multinomial", with a
            d × K w and K intercepts that sum to zero. For numbers, "squared", "huber", "quantile",
            "epsilon_insensitive" or "squared_epsilon_insensitive", or with the mean exp(z),
            "poisson", "gamma" or "tweedie". For shares from 0 to 1, with the trials as weights,
            "binomial". The manual has their formulas. It may also be a JAX function of one margin
            z and one label y that is smooth, convex and never negative.
        l1: The strength of the ℓ1 penalty.
        l2: The strength of the ℓ2 penalty.
        num_classes: K, for the multinomial loss. The labels are then 0 to K − 1, some classes may
            be absent, and y may be traced.
        sample_weight: n weights sᵢ ≥ 0, by default all one, or a converted table's own.
        fit_intercept: Whether to fit b, which is never penalised. Otherwise it is zero.
        class_weight: Multiplies sᵢ: a dict by label, or "balanced" to give each class the same sum.
        penalty_factor: d factors pⱼ ≥ 0, all one by default. Zero frees a column of l1 and l2.
        positive: Whether the weights w must not be negative.
        bounds: The least and the greatest value of w, each one number or d. An infinity or None is
            no bound. They do not bind the intercept.
        groups: d integer labels, in any order. By default each column is a group of its own, which
            with K classes or targets gives them one support.
        group_l1: The strength of the group penalty.
        standardize: Whether the penalty acts on σⱼ·wⱼ, where σⱼ is the column's weighted standard
            deviation. X is not changed, and w and its bounds stay in X's units. Given d booleans,
            it does so for those columns, and σⱼ is one for the rest.
        offset: n numbers, or n × K, to add to the margins, such as the logarithm of an exposure.
            By default a converted table's own.
        huber_delta: The residual beyond which the Huber loss is linear, by default one.
        tweedie_power: From 1 (Poisson) to 2 (Gamma), by default 1.5.
        quantile: The one to predict, by default 0.5.
        epsilon: The residual within which an ε-insensitive loss is zero, by default 0.1.
        mesh: Shards the rows over these devices or, given a `NamedSharding`, over the axes that it
            names first. By default an X whose rows are sharded stays on its devices. With several
            processes, each passes that X, or its own rows, or one file of which it reads a share.
        memory: The most that a file's rows may take, in bytes or as in "2G". A larger file stays on
            disk, and `solve` streams it. By default, about two thirds of the machine's memory.
        copy: If false, a NumPy X may be held as it is, and must then not change while the problem
            is in use. That saves time and memory for the squared loss on a tall float64 table.

    >>> make_problem([[1.0, 0.0], [0.0, 2.0], [1.0, 1.0]], [0, 1, 1], l1=0.01).shape
    (3, 2)
    """
    forks.check_not_forked()
    options = {"huber_delta": huber_delta, "tweedie_power": tweedie_power}
    chosen: Any = make_loss(loss, **options, quantile=quantile, epsilon=epsilon)
    kind = losses.labels_of(chosen.name)
    has_classes, count = kind != losses.NUMBERS, samples.class_count(num_classes, chosen)
    if class_weight is not None and not has_classes:
        raise ValueError(f"class_weight needs a loss with classes, not the {chosen.name} loss")
    terms = l1, l2, penalty_factor, bool(positive), bounds, groups, group_l1
    scaled = np.asarray(standardize, bool)
    penalty, fit_intercept = Wanted(*terms, scaled), bool(fit_intercept)
    X, y, names = as_matrix(X, y)
    if y is None and not load.is_file(X):
        raise TypeError("make_problem needs the labels y, unless X is a converted file")
    if memory is not None and (mesh is not None or not load.is_file(X)):
        raise ValueError("memory is a budget for a file from `sagapp convert`, with no mesh")
    if load.is_file(X):
        X = load.opened(X)
        y = X.extra("targets") if y is None else y
        sample_weight = X.extra("weights") if sample_weight is None else sample_weight
        offset = X.extra("offsets") if offset is None else offset
    y, sample_weight, offset = map(on_devices.at_hand, (y, sample_weight, offset))
    if (devices := layout.chosen(mesh, X)) and not layout.is_on_devices(X):
        data = spread.Data(X, y, sample_weight, class_weight, offset, names, count)
        return spread.make_problem(data, chosen, penalty, fit_intercept, devices)
    rows: Any
    if load.is_file(X):
        rows, own_labels = load.load(X, memory)
        y = own_labels if y is None else y
    elif devices:
        check_shape(X.shape)
        rows = jax.ShapeDtypeStruct(X.shape, working_dtype(X.dtype))
        held.check_values(X, rows.dtype)
    else:
        borrow = not copy and isinstance(X, np.ndarray) and X.ndim == 2
        borrow = borrow and limits.suits_gram(chosen.name, *X.shape)
        X, rows = given_and_home(X if held.is_held(X) else on_devices.at_hand(X), borrow=borrow)
    (n, d), dtype = rows.shape, rows.dtype
    weights, given = samples.raw_weights(sample_weight, n, dtype), (y, offset)
    if kind == losses.TWO_CLASSES:
        labels = samples.signs(y, n, dtype)
    elif has_classes:
        labels, classes = samples.class_numbers(y, n, dtype, count)
        chosen = dataclasses.replace(chosen, classes=classes)
    else:
        chosen, labels, offset = samples.numbers(chosen, y, offset, n, dtype)
    offset = samples.offsets(offset, (n, *chosen.margin_shape), dtype)
    samples.check_casts(chosen, X, *given, weights, dtype, names)
    ram.check_fit((n // devices.count if devices else n, d), dtype, *chosen.margin_shape)
    if class_weight is not None:
        weights = samples.class_weighted(weights, class_weight, y, n, count=count)
    weights = samples.with_mean_one(weights, dtype)
    if has_classes and fit_intercept and not checks.is_traced(labels, weights):
        samples.check_both_classes_count(labels, weights)
    smoothness = chosen.typical_curvature(labels, weights, offset)
    if isinstance(chosen, own.OwnLoss):
        labels, smoothness = own.probe(chosen, labels)
    if chosen.name in losses.LINKED and not checks.is_traced(labels, weights):
        ends = samples.off_the_ends(chosen.name, labels, weights)
        samples.check_off_the_ends(fit_intercept, ends)
    blank: Any = None
    problem = Problem(
        rows, labels, weights, blank, chosen, fit_intercept, smoothness, offset=offset
    )
    problem, scales = centring.with_centres(problem, X, *given), None
    at_hand = (isinstance(X, np.ndarray | Array) or sp.issparse(X)) and not devices
    if dtype == np.float32 and at_hand and not checks.is_traced(X, weights):
        problem = problem.replace(collinear=collinear.find(X, dtype, weights, fit_intercept))
    if scaled.any() and devices:
        scales = on_devices.at_hand(_spreads_on_devices(X, weights, fit_intercept=fit_intercept))
    elif scaled.any():
        exact = problem.centred().rows if casts.may_round(X, dtype) else rows
        scales = spreads(exact, X, weights, fit_intercept, wanted=scaled)
    problem = problem.replace(penalty=penalty.made(d, dtype, chosen.margin_shape, scales))
    if count and checks.is_traced(labels):  # The loss takes a label of NaN for some other class.
        labels, weights = (
            jnp.nan_to_num(labels),
            jnp.where(jnp.isnan(labels).any(), jnp.nan, weights),
        )
        problem = problem.replace(labels=labels, weights=weights)
    if devices:
        by_row = labels, weights, offset
        rows, (labels, weights, offset) = on_devices.shards(X, dtype, by_row, devices)
        problem = problem.replace(rows=rows, labels=labels, weights=weights, offset=offset)
    support.check(*problem.features)
    return problem if devices else placement.kept(problem)


@meshes.anywhere
def _spreads_on_devices(X: Array, weights: Array, fit_intercept: bool) -> Array:
    return spreads(to_home(X), None, weights, fit_intercept)
