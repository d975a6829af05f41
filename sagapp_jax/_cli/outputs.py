"""Where a subcommand may write its file, and where its report then goes."""

import os
import sys

from sagapp_jax._files.atomic import check_writable, standard_descriptor


def check_output(path: str, **inputs: str) -> None:
    """Fails before any work is done if `path` cannot be written, or is one of the inputs."""
    for role, source in inputs.items():
        if os.path.isfile(path) and os.path.samefile(path, source):
            raise ValueError(f"{path}: refusing to overwrite {role}")
    check_writable(path)


def report(text: str, output: str) -> None:
    """Prints to standard output, or to standard error if the file `output` has taken that."""
    taken = standard_descriptor(output) == 1 and not os.path.samefile(output, os.devnull)
    print(text, file=sys.stderr if taken else sys.stdout)
