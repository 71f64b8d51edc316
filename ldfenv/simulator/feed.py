"""The workloads of one run, drawn ahead of the decisions that meet them."""

from collections.abc import Sequence

import numpy as np

from ldfenv.support.arrays import FloatArray, Stream
from ldfenv.systems import System


class Feed:
    """It starts from a `word` of randomness. Its `stream` is all that it needs to go on, so that can be stored.

    Arguments:
        varied: Recorded traces start at new rows again and again, as tuning and training want.
        order: Gives the same workloads to `system.relisted_with_draws(order)`.
    """

    def __init__(
        self, system: System, word: Stream, *, varied: bool = False, order: Sequence[int] | None = None
    ) -> None:
        self._system = system
        self._varied = varied
        self._columns = None  # the relisted system's workloads, as columns of this one's
        if order is not None and not system.jobs and len(owners := system.owners()):
            self._columns = np.argsort(np.argsort(order)[owners], kind="stable")
        self.stream = system.sampler.start(word)[0]

    def _draw(self, stream: Stream, periods: int) -> FloatArray:
        sampler = self._system.sampler
        rows = sampler.draw_varied(stream, periods) if self._varied else sampler.draw(stream, periods)
        return rows if self._columns is None else rows.take(self._columns, axis=1)

    def peek(self) -> FloatArray:
        """The next period's workloads, which stay to be taken."""
        return self._draw(self.stream.copy(), 1)[0]

    def take(self, periods: int) -> FloatArray:
        """A row for each of these periods, and then a peek at the next, since playing a period begins the next."""
        rows = self._draw(self.stream, periods)
        return np.concatenate([rows, self.peek()[None]])
