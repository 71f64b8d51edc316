"""What an outcome came from: this copy of ldfenv, and the files and variables that an agent reads."""

import hashlib
import os
import platform
import stat
import sys
import sysconfig
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from importlib.metadata import version
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any, ClassVar

from ldfenv.support.version import __version__

# Each file's digest. None marks a file that the agent writes, such as a log, which is no part of it.
Sources = dict[str, str | None]

_PACKAGE = Path(__file__).resolve().parents[2]
_WRITING = os.O_WRONLY | os.O_APPEND | os.O_CREAT | os.O_TRUNC
_CLOCK_STEP_NS = 10_000_000  # files are stamped by a coarser clock
_VARIABLES = dict(os.environ)
_hashing = threading.local()  # set while we read a file ourselves


def package_digest() -> str:
    """Of ldfenv's source and shipped data, as they are on disk now."""
    found = hashlib.sha256()
    for name in sorted(path.relative_to(_PACKAGE).as_posix() for path in _PACKAGE.rglob("[!.#]*[!~]")):
        if "__pycache__" not in name and (_PACKAGE / name).is_file():
            found.update(name.encode() + (_PACKAGE / name).read_bytes().replace(b"\r\n", b"\n"))
    return found.hexdigest()[:12]


BUILD = f"{__version__} (source {package_digest()})"


@cache
def versions() -> dict[str, str]:
    libraries = {library: version(library) for library in ("gymnasium", "numba", "numpy", "scipy")}
    return {"ldfenv": __version__, "python": platform.python_version()} | libraries


def file_digest(path: str) -> str:
    """Empty for anything but a regular file that can be read."""
    try:
        found = os.stat(path)
        state = found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
        return _content_digest(path, state) if stat.S_ISREG(found.st_mode) else ""
    except (OSError, ValueError):
        return ""


@lru_cache(20_000)
def _content_digest(path: str, state: tuple[int, ...]) -> str:
    _hashing.now = True
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:16]
    finally:
        _hashing.now = False


def differing(before: Sources, after: Sources) -> list[str]:
    return [path for path, old in before.items() if old is not None and after.get(path) not in (None, old)]


def variable_digest(name: str) -> str:
    """Of an environment variable as this process was given it. The value itself may be a secret."""
    return hashlib.sha256(repr(_VARIABLES.get(name)).encode(errors="replace")).hexdigest()[:16]


@contextmanager
def variables_read(own_package: str) -> Iterator[dict[str, str]]:
    """The digest of each environment variable that is read in this block, but by Python, ldfenv or a library.

    The user's `own_package` is no library, even if it is installed as one.
    """
    read: dict[str, str] = {}
    plain_kind = type(os.environ)
    paths = sysconfig.get_paths()
    not_the_users = ("<frozen", os.path.join(_PACKAGE, ""), *(paths[key] for key in ("stdlib", "purelib", "platlib")))

    class Watched(plain_kind):  # type: ignore[misc, valid-type]
        def __getitem__(self, name: str) -> str:
            frame: Any = sys._getframe(1)
            while frame.f_back and frame.f_globals.get("__name__") in ("os", "collections.abc"):
                frame = frame.f_back
            is_own = frame.f_globals.get("__name__", "").partition(".")[0] == own_package
            if is_own or not frame.f_code.co_filename.startswith(not_the_users):
                read[name] = variable_digest(name)
            return super().__getitem__(name)

    os.environ.__class__ = Watched
    try:
        yield read
    finally:
        os.environ.__class__ = plain_kind


class _Training:
    """When the training run of this process began, if one is under way, and the files that it has read back."""

    since_ns: int | None = None
    read_back: ClassVar[set[str]] = set()


@contextmanager
def while_training() -> Iterator[set[str]]:
    """A file that is changed and then read in this block is taken for the learner's own, and put in the set.

    Such a file is a checkpoint, which torch writes where Python cannot see.
    """
    _Training.since_ns = time.time_ns() - _CLOCK_STEP_NS
    _Training.read_back = set()
    try:
        yield _Training.read_back
    finally:
        _Training.since_ns = None


def _is_checkpoint(path: str) -> bool:
    if _Training.since_ns is None or path.endswith(".py"):
        return False
    try:
        found = os.stat(path)
    except (OSError, ValueError):
        return False
    return stat.S_ISREG(found.st_mode) and found.st_ctime_ns >= _Training.since_ns


class FileWatch:
    """Records each module and file that this process reads from now on, as it is at that moment.

    Python's own library and ldfenv are left out. A C library that opens a file by itself is not seen.
    """

    def __init__(self) -> None:
        self._sources: Sources = {}
        self._edited: set[str] = set()
        paths = sysconfig.get_paths()
        self._installed = tuple(os.path.join(paths[key], "") for key in ("purelib", "platlib"))
        self._standard = os.path.join(paths["stdlib"], "")
        self._ignored = (
            "/dev/",
            "/proc/",
            "/sys/",
            *(os.path.join(p, "") for p in (_PACKAGE, Path(__file__).parents[2])),
        )
        sys.addaudithook(self._hear)

    def report(self) -> dict[str, Any]:
        """The sources so far, and those that were edited while in use."""
        for path, seen in list(self._sources.items()):
            # A module is read once, but a data file may still be open or mapped.
            if seen and not path.endswith(".py") and file_digest(path) not in (seen, ""):
                self._edited.add(path)
        return {"sources": dict(self._sources), "edited": sorted(p for p in self._edited if self._sources[p])}

    def _hear(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open":
            self._opened(arguments[0], bool(arguments[2] & _WRITING))
        elif event == "import":  # names a file only for an extension module
            self._opened(arguments[1], False)
        elif event == "ctypes.dlopen":
            self._opened(arguments[0], False)
        elif event == "os.rename":
            self._opened(arguments[1], True)

    def _opened(self, name: Any, writing: bool) -> None:
        if not isinstance(name, str | bytes | os.PathLike) or getattr(_hashing, "now", False):
            return
        path = os.path.abspath(os.fsdecode(name))
        if path.startswith(self._ignored) or (path.startswith(self._standard) and "-packages" not in path):
            return
        if path.endswith((".kernel", ".nbi", ".nbc")) or ("__pycache__" in path and writing):
            return
        if path.endswith(".pyc") and "__pycache__" in path:
            if not path.startswith(self._installed) and sys._getframe(2).f_code.co_name == "get_data":
                # Python would take this bytecode for the source's own after an edit within the same second.
                raise FileNotFoundError(path)
            with suppress(ValueError):
                path = source_from_cache(path)
        if writing:
            self._sources[path] = None
        elif self._sources.get(path) is None and _is_checkpoint(path):
            self._sources[path] = None
            _Training.read_back.add(path)
        elif (now := file_digest(path)) and self._sources.setdefault(path, now) not in (None, now):
            self._edited.add(path)
