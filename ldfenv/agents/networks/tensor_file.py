"""Files of tensors: safetensors, which hold numbers and text and so cannot run code."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import safetensors.numpy

from ldfenv.support.errors import InputError
from ldfenv.support.storage.documents import check_format
from ldfenv.support.storage.files import PathLike, read_bytes, write_atomically

FORMAT = 5  # the newest, of any kind of file
USUAL_FORMAT = 3  # for all that it can hold, so that more releases read the file
MAX_MEGABYTES = 256

Tensors = dict[str, np.ndarray]


def _checksum(tensors: Tensors, about: str) -> str:
    parts = (name.encode() + tensors[name].tobytes() for name in sorted(tensors))
    return hashlib.sha256(b"".join(parts) + about.encode()).hexdigest()


def write_tensors(
    path: PathLike, kind: str, tensors: Tensors, about: dict[str, Any], version: int = USUAL_FORMAT
) -> None:
    tensors = {name: np.asarray(tensor, order="C") for name, tensor in tensors.items()}
    header = {"kind": kind, "format": version, "about": about, "checksum": _checksum(tensors, json.dumps(about))}
    # One metadata key, since safetensors orders several at random and equal runs should give equal bytes.
    write_atomically(path, safetensors.numpy.save(tensors, {"ldfenv": json.dumps(header)}))


def open_tensors(path: Path, *kinds: str) -> tuple[Tensors, dict[str, Any]]:
    """The tensors and the header, with its `kind`, `format` and `about`."""
    data, kind = read_bytes(path, MAX_MEGABYTES), kinds[0]
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path}: a zip archive, not a {kind} file. To run a model of SB3's own, use module:factory.")
    try:
        tensors = safetensors.numpy.load(data)
        metadata = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")]).get("__metadata__") or {}
        header = dict(json.loads(metadata.get("ldfenv", "{}")))
    except (safetensors.SafetensorError, ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(f"{path}: damaged, or not a safetensors file ({error})") from None
    if header.get("kind") not in kinds:
        raise InputError(f"{path}: a safetensors file, but not a {kind} that ldfenv wrote")
    check_format(path, header.get("format"), FORMAT)
    if header.get("format") not in range(1, FORMAT + 1):
        raise InputError(f"{path}: the file is damaged: it has no format")
    if header.get("checksum") != _checksum(tensors, json.dumps(header.get("about"))):
        raise InputError(f"{path}: the file is damaged: its checksum does not match")
    return tensors, header


def read_tensors(path: Path, kind: str) -> tuple[Tensors, Any]:
    tensors, header = open_tensors(path, kind)
    return tensors, header.get("about")


def check_tensors(path: object, tensors: Tensors, shapes: Mapping[str, tuple[int, ...]]) -> None:
    if {name: tensor.shape for name, tensor in tensors.items()} != shapes:
        raise InputError(f"{path}: the file is damaged: its tensors do not form the network that it describes")
    if not all(tensor.dtype == np.float32 and np.isfinite(tensor).all() for tensor in tensors.values()):
        raise InputError(f"{path}: the file is damaged: its weights must be finite float32 numbers")
