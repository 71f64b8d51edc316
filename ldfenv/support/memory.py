"""Refusing what would not fit in memory, before the attempt takes the machine down; and pausing the collector."""

import contextlib
import gc
from collections.abc import Iterator
from pathlib import Path

from ldfenv.support.errors import LimitError, told_apart


def _free_bytes() -> int:
    import psutil

    free, process = psutil.virtual_memory().available, psutil.Process()
    with contextlib.suppress(AttributeError):  # not every platform caps a process
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            free = min(free, cap - process.memory_info().vms)
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):  # a container's cap, if there is one
            free = min(free, int(Path(path).read_text()) - process.memory_info().rss)
    return max(free, 0)


def check_memory(what: str, needed: int, advice: str) -> None:
    if needed > 2**26 and needed > (free := _free_bytes()):
        needed_gb, free_gb = told_apart(needed / 1e9, free / 1e9, 2), told_apart(free / 1e9, needed / 1e9, 2)
        raise LimitError(f"{what} need about {needed_gb} GB of memory, but {free_gb} GB is free. {advice}")


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """For short work that makes millions of lasting objects, where looking for garbage takes a tenth of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()
