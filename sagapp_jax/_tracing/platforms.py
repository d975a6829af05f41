"""Where JAX will run a program."""

from typing import Any

import jax


def default_platform() -> str:
    """Unlike `jax.default_backend`, this follows `jax.default_device`."""
    device = jax.default_device.value
    return getattr(device, "platform", device) or jax.default_backend()


def holding(array: Any) -> Any:
    """The one device to which an array is committed, or None."""
    if isinstance(array, jax.core.Tracer) or not getattr(array, "committed", False):
        return None
    first, *others = array.devices()
    return None if others else first
