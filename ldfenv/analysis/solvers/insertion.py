"""A local search for max-weight, which moves one user at a time to its best place under a model of the payoffs."""

from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import FloatArray, IntArray
from ldfenv.support.compiling.jit import helper, kernel
from ldfenv.systems.priorities import sort_descending
from ldfenv.systems.streams import analysis_stream, shuffle

MAX_SEARCH_USERS = 1_024
_FLOOR = 1e-8
_GAIN = 1e-13  # a smaller gain is rounding


class Curves(NamedTuple):
    """A model of expected payoffs: those ahead of a user put pressure on it, and its payoff is a curve of the sum.

    The pressure on `i` is `origins[i]`, plus `pushes[i, j]` for each `j` ahead, plus `switch` for each change of
    class so far. It is a position along `curves[i]`, which `values[i]` scales. One row of `pushes` or of `curves`
    may serve every user. `rates` are payoffs per unit of harm to others, for a first guess at the order.
    """

    pushes: FloatArray
    origins: FloatArray
    switch: float
    curves: FloatArray
    values: FloatArray
    rates: FloatArray


class InsertionSolver(NamedTuple):
    """A descent from several starts. Each is the sort by weight times rate, permuted by a row of `shuffles`.

    A start then groups by class its first `heads[start]` users, and also the rest, unless that number is 0.
    A move spans at most `reach` places, and a descent ends when no move gains, or after `steps` places were tried.
    """

    model: Curves
    classes: IntArray
    floors: FloatArray  # added to weights of at most 1, so that spare room goes to users of no weight
    shuffles: IntArray
    heads: IntArray
    reach: int
    steps: int
    weights: FloatArray
    keys: FloatArray
    pressure: FloatArray
    gains: FloatArray
    tails: FloatArray  # [2 + d, p]: what those from place p on would gain from d more switches ahead
    switches: IntArray  # up to each place
    ranked: IntArray
    order: IntArray

    @kernel
    def solve(self, weights: FloatArray, priority: IntArray) -> None:
        n, best = len(weights), -1.0
        rescale(weights, self.weights)
        for user in range(n):
            self.weights[user] += self.floors[user]
            self.keys[user] = self.weights[user] * self.model.rates[user]
            self.weights[user] *= self.model.values[user]
        sort_descending(self.keys, self.ranked)
        for rank in range(n):
            priority[rank] = self.ranked[rank]
        for start in range(len(self.shuffles)):
            for place in range(n):
                self.order[place] = self.ranked[self.shuffles[start, place]]
            if self.heads[start]:
                _group(self, self.heads[start])
            total = _descend(self)
            if total > best + _GAIN:
                best = total
                for place in range(n):
                    priority[place] = self.order[place]


def solver_with(
    model: Curves, classes: IntArray, leanings: FloatArray, groupings: list[int], starts: int, reach: int, passes: int
) -> InsertionSolver:
    """The starts take the `groupings` in turn, first unshuffled. Ties go to the users with the least `leanings`."""
    n = len(classes)
    shuffles, stream = np.tile(np.arange(n), (starts, 1)), analysis_stream(3)
    for row in shuffles[len(groupings) :]:
        shuffle(stream, row)
    return InsertionSolver(
        model=model,
        classes=classes,
        floors=_FLOOR * (starts > 0) / leanings,
        shuffles=shuffles,
        heads=np.resize(groupings, starts),
        reach=reach,
        steps=passes * n * min(2 * reach, n),
        weights=np.zeros(n),
        keys=np.zeros(n),
        pressure=np.zeros(n),
        gains=np.zeros(n),
        tails=np.zeros((5, n + 1)),
        switches=np.zeros(n, np.int64),
        ranked=np.zeros(n, np.int64),
        order=np.zeros(n, np.int64),
    )


@helper
def rescale(weights: FloatArray, scaled: FloatArray) -> None:
    largest = 0.0
    for weight in weights:
        largest = max(largest, weight)
    for user in range(len(weights)):
        scaled[user] = weights[user] / largest if largest > 0 else 0.0


@kernel
def _group(s: InsertionSolver, head: int) -> None:
    n, firsts = len(s.order), s.switches
    for low, high in ((0, head), (head, n)):
        for place in range(high - 1, low - 1, -1):
            firsts[s.classes[s.order[place]]] = place
        for place in range(low, high):
            s.keys[s.order[place]] = -(firsts[s.classes[s.order[place]]] * n + place)
    sort_descending(s.keys, s.order)


@kernel
def _descend(s: InsertionSolver) -> float:
    n, place, idle, left = len(s.order), 0, 0, s.steps
    _settle(s)
    while idle < n and left > 0:
        target = _best_place(s, place, True) if s.model.switch > 0 else _best_place(s, place, False)
        left -= min(place, s.reach) + min(n - place, s.reach)
        idle = idle + 1 if target == place else 0
        for step in range(place, target):
            _swap(s, step)
        for step in range(place, target, -1):
            _swap(s, step - 1)
        if target != place and s.model.switch > 0:
            _settle(s)
            left -= n
        place = place + 1 if place + 1 < n else 0
    total = 0.0
    for user in s.order:
        total += s.gains[user]
    return total


@helper
def _gain(s: InsertionSolver, user: int, pressure: float) -> float:
    curves = s.model.curves
    row, at = np.uint64(user * (len(curves) > 1)), pressure if pressure > 0.0 else 0.0
    last = curves.shape[1] - 2.0  # the final point is only there to be read
    at = at if at < last else last
    point = np.int64(at)
    low, high = curves[row, np.uint64(point)], curves[row, np.uint64(point + 1)]
    return s.weights[np.uint64(user)] * (low + (at - point) * (high - low))


@helper
def _push(s: InsertionSolver, on: int, by: int) -> float:
    return s.model.pushes[np.uint64(on * (len(s.model.pushes) > 1)), np.uint64(by)]


@helper
def _cut(s: InsertionSolver, first: int, second: int) -> int:
    """Whether the users at two places are of two classes. A place past either end has no user."""
    return int(first >= 0 and second < len(s.order) and s.classes[s.order[first]] != s.classes[s.order[second]])


@kernel
def _settle(s: InsertionSolver) -> None:
    """Work out all that follows from the order."""
    n, pushed, switches, switch = len(s.order), 0.0, 0, s.model.switch
    for place in range(n):
        user = s.order[place]
        if len(s.model.pushes) > 1:
            pushed = 0.0
            for ahead in range(place):
                pushed += _push(s, user, s.order[ahead])
        switches += _cut(s, place - 1, place)
        s.switches[place], s.pressure[user] = switches, s.model.origins[user] + pushed + switch * switches
        s.gains[user] = _gain(s, user, s.pressure[user])
        pushed += _push(s, user, user)
    for place in range(n - 1 if switch > 0 else -1, -1, -1):
        user = s.order[place]
        for more in (-2, -1, 1, 2):
            change = _gain(s, user, s.pressure[user] + more * switch) - s.gains[user]
            s.tails[2 + more, place] = s.tails[2 + more, place + 1] + change


@helper
def _best_place(s: InsertionSolver, place: int, switching: bool) -> int:
    """Where the user at `place` would add most. Its leaving saves up to two switches, and its coming adds up to two."""
    user, target, best, switch = s.order[place], place, _GAIN, s.model.switch
    saved = _cut(s, place - 1, place) + _cut(s, place, place + 1) - _cut(s, place - 1, place + 1) if switching else 0
    bare = s.pressure[user] - (switch * s.switches[place] if switching else 0.0)
    pressure, others = bare, -s.gains[user]
    for step in range(place + 1, min(place + s.reach + 1, len(s.order))):
        other = s.order[np.uint64(step)]
        pressure += _push(s, user, other)
        if switching:
            others += (
                _gain(s, other, s.pressure[np.uint64(other)] - _push(s, other, user) - switch * saved)
                - s.gains[np.uint64(other)]
            )
            added = _cut(s, step, place) + _cut(s, place, step + 1) - _cut(s, step, step + 1)
            own = pressure + switch * (s.switches[step] - saved + _cut(s, step, place))
            change = others + _gain(s, user, own) + s.tails[2 + added - saved, step + 1]
        else:
            others += _gain(s, other, s.pressure[np.uint64(other)] - _push(s, other, user)) - s.gains[np.uint64(other)]
            change = others + _gain(s, user, pressure)
        if change > best:
            target, best = step, change
    for added in range(3 if switching else 1):
        pressure, others = bare, (s.tails[2 + added - saved, place + 1] if switching else 0.0) - s.gains[user]
        for step in range(place - 1, max(place - s.reach - 1, -1), -1):
            other = s.order[np.uint64(step)]
            pressure -= _push(s, user, other)
            others += (
                _gain(s, other, s.pressure[np.uint64(other)] + _push(s, other, user) + switch * added)
                - s.gains[np.uint64(other)]
            )
            own = pressure
            if switching:
                if added != _cut(s, step - 1, place) + _cut(s, place, step) - _cut(s, step - 1, step):
                    continue
                own += switch * (s.switches[max(step - 1, 0)] + _cut(s, step - 1, place))
            change = others + _gain(s, user, own)
            if change > best:
                target, best = step, change
    return target


@helper
def _swap(s: InsertionSolver, place: int) -> None:
    first, second = s.order[place], s.order[place + 1]
    s.order[place], s.order[place + 1] = second, first
    s.pressure[first] += _push(s, first, second)
    s.pressure[second] -= _push(s, second, first)
    s.gains[first], s.gains[second] = _gain(s, first, s.pressure[first]), _gain(s, second, s.pressure[second])
