"""Shares the lanes of `vmap` among the devices of a mesh.

XLA cannot partition a call to C++, and would have every device take all its lanes. `shard_map` can,
but JAX refuses it the axes of a `vmap` that is being traced. So the call is a primitive, which
remembers how it was mapped until it is lowered.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir
from jax.sharding import NamedSharding, PartitionSpec

_Maps = tuple[tuple[int, tuple[int | None, ...]], ...]  # Each vmap's size and in_axes, inside out.


def call(kernel: Callable[..., Any], operands: Sequence[Any], results: Sequence[Any]) -> Any:
    """`kernel(*operands)`, whose `results` have the given shapes and dtypes."""
    if not (mesh := jax.sharding.get_abstract_mesh()).auto_axes:
        return kernel(*operands)
    return _mapped.bind(*operands, kernel=kernel, results=tuple(results), mesh=mesh, maps=())


def _types(*_: Any, kernel: Any, results: Any, mesh: Any, maps: _Maps) -> list[Any]:
    lanes, whole = [size for size, _ in reversed(maps)], NamedSharding(mesh, PartitionSpec())
    return [jax.core.ShapedArray((*lanes, *x.shape), x.dtype, sharding=whole) for x in results]


def _batch(axis: Any, operands: Any, dims: Any, *, maps: _Maps, **fixed: Any) -> tuple[Any, Any]:
    mapped = any(dim is not None for dim in dims)
    maps += ((axis.size, tuple(dims)),) if mapped else ()
    arrays = _mapped.bind(*operands, maps=maps, **fixed)
    return arrays, [0 if mapped else None] * len(arrays)


def _expanded(*operands: Array, kernel: Any, results: Any, mesh: Any, maps: _Maps) -> Any:
    """The outermost lanes are split over as many axes as divide them."""
    for _, dims in maps:
        kernel = jax.vmap(kernel, dims)
    lanes, dims = maps[-1] if maps else (1, (None,) * len(operands))
    axes: list[str] = []
    for axis in mesh.auto_axes:
        if maps and lanes % math.prod(mesh.shape[each] for each in (*axes, axis)) == 0:
            axes.append(axis)

    def split(dim: int | None) -> PartitionSpec:
        return (
            PartitionSpec(*[None] * dim, tuple(axes))
            if axes and dim is not None
            else PartitionSpec()
        )

    specs: Any = {"in_specs": tuple(map(split, dims)), "out_specs": split(0)}
    each = jax.shard_map(
        kernel, mesh=mesh, axis_names=set(mesh.auto_axes), check_vma=False, **specs
    )
    return each(*operands)


_mapped = Primitive("sagapp_mapped_kernel")
_mapped.multiple_results = True
_mapped.def_impl(_expanded)
_mapped.def_abstract_eval(_types)
batching.fancy_primitive_batchers[_mapped] = _batch
mlir.register_lowering(_mapped, mlir.lower_fun(_expanded))
