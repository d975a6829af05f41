"""Messages between the processes of a mesh. Every process must make the same calls."""

import functools
import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from sagapp_jax._data.aligned import aligned

_Result = TypeVar("_Result")
_Streams = list[list[np.ndarray]]  # For each process, some vectors of bytes.
_BYTES_AT_ONCE = 2**22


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
    me, owners = jax.process_index(), np.array([each.process_index for each in mesh.devices.flat])
    sizes = np.array(gather([[part.nbytes for part in parcel] for parcel in parcels], mesh))
    own = np.flatnonzero(owners == me)
    joined = [
        [
            aligned(size // x.itemsize, x.dtype)[: size // x.itemsize]
            for size, x in zip(each, parcels[0], strict=True)
        ]
        for each in sizes.sum(axis=0)[own]
    ]
    ends = np.cumsum(sizes, axis=0)
    outgoing, incoming = [], []
    for p in range(jax.process_count()):
        sent = (x for k in np.flatnonzero(owners == p).tolist() for x in parcels[k])
        places = zip(itertools.chain(*joined), ends[p, own].flat, sizes[p, own].flat, strict=True)
        outgoing.append([x.view(np.uint8) for x in sent])
        incoming.append([x.view(np.uint8)[end - size : end] for x, end, size in places])
    for place, part in zip(incoming[me], outgoing[me], strict=True):
        place[:] = part
    incoming[me] = outgoing[me] = []
    between = sizes.sum(axis=2) @ (owners[:, None] == np.arange(len(outgoing)))
    _stream(outgoing, incoming, int(between[~np.eye(len(between), dtype=bool)].max()), mesh)
    return joined


def _stream(outgoing: _Streams, incoming: _Streams, longest: int, mesh: Mesh) -> None:
    """Goes piece by piece, so that it needs little memory beyond both."""
    length = min(1 << longest.bit_length(), max(_BYTES_AT_ONCE // len(outgoing), 2**16))
    pieces = aligned(len(outgoing) * length, np.uint8).reshape(-1, length)

    def overlaps(parts: list[np.ndarray], start: int, piece: np.ndarray) -> Iterator[Any]:
        for part in parts:
            there, here = part[max(start, 0) :], piece[max(-start, 0) :]
            yield there[: len(here)], here[: len(there)]
            start -= len(part)

    for start in range(0, longest, length):
        for parts, piece in zip(outgoing, pieces, strict=True):
            for there, here in overlaps(parts, start, piece):
                here[:] = there
        for parts, piece in zip(incoming, _all_to_all(pieces, mesh), strict=True):
            for there, here in overlaps(parts, start, piece):
                there[:] = here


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
