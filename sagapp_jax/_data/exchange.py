"""Messages between the processes of a mesh. Every process must make the same calls."""

import functools
import json
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

_Result = TypeVar("_Result")


def gather(message: Any, mesh: Mesh) -> list[Any]:
    """Returns the message of each process. It must suit JSON."""
    if not mesh.is_multi_process:
        return [message]
    text, copies = json.dumps(message).encode(), (jax.process_count(), 1)
    length = _all_to_all(np.full(copies, len(text), np.int32), mesh).max()
    text = text.ljust(-(-length // 1024) * 1024)  # Each new length would compile.
    texts = _all_to_all(np.tile(np.frombuffer(text, np.uint8), copies), mesh)
    return [json.loads(each.tobytes()) for each in texts]


def together(mesh: Mesh, work: Callable[[], _Result]) -> _Result:
    """A fault in one process raises in all of them, so that none waits for it."""
    error = None
    try:
        result = work()
    except Exception as caught:
        error = caught
    # One call for both outcomes: in jax 0.12, exchanges compiled from different lines never meet.
    faults = gather(None if error is None else str(error), mesh)
    if error is not None:
        raise error
    for process, fault in enumerate(faults):
        if fault is not None:
            raise ValueError(f"process {process} has bad input: {fault}")
    return result


def total(array: np.ndarray, mesh: Mesh) -> np.ndarray:
    """The sum over the processes."""
    if not mesh.is_multi_process:
        return array
    copies = np.tile(np.frombuffer(array.tobytes(), np.uint8), (jax.process_count(), 1))
    return np.frombuffer(_all_to_all(copies, mesh), array.dtype).reshape(-1, *array.shape).sum(0)


def deliver(parcels: Sequence[Sequence[np.ndarray]], mesh: Mesh) -> list[list[np.ndarray]]:
    """Sends each device of the mesh its parcel of vectors, whose dtypes all parcels share.

    Returns for each of this process's devices what it got, joined vector by vector.
    """
    if not mesh.is_multi_process:
        return [list(parcel) for parcel in parcels]
    owners = [device.process_index for device in mesh.devices.flat]
    own = [k for k, owner in enumerate(owners) if owner == jax.process_index()]
    sizes = np.array(gather([[part.nbytes for part in parcel] for parcel in parcels], mesh))
    bound_for = np.arange(jax.process_count())[:, None] == owners
    length = max((sizes.sum(axis=2) @ bound_for.T).max(), 1)
    outgoing = np.zeros((len(bound_for), length), np.uint8)
    for row, wanted in zip(outgoing, bound_for, strict=True):
        parts = [
            part.view(np.uint8) for k in np.flatnonzero(wanted).tolist() for part in parcels[k]
        ]
        np.concatenate(parts, out=row[: sum(part.size for part in parts)])
    incoming = _all_to_all(outgoing, mesh)
    pieces = [np.split(row, np.cumsum(sizes[p, own])) for p, row in enumerate(incoming)]
    dtypes = [part.dtype for part in parcels[0]] * len(own)
    joined = [np.concatenate([each[k] for each in pieces]).view(t) for k, t in enumerate(dtypes)]
    width = len(parcels[0])
    return [joined[k : k + width] for k in range(0, len(joined), width)]


def _all_to_all(rows: np.ndarray, mesh: Mesh) -> np.ndarray:
    """Row p goes to process p, and row p of the result came from it."""
    couriers = {device.process_index: device for device in mesh.devices.flat}
    line = Mesh([couriers[process] for process in sorted(couriers)], "p")
    own = jax.device_put(rows, couriers[jax.process_index()], may_alias=True)
    shape, sharding = (line.size**2, rows.shape[1]), NamedSharding(line, PartitionSpec("p"))
    whole = jax.make_array_from_single_device_arrays(shape, sharding, [own])
    return np.asarray(_swapped(whole, line).addressable_data(0))


@functools.partial(jax.jit, static_argnames="line")
def _swapped(whole: jax.Array, line: Mesh) -> jax.Array:
    swap, split = lambda x: jax.lax.all_to_all(x, "p", 0, 0), PartitionSpec("p")
    return jax.shard_map(swap, mesh=line, in_specs=split, out_specs=split)(whole)
