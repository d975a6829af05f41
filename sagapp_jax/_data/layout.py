"""Which devices share the rows."""

import dataclasses
import math
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from sagapp_jax._rules import checks
from sagapp_jax._tracing import meshes


@dataclasses.dataclass(frozen=True)
class Layout:
    """Rows are split over some axes of a mesh, and copied along the others."""

    home: Any  # The user's mesh, on which results go. It is abstract if X was traced.
    axes: tuple[str, ...]

    @property
    def mesh(self) -> Any:
        """On which the work is done."""
        return meshes.automatic(self.home)

    @property
    def count(self) -> int:
        """Of parts."""
        return math.prod(self.home.shape[axis] for axis in self.axes)

    @property
    def split(self) -> NamedSharding:
        return NamedSharding(self.mesh, PartitionSpec(self.axes))

    @property
    def is_multi_process(self) -> bool:
        return isinstance(self.home, Mesh) and self.home.is_multi_process

    def parts(self) -> list[int]:
        """The one that each device holds, in the mesh's order."""
        places = self.split.devices_indices_map((self.count,))
        return [places[device][0].start or 0 for device in self.home.devices.flat]

    def on_each(self, function: Any, in_specs: Any, out_specs: Any) -> Any:
        """`shard_map`, which leaves the other axes to XLA."""
        specs: Any = {"in_specs": in_specs, "out_specs": out_specs, "axis_names": set(self.axes)}
        return jax.shard_map(function, mesh=self.mesh, check_vma=False, **specs)


def is_on_devices(X: Any) -> bool:
    """Whether X is a dense array for a whole mesh, and not one process's rows."""
    return isinstance(X, jax.Array) and (checks.is_traced(X) or len(X.sharding.device_set) > 1)


def chosen(mesh: Any, X: Any) -> Layout | None:
    """From `make_problem`'s argument, or else from the way that X is sharded."""
    if mesh is None:
        if not is_on_devices(X):
            return None
        mesh = jax.typeof(X).sharding if checks.is_traced(X) else X.sharding
        if not (isinstance(mesh, NamedSharding) and any(tuple(mesh.spec)[:1])):
            return None
    if isinstance(mesh, Mesh):
        layout = Layout(mesh, mesh.axis_names)
    elif isinstance(mesh, NamedSharding):
        if not (axes := (*mesh.spec, None)[0]):
            raise ValueError(f"mesh must split the rows, but its spec is {mesh.spec}")
        layout = Layout(mesh.mesh, (axes,) if isinstance(axes, str) else tuple(axes))
    else:
        kind = type(mesh).__name__
        raise TypeError(f"mesh must be a jax.sharding.Mesh or a NamedSharding, not {kind}")
    if isinstance(layout.home, Mesh):
        processes = {device.process_index for device in np.ravel(layout.home.devices)}
        if processes != {jax.process_index()} and len(processes) < jax.process_count():
            raise ValueError("the mesh must have devices of every process, or of this one alone")
    return layout
