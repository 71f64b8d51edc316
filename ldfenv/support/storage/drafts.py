"""The hidden file in which a new one is written, before it takes the place of the old.

A writer holds a lock on its draft, which the system frees if the writer is killed. So a draft that nobody holds was
left behind, and the next writer in that folder removes it.
"""

import os
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_NAME = ".ldfenv-{}.tmp"
_SURELY_LEFT = 60  # seconds. Windows cannot rename a file that is held, so there a draft's age must tell.


@contextmanager
def draft_beside(path: Path) -> Iterator[Path]:
    """A new empty file, which is removed afterwards unless it was renamed."""
    _clear_left_behind(path.parent)
    while True:
        draft = path.with_name(_NAME.format(uuid.uuid4().hex))
        try:
            draft.touch(exist_ok=False)
            with _held(draft, wait=True) as is_there:  # another writer may have cleared it before it was held
                if is_there:
                    yield draft
                    return
        finally:
            draft.unlink(missing_ok=True)


def _clear_left_behind(folder: Path) -> None:
    with suppress(OSError):
        for draft in folder.glob(_NAME.format("*")):
            with suppress(OSError), _held(draft, wait=False):
                if sys.platform != "win32" or time.time() - draft.stat().st_mtime > _SURELY_LEFT:
                    draft.unlink()


@contextmanager
def _held(draft: Path, *, wait: bool) -> Iterator[bool]:
    """It yields whether the draft is still there. Without `wait`, it raises `OSError` if another has it."""
    if sys.platform == "win32":
        yield True
        return
    import fcntl

    try:
        descriptor = os.open(draft, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
    except FileNotFoundError:
        yield False
        return
    try:
        if wait:
            with suppress(OSError):  # on a file system with no locks, nothing is ever cleared
                fcntl.flock(descriptor, fcntl.LOCK_EX)
        else:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        yield draft.exists()
    finally:
        os.close(descriptor)
