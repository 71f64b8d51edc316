"""The last step of training: a few numbers, searched on the true objective.

A critic judges well what a priority does to the next periods, and poorly what it does over thousands. So PPO's
change to the network is scaled, and the terms that act over long spans are tuned again, with no critic.
"""

from collections.abc import Sequence

import numpy as np

from ldfenv.agents.networks.corrections import HIDDEN, OFFSET, RECENT_WORK, SCALE, Network
from ldfenv.agents.tuning.trials import Score
from ldfenv.support.arrays import FloatArray


class Polish:
    """Networks near `learned`, which PPO reached from `start`. The origin is `learned` itself."""

    def __init__(self, start: Network, directions: FloatArray) -> None:
        self._start = start
        self._directions = directions
        self._inputs = start.hidden.shape[1]
        self._outputs = [OFFSET, SCALE] if self._inputs > RECENT_WORK else [OFFSET]
        self._splits = np.cumsum([1, directions.shape[1], directions.shape[1]])
        self.size = int(self._splits[-1]) + self._inputs * len(self._outputs)

    def keeping(self, share: float) -> FloatArray:
        """The point that keeps this share of PPO's change."""
        return np.eye(self.size)[0] * (share - 1) / 0.2

    def network(self, learned: Network, point: FloatArray) -> Network:
        start = self._start
        [keep], weights, offsets, slopes = np.split(point, self._splits)
        share = 1 + 0.2 * keep
        output = start.output + share * (learned.output - start.output)
        output[:, OFFSET, -1] += 0.05 * self._directions @ offsets
        for which, steps in zip(self._outputs, slopes.reshape(len(self._outputs), -1)):
            inputs = output[:, which, HIDDEN:-1]
            inputs += 0.06 * steps * (0.6 + np.abs(inputs))
        weight = start.weight * (learned.weight / start.weight) ** share * np.exp(0.05 * self._directions @ weights)
        return learned._replace(weight=weight, output=output)


def best_bonus(factors: Sequence[float], scores: Sequence[Score], allowed: float) -> float:
    """The factor with the fewest repeats at no more than the `allowed` deficit, interpolating between those tried."""
    tried = np.log(factors)
    between = np.union1d(tried, np.linspace(tried[0], tried[-1], 400))
    deficits = np.interp(between, tried, [score.deficit for score in scores])
    repeats = np.interp(between, tried, [score.repeats for score in scores])
    best = np.lexsort((deficits, repeats, np.maximum(deficits - allowed, 0)))[0]
    return float(np.exp(between[best]))
