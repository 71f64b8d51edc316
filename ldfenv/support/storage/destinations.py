"""Where an output path really leads, and whether it can be written."""

import errno
import hashlib
import os
import re
import stat
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from ldfenv.support.errors import InputError

_LONGEST_NAME = 255  # bytes, where the file system does not say
_MOST_LINKS = 40


class Destination(NamedTuple):
    """A file, with its links followed; or a stream, which may be a `descriptor` that this process has open."""

    path: Path
    is_stream: bool = False
    descriptor: int | None = None

    @property
    def has_folder(self) -> bool:
        """Whether a run's other files can go beside it."""
        return not self.is_stream or (
            self.path.is_fifo() and self.descriptor is None and _takes_files(self.path.parent)
        )


def destination(path: Path) -> Destination:
    try:
        return _resolve(path)
    except (OSError, ValueError) as error:
        looping = getattr(error, "errno", None) == errno.ELOOP
        reason = "its symbolic links form a loop" if looping else getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be written: {reason}") from None


def beside(path: Path, suffix: str, prefix: str = "") -> Path:
    """A neighbour named after `path`, shortened if the name would be too long."""
    name = path.name
    if len(os.fsencode(prefix + name + suffix)) > _LONGEST_NAME:
        name = f"{name[:40]}-{hashlib.sha256(os.fsencode(name)).hexdigest()[:12]}"
    return path.with_name(prefix + name + suffix)


def working_folder() -> Path:
    """For the files of a run whose output has no folder of its own."""
    return Path.cwd() if _takes_files(Path.cwd()) else Path(tempfile.gettempdir())


def _resolve(path: Path) -> Destination:
    if (descriptor := _descriptor(path)) is not None:
        os.write(descriptor, b"")  # fails unless it is open for writing
        return Destination(path, True, descriptor)
    real, mode = Path(os.path.realpath(path)), None
    with suppress(FileNotFoundError, NotADirectoryError):
        mode = path.stat().st_mode
    if real.is_dir():
        raise ValueError("this is a folder; give the name of a file")
    if mode is not None and not stat.S_ISREG(mode):
        if stat.S_ISSOCK(mode) or not os.access(path, os.W_OK):
            raise ValueError("this is a socket" if stat.S_ISSOCK(mode) else os.strerror(errno.EACCES))
        return Destination(real, True)
    for link in (path, *path.parents):
        # As in a shell, a link may name a file that is yet to be made, but not a folder.
        if link.is_symlink() and not (real.parent if link is path else link).exists():
            raise ValueError(f"{link} is a link to {link.readlink()}, which does not exist")
    folder = next(parent for parent in real.parents if parent.exists())
    if not _takes_files(folder):
        raise ValueError(f"{folder} is not a writable folder")
    longest = os.pathconf(folder, "PC_NAME_MAX") if hasattr(os, "pathconf") else _LONGEST_NAME
    if any(len(os.fsencode(part)) > longest > 0 for part in real.relative_to(folder).parts):
        raise ValueError(os.strerror(errno.ENAMETOOLONG))
    shared = mode is not None and folder.stat().st_mode & stat.S_ISVTX
    if shared and os.geteuid() not in (0, real.stat().st_uid, folder.stat().st_uid):
        raise ValueError("it belongs to another user")
    return Destination(real)


def _descriptor(path: Path) -> int | None:
    """1 for /dev/stdout, and so on. A file that the shell opened must be added to, never replaced."""
    for _ in range(_MOST_LINKS):
        folder = os.path.realpath(path.parent)
        if path.name.isdecimal() and re.fullmatch(rf"/dev/fd|/proc/{os.getpid()}(/task/\d+)?/fd", folder):
            return int(path.name)
        if not path.is_symlink():
            break
        path = Path(folder, path.readlink())
    return None


def _takes_files(folder: Path) -> bool:
    """Found by trying, since permissions do not tell of every file system."""
    try:
        with tempfile.TemporaryFile(dir=folder):
            return True
    except OSError:
        return False
