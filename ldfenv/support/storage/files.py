"""Reading the files that users hand us, and writing ours without ever leaving half of one."""

import codecs
import json
import math
import os
import stat
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from ldfenv.support.errors import InputError, LimitError, told_apart
from ldfenv.support.storage.destinations import destination
from ldfenv.support.storage.drafts import draft_beside

PathLike = str | os.PathLike[str]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: Path, megabytes: int) -> bytes:
    try:
        if not path.is_file():
            raise InputError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}")
        if (size := path.stat().st_size) > megabytes << 20:
            shown = told_apart(size / 2**20, megabytes, digits=2)
            raise LimitError(f"{path}: the file has {shown} MB; the limit is {megabytes} MB")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def decode(path: Path, data: bytes, encoding: str) -> str:
    try:
        text = data.decode(encoding)
    except LookupError:
        raise InputError(f'{path}: unknown encoding "{encoding}"; try one such as "cp1252"') from None
    except UnicodeError:
        raise InputError(f"{path}: the file is damaged, or not {encoding} text") from None
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def decode_unicode(path: Path, data: bytes) -> str | None:
    """The text of a file in any form of Unicode, or None if it must be in a legacy code page."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path}: this is a workbook or an archive, not a text file")
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return decode(path, data, encoding)
    even, odd = data[0:400:2].count(0), data[1:400:2].count(0)
    if even != odd:  # UTF-16 with no mark: the high byte of each ASCII character is zero
        return decode(path, data, "utf-16-le" if odd > even else "utf-16-be")
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return decode(path, data, "utf-8")


def check_writable(path: PathLike) -> None:
    """Refuse an output path now, rather than after the work that it was to hold."""
    destination(Path(path))


def check_all_writable(*paths: PathLike | None) -> None:
    """`check_writable` for each that is given. They must also be different files."""
    given = [Path(path) for path in paths if path is not None]
    for path in given:
        check_writable(path)
    if len({path.resolve() for path in given}) < len(given):
        raise InputError("two outputs name the same file")


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Replace a file whole, or leave it as it was. Links are followed, and pipes and devices are written to."""
    path, data = Path(path), content.encode() if isinstance(content, str) else content
    target = destination(path)
    try:
        if target.is_stream:
            with open(target.path if target.descriptor is None else os.dup(target.descriptor), "wb") as stream:
                stream.write(data)
        else:
            path.parent.mkdir(parents=True, exist_ok=True)
            _replace(target.path, data)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def _replace(path: Path, data: bytes) -> None:
    with draft_beside(path) as draft:
        with draft.open("wb") as file:
            with suppress(OSError):  # the file is new, or its file system has no modes or owners to keep
                old = path.stat()
                draft.chmod(stat.S_IMODE(old.st_mode))
                if hasattr(os, "chown"):
                    os.chown(draft, old.st_uid, old.st_gid)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


def plain(value: Any) -> Any:
    """`value` in JSON's own types, with None for figures that are undefined."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def to_json(value: Any, indent: int | None = 2) -> str:
    return json.dumps(plain(value), indent=indent, ensure_ascii=False, allow_nan=False) + "\n"
