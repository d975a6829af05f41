"""The checkpoint file, whose layout docs/files.md states. Every version stays readable."""

import json
import os
import zipfile
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from sagapp_jax._files import kinds
from sagapp_jax._files.replacing import write_as
from sagapp_jax._files.rows import FormatError

VERSION = 1
_FORMAT = "sagapp-checkpoint"
_HEADER = "header.json"
_ZIP_MAGIC = b"PK\x03\x04"
_FIELDS = {"identity": dict, "state_version": int, "threads": int, "tol": float, "epochs": float}
_FOREIGN = "not a sagapp checkpoint, so it is left as it is: choose another path"
_DAMAGED = "the checkpoint is truncated or corrupt: delete it to start again"


class Contents(NamedTuple):
    header: dict[str, Any]
    arrays: dict[str, np.ndarray]


def save_checkpoint(path: str, contents: Contents) -> None:
    """Writes it atomically. The archive keeps a CRC-32 of each member."""
    header = {"format": _FORMAT, "version": VERSION, "arrays": list(contents.arrays)}
    with write_as(kinds.CHECKPOINT, path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_HEADER, json.dumps(header | contents.header))
        for name, array in contents.arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load_checkpoint(path: str) -> Contents | None:
    """None if there is no file. Raises ValueError if it is foreign, damaged or too new."""
    if not os.path.exists(path):
        return None
    if not os.path.isfile(path):
        raise ValueError(f"{path}: a checkpoint must be a regular file")
    with open(path, "rb") as file:
        try:
            return _read(file)
        except FormatError as error:
            raise error.located(path) from None
        except MemoryError:
            raise
        except Exception as error:  # A damaged archive makes zipfile raise all kinds.
            raise ValueError(f"{path}: {_DAMAGED}") from error


def _read(file: BinaryIO) -> Contents:
    if not _ZIP_MAGIC.startswith(file.read(len(_ZIP_MAGIC))):
        raise FormatError(_FOREIGN)
    with zipfile.ZipFile(file) as archive:
        # NumPy would trust an array's shape before it reached the checksum.
        if name := archive.testzip():
            raise ValueError(f"the checksum of {name} is wrong")
        header = json.loads(archive.read(_HEADER)) if _HEADER in archive.namelist() else {}
        if header.get("format") != _FORMAT:
            raise FormatError(_FOREIGN)
        if header["version"] > VERSION:
            raise FormatError(
                f"the checkpoint has format version {header['version']}, and this release reads "
                f"up to {VERSION}; upgrade sagapp-jax"
            )
        whole = all(isinstance(header[name], kind) for name, kind in _FIELDS.items())
        if not (whole and header["threads"] > 0 and {"w", "intercept"} <= {*header["arrays"]}):
            raise ValueError("the header is not valid")
        arrays = {}
        for name in header["arrays"]:
            with archive.open(f"{name}.npy") as member:
                arrays[name] = np.lib.format.read_array(member, allow_pickle=False)
    return Contents(header, arrays)
