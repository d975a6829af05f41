"""Refuses a second derivative of `solve`, whose rule for the first is not itself differentiable.

The guard is a primitive, since JAX may drop a `custom_jvp` when it splits a program.
"""

from typing import Any, NoReturn

import jax
import numpy as np
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

from sagapp_jax import _checks


def guarded(value: Array, inputs: Any) -> Array:
    """`value` as it is. It raises under any derivative whose variable reaches the `inputs`.

    They do not pass through it, or `scan` and `jit` would keep copies of X for the backward pass.
    """
    # `scan` moves what depends only on its constants out of the loop. An input's own guard moves
    # too, and so still comes before the kernels that read it.
    marks = [_guard.bind(np.False_, x) for x in jax.tree.leaves(inputs) if _checks.is_traced(x)]
    return _guard.bind(value, *marks)


def _refuse(*_: Any) -> NoReturn:
    raise TypeError(
        "solve has no second derivative, and two nested derivatives reach its problem. Take "
        "finite differences of the first, or hide the problem from one with jax.lax.stop_gradient"
    )


_guard = Primitive("sagapp_first_order")
_guard.def_impl(lambda value, *_: value)
_guard.def_abstract_eval(lambda value, *_: value)
mlir.register_lowering(_guard, lambda _, value, *inputs: [value])
batching.primitive_batchers[_guard] = lambda operands, axes: (_guard.bind(*operands), axes[0])
ad.primitive_jvps[_guard] = _refuse  # JAX skips the rule if every tangent is a symbolic zero.
