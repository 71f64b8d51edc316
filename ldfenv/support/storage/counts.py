"""A count that the threads and processes of one machine add to at the same time.

It is a table in a file, which each process maps into its memory. A process adds only to an entry of its own, and
the count is the sum of the entries. Appending to one file would lose additions on Windows, and locking the file for
each addition would cost as much as dozens of steps of an env.
"""

import mmap
import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

from ldfenv.support.errors import LimitError

MAX_PROCESSES = 16_384

# Places in the table, whose numbers have eight bytes each
_IS_OVER, _PROCESSES, _FIRST_ENTRY = range(3)


class SharedCount:
    """One process's hold on the count at `path`. Raises FileNotFoundError if there is none."""

    def __init__(self, path: str) -> None:
        from filelock import FileLock

        # Nothing is appended. The flag tells `benchmark/running/provenance.py` that this file is no input of an agent.
        file = os.open(path, os.O_RDWR | os.O_APPEND)
        try:
            self._table = memoryview(mmap.mmap(file, 0)).cast("q")
        finally:
            os.close(file)
        with FileLock(f"{path}.lock"):
            if self._table[_PROCESSES] == MAX_PROCESSES:
                raise LimitError(f"more than {MAX_PROCESSES:,} processes took part in one run. Use them again.")
            self._own_entry = _FIRST_ENTRY + self._table[_PROCESSES]
            self._table[_PROCESSES] += 1
        self._one_thread = threading.Lock()

    @property
    def total(self) -> int:
        return sum(self._table[_FIRST_ENTRY : _FIRST_ENTRY + self._table[_PROCESSES]])

    def add(self, amount: int) -> None:
        """Raises FileNotFoundError once the count has ended: a mapping outlives its file."""
        if self._table[_IS_OVER]:
            raise FileNotFoundError("the count has ended")
        with self._one_thread:
            self._table[self._own_entry] += amount

    def end(self) -> None:
        self._table[_IS_OVER] = 1


@lru_cache(maxsize=64)
def _held_by(process: int, path: str) -> SharedCount:
    """`process` is in the cache's key so that a forked process does not add to its parent's entry."""
    return SharedCount(path)


def count_at(path: str) -> SharedCount:
    return _held_by(os.getpid(), path)


@contextmanager
def new_count() -> Iterator[str]:
    """The path of a count that starts at 0, and ends with the block."""
    # Windows cannot remove the file while another process still has it mapped.
    with tempfile.TemporaryDirectory(prefix="ldfenv-", ignore_cleanup_errors=True) as folder:
        path = os.path.join(folder, "count")
        Path(path).write_bytes(bytes(8 * (_FIRST_ENTRY + MAX_PROCESSES)))
        try:
            yield path
        finally:
            count_at(path).end()
            _held_by.cache_clear()
