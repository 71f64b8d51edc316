"""The workloads of one run, drawn ahead of the decisions that meet them."""

import numpy as np

from ldfenv.support.arrays import FloatArray, Stream
from ldfenv.systems import System


class Feed:
    """It starts from a `word` of randomness. Its `stream` is all that it needs to go on, so that can be stored.

    Arguments:
        varied: Recorded traces start at new rows again and again, as tuning and training want.
    """

    def __init__(self, system: System, word: Stream, *, varied: bool = False) -> None:
        self._system = system
        self._varied = varied
        self.stream = system.sampler.start(word)[0]

    def _draw(self, stream: Stream, periods: int) -> FloatArray:
        sampler = self._system.sampler
        return sampler.draw_varied(stream, periods) if self._varied else sampler.draw(stream, periods)

    def peek(self) -> FloatArray:
        """The next period's workloads, which stay to be taken."""
        return self._draw(self.stream.copy(), 1)[0]

    def take(self, periods: int) -> FloatArray:
        """A row for each of these periods, and then a peek at the next, since playing a period begins the next."""
        rows = self._draw(self.stream, periods)
        return np.concatenate([rows, self.peek()[None]])
