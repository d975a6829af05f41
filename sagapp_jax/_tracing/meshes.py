"""Lets code that knows nothing of sharding run under any of JAX's ways to shard.

The solver's loops start from constants, whose types name no mesh axis, and JAX would refuse a carry
whose type changes. So inside them every explicit axis is automatic, and no value counts as varying.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.sharding import AxisType, ManualAxisType, NamedSharding, PartitionSpec

from sagapp_jax._tracing.programs import program

_Function = TypeVar("_Function", bound=Callable[..., Any])


def automatic(mesh: Any) -> Any:
    """The same mesh, concrete or abstract, with no explicit axis."""
    types = (AxisType.Auto if each == AxisType.Explicit else each for each in mesh.axis_types)
    return mesh.update(axis_types=tuple(types))


def around(tree: Any) -> Any:
    """The abstract mesh of the context, or else of some arrays. It may be empty."""
    if not (mesh := jax.sharding.get_abstract_mesh()).empty:
        return mesh
    arrays = [leaf for leaf in jax.tree.leaves(tree) if isinstance(leaf, jax.Array)]
    meshes = [jax.typeof(array).sharding.mesh for array in arrays]
    return max(meshes, key=lambda each: (len(each.explicit_axes), each.size), default=mesh)


def anywhere(function: _Function, home: Callable[..., Any] = lambda *_: None) -> _Function:
    """For a function of pytrees of arrays. Its results are whole on each device of the mesh.

    Its keyword arguments are static. `home` may find among the others the mesh that the results are
    to be on.
    """

    @functools.partial(program, static_argnames=("mesh", "static"))
    def on_mesh(args: Any, mesh: Any, static: Any) -> Any:
        arrays = jax.tree.leaves(args)
        varying = frozenset().union(*(jax.typeof(x).manual_axis_type.varying for x in arrays))
        if varying:
            args = jax.tree.map(
                lambda x: _retyped.bind(_varied(x, varying), varying=frozenset()), args
            )
        with jax.sharding.use_abstract_mesh(automatic(mesh)):
            results = function(*jax.tree.map(_loosened, args), **dict(static))
        if mesh.explicit_axes:
            results = jax.sharding.reshard(results, NamedSharding(mesh, PartitionSpec()))
        if varying:
            results = jax.tree.map(lambda x: _retyped.bind(x, varying=varying), results)
        return results

    @functools.wraps(function)
    def call(*args: Any, **static: Any) -> Any:
        mesh = home(*args) or around(args)
        return function(*args, **static) if mesh.empty else on_mesh(args, mesh, (*static.items(),))

    return call  # type: ignore[return-value]


def _loosened(x: Any) -> Any:
    if not jax.typeof(x).sharding.mesh.explicit_axes:
        return x
    return jax.sharding.reshard(x, PartitionSpec())


def _varied(x: Any, axes: frozenset[str]) -> Any:
    """Its transpose adds up the devices' cotangents."""
    missing = tuple(sorted(axes - jax.typeof(x).manual_axis_type.varying, key=str))
    return jax.lax.pcast(x, missing, to="varying") if missing else x


# The identity, which sets the axes of `shard_map` along which a value is said to vary. JAX itself
# can only add some. Taking them away is sound for code that runs no collective along them.
_retyped = Primitive("sagapp_retyped")
_retyped.def_impl(lambda x, varying: x)
_retyped.def_abstract_eval(
    lambda x, varying: x.update(manual_axis_type=ManualAxisType(varying=varying))
)
mlir.register_lowering(_retyped, lambda _, x, varying: [x])
batching.defvectorized(_retyped)
ad.deflinear2(
    _retyped,
    lambda cotangent, x, varying: [
        _retyped.bind(cotangent, varying=x.aval.manual_axis_type.varying)
    ],
)
