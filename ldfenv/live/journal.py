"""The latest jobs that have left a scheduler, for its job log."""

import struct

import numpy as np

from ldfenv.live.queues import LiveJob
from ldfenv.support.arrays import Records
from ldfenv.traces.job_logs import LOGGED_JOB

_ROW = struct.Struct("3q5d")  # a `LOGGED_JOB`


class JobJournal:
    """A ring, whose memory is taken only as it fills. `count` is of all the jobs that were ever added."""

    def __init__(self, size: int) -> None:
        self._rows = np.zeros(max(size, 1), LOGGED_JOB)
        self._bytes = self._rows.view(np.uint8).data
        self._size = size
        self.count = 0

    def add(self, user: int, deadline: float, job: LiveJob, finished: bool, failed: bool) -> None:
        place = self.count % len(self._rows) * _ROW.size
        _ROW.pack_into(self._bytes, place, user, finished, failed, job.release, deadline, job.done, job.size, job.speed)
        self.count += 1

    def kept(self) -> Records:
        """A copy."""
        return self._rows[: min(self.count, self._size)].copy()
