"""Refuses a derivative that there is no rule for, such as the second of `solve`.

The guard is a primitive, since JAX may drop a `custom_jvp` when it splits a program.
"""

from typing import Any, NoReturn

import jax
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from sagapp_jax._rules import checks


def guarded(value: Array, inputs: Any, refusal: str) -> Array:
    """`value` as it is. It raises the `refusal` under any derivative that reaches the `inputs`.

    They do not pass through it, or `scan` and `jit` would keep copies of X for the backward pass.
    """
    # `scan` moves what depends only on its constants out of the loop. An input's own guard moves
    # too, and so still comes before the kernels that read it.
    traced = filter(checks.is_traced, jax.tree.leaves(inputs))
    marks = [_guard.bind(np.False_, x, refusal=refusal) for x in traced]
    return _guard.bind(value, *marks, refusal=refusal)


def _refuse(*_: Any, refusal: str) -> NoReturn:
    raise TypeError(refusal)


def _batched(operands: Any, axes: Any, refusal: str) -> tuple[Array, Any]:
    return _guard.bind(*operands, refusal=refusal), axes[0]


_guard = Primitive("sagapp_first_order")
_guard.def_impl(lambda value, *_, refusal: value)
_guard.def_abstract_eval(lambda value, *_, refusal: value)
mlir.register_lowering(_guard, lambda _, value, *inputs, refusal: [value])
batching.primitive_batchers[_guard] = _batched
ad.primitive_jvps[_guard] = _refuse  # JAX skips the rule if every tangent is a symbolic zero.
