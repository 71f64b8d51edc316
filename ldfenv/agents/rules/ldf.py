"""Largest deficit first: flat, weighted and by class."""

import math
from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ldfenv.agents.base import CompiledAgent
from ldfenv.support.arrays import FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import inlined, kernel
from ldfenv.support.errors import InputError, check_choice, vector
from ldfenv.systems.base import class_numbers
from ldfenv.systems.priorities import sort_descending
from ldfenv.systems.streams import shuffle


def _whole_weights(what: str, weights: Sequence[float], size: int | None) -> FloatArray:
    """The weights in the same proportion as whole numbers, so that 0.1 * 3 ties with 0.3 * 1."""
    array = vector(what, weights, size)
    if array.min() <= 0:
        raise InputError(f"{what} must be positive; entry {array.argmin()} is {array.min():g}")
    exact = [Fraction(repr(weight)) for weight in array.tolist()]
    scale = math.lcm(*(weight.denominator for weight in exact))
    return np.array([float(w * scale) for w in exact]) if max(exact) * scale < 2**53 else array / array.max()


class Largest(NamedTuple):
    weights: FloatArray
    random_ties: bool
    keys: FloatArray
    shuffled: IntArray

    @inlined
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        if self.random_ties:
            shuffle(stream, self.shuffled)
        for i in range(len(priority)):
            user = np.uint64(self.shuffled[i] if self.random_ties else i)
            self.keys[i] = self.weights[user] * state[user]
        sort_descending(self.keys, priority)
        if self.random_ties:
            for place in range(len(priority)):
                priority[place] = self.shuffled[priority[place]]


def _largest(weights: FloatArray, ties: str) -> Largest:
    return Largest(weights, ties == "random", np.zeros(len(weights)), np.arange(len(weights)))


class WeightedLDF(CompiledAgent):
    """w-LDF: serve users by weight times deficit, largest first.

    Arguments:
        weights: One for each user, above 0. With none, it is LDF.
        ties: They go to the lower "index", or are broken at "random".
        seed: Of the random ties.
    """

    def __init__(self, weights: Sequence[float] | None = None, *, ties: str = "index", seed: int | None = None) -> None:
        check_choice("way to break ties", ties, ("index", "random"))
        self._weights = None if weights is None else _whole_weights("weights", weights, None)
        self._ties = ties
        name = "ldf" if weights is None else "w-ldf:" + ",".join(f"{float(weight):g}" for weight in weights)
        if ties == "random":
            name += " (random ties)"
        super().__init__(name, None if weights is None else len(weights), seed)

    def rule(self, n_users: int) -> Largest:
        return _largest(np.ones(n_users) if self._weights is None else self._weights, self._ties)


class LDF(WeightedLDF):
    """Serve users by deficit, largest first.

    Arguments:
        ties: They go to the lower "index", or are broken at "random".
        seed: Of the random ties.

    Example:
        >>> ldfenv.agents.LDF().act([0.2, 0.9, 0.5]).tolist()
        [1, 2, 0]
    """

    def __init__(self, *, ties: str = "index", seed: int | None = None) -> None:
        super().__init__(ties=ties, seed=seed)


class ByClass(NamedTuple):
    """With no entries in `sums`, the classes keep the order that `class_order` starts with."""

    between: Largest
    within: Largest
    classes: IntArray
    sizes: IntArray
    sums: FloatArray
    class_order: IntArray
    user_order: IntArray
    next_place: IntArray

    @kernel
    def decide(self, state: FloatArray, period: int, stream: Stream, priority: IntArray) -> None:
        if len(self.sums):
            for group in range(len(self.sums)):
                self.sums[group] = 0.0
            for user in range(len(priority)):
                self.sums[self.classes[user]] += state[user]
            self.between.decide(self.sums, period, stream, self.class_order)
        self.within.decide(state, period, stream, self.user_order)
        place = 0
        for group in self.class_order:
            self.next_place[group] = place
            place += self.sizes[group]
        for user in self.user_order:
            priority[self.next_place[self.classes[user]]] = user
            self.next_place[self.classes[user]] += 1


class HierarchicalLDF(CompiledAgent):
    """Serve classes by their summed deficit, and the users within each by their own.

    Arguments:
        classes: Each user's class, as any label; `scenario.system.classes` will do.
        weights: One for each user. They order users within a class, and do not enter its sum.
        class_weights: One for each class, in order of first appearance.
        class_order: Labels. If given, classes are always served in this order.
        ties: They go to the lower "index", or are broken at "random".
        seed: Of the random ties.
    """

    def __init__(
        self,
        classes: Sequence[Hashable],
        weights: Sequence[float] | None = None,
        class_weights: Sequence[float] | None = None,
        *,
        class_order: Sequence[Hashable] | None = None,
        ties: str = "index",
        seed: int | None = None,
    ) -> None:
        check_choice("way to break ties", ties, ("index", "random"))
        numbers = class_numbers(classes)
        n, count = len(classes), len(numbers)
        self._classes, self._ties = np.array([numbers[label] for label in classes], np.int64), ties
        self._weights = _whole_weights("weights", [1] * n if weights is None else weights, n)
        self._class_weights = _whole_weights(
            "class_weights", [1] * count if class_weights is None else class_weights, count
        )
        if class_order is not None and (len(class_order) != count or set(class_order) != numbers.keys()):
            raise InputError(f"class_order must name each of {list(numbers)} once; got {list(class_order)}")
        if class_order is not None and class_weights is not None:
            raise InputError("class_weights have no effect when class_order is fixed; give one or the other")
        self._order = None if class_order is None else [numbers[label] for label in class_order]
        super().__init__("hierarchical-ldf" if class_order is None else "fixed-class-ldf", n, seed)

    def rule(self, n_users: int) -> ByClass:
        count = len(self._class_weights)
        return ByClass(
            between=_largest(self._class_weights, self._ties),
            within=_largest(self._weights, self._ties),
            classes=self._classes,
            sizes=np.bincount(self._classes),
            sums=np.zeros(0 if self._order else count),
            class_order=np.array(self._order or range(count)),
            user_order=np.arange(n_users),
            next_place=np.arange(count),
        )
