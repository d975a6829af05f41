"""Where a subcommand may write its files, and where its report then goes."""

import contextlib
import json
import math
import os
import re
import sys
from typing import Any

from sagapp_jax._files.atomic import standard_descriptor
from sagapp_jax._files.kinds import CHECKPOINT, Kind
from sagapp_jax._files.replacing import check_replaceable


def check_output(kind: Kind, path: str | None, **others: str | None) -> None:
    """Fails before any work if `path` is one of the others, of another kind, or not writable."""
    if path is None:
        return
    for role, other in others.items():
        if other is not None and _same_file(path, other):
            raise ValueError(f"{path}: refusing to overwrite {role}")
    check_replaceable(kind, path)


def check_checkpoints(path: str, solves: int, **others: str | None) -> None:
    """The same for the further files of a run with this many solves, such as PATH.2."""
    folder, first = os.path.split(path)
    names = {os.path.basename(other) for other in others.values() if other}
    with contextlib.suppress(OSError):
        names.update(os.listdir(folder or "."))
    for name in sorted(names):
        found = re.fullmatch(rf"{re.escape(first)}(?:\.([2-9]|[1-9]\d+))?", name)
        if found and int(found[1] or 1) <= solves:
            check_output(CHECKPOINT, os.path.join(folder, name), **others)


def _same_file(path: str, other: str) -> bool:
    if os.path.exists(path) and os.path.exists(other):
        return os.path.isfile(path) and os.path.samefile(path, other)
    return os.path.realpath(path) == os.path.realpath(other)


def report(text: str, output: str | None) -> None:
    """Prints to standard output, or to standard error if the file `output` has taken that."""
    taken = output and standard_descriptor(output) == 1 and not os.path.samefile(output, os.devnull)
    print(text, file=sys.stderr if taken else sys.stdout, flush=True)


def as_json(figures: dict[str, Any]) -> str:
    """JSON has no infinity or NaN, so such a figure becomes null."""

    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: finite(item) for name, item in value.items()}
        if isinstance(value, list):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(figures))
