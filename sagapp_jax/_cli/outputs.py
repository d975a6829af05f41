"""Where a subcommand may write its files, and where its report then goes."""

import json
import math
import os
import sys
from typing import Any

from sagapp_jax._cli.safe import for_terminal
from sagapp_jax._files.atomic import check_writable, standard_descriptor


def check_output(path: str | None, **others: str | None) -> None:
    """Fails before any work is done if `path` cannot be written, or is one of the other files."""
    if path is None:
        return
    for role, other in others.items():
        if other is not None and _same_file(path, other):
            raise ValueError(f"{path}: refusing to overwrite {role}")
    check_writable(path)


def _same_file(path: str, other: str) -> bool:
    if os.path.exists(path) and os.path.exists(other):
        return os.path.isfile(path) and os.path.samefile(path, other)
    return os.path.realpath(path) == os.path.realpath(other)


def report(text: str, output: str | None) -> None:
    """Prints to standard output, or to standard error if the file `output` has taken that."""
    taken = output and standard_descriptor(output) == 1 and not os.path.samefile(output, os.devnull)
    print(text, file=sys.stderr if taken else sys.stdout, flush=True)


def note(text: str, quiet: bool) -> None:
    if not quiet:
        print(f"sagapp: {for_terminal(text)}", file=sys.stderr, flush=True)


def as_json(figures: dict[str, Any]) -> str:
    """JSON has no infinity or NaN, so such a figure becomes null."""

    def finite(value: Any) -> Any:
        if isinstance(value, dict):
            return {name: finite(item) for name, item in value.items()}
        if isinstance(value, list):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(figures))
