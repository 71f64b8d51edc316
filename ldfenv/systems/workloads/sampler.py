"""The first half of a period: drawing every workload, whatever the priority will be.

A run's stream is a word of randomness and then a cursor for each source of memory: the state of a chain, or
the row of a trace in recorded order.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ldfenv.support.arrays import BoolArray, FloatArray, Records, Stream
from ldfenv.support.compiling.jit import helper, kernel, wraps_around
from ldfenv.support.errors import InputError
from ldfenv.systems.streams import gamma, normal, pick, uniform
from ldfenv.systems.workloads import laws
from ldfenv.systems.workloads.markov import Markov
from ldfenv.systems.workloads.scipy_laws import Frozen

GAMMA, SMALL_GAMMA, EXPONENTIAL, GEOMETRIC, CONSTANT, UNIFORM, LOGNORMAL, PARETO, DISCRETE, SAMPLES = range(10)
RECORDED, CHAIN = 10, 11

# `start` and `size` locate a law's values in the table. Samples take a fresh row if `a` is 0, and otherwise
# the row that the stream numbered `a` picks in this period. For memory, `size` is the cursor's place in the
# stream, and a chain's `start` is the recipe of its first state.
_RECIPE = np.dtype([("kind", "i8"), ("a", "f8"), ("b", "f8"), ("scale", "f8"), ("start", "i8"), ("size", "i8")])
# A chain's cumulative rows lie in the table from `start`, with the stationary one last. A trace's `start` is -1.
_SOURCE = np.dtype([("start", "i8"), ("size", "i8")])


class SamplerTables(NamedTuple):
    """For kernels that draw one workload at a time."""

    recipes: Records
    sources: Records
    values: FloatArray


class Sampler:
    """Draws one workload for each law. A stream gives the same periods however many are drawn at a time.

    Attributes:
        independent: Whether the workloads of one period are independent of each other.
        has_memory: Whether a period's workloads depend on earlier ones.
        sources: The first law of each chain, and of each trace in recorded order.
        source_of: For each workload, its place in `sources`, or None.
    """

    def __init__(self, workloads: Sequence[laws.Law]) -> None:
        self.size, self.has_memory = len(workloads), any(law.remembers for law in workloads)
        self.laws = tuple(workloads)
        named = [law.group for law in workloads if law.group]
        self.independent = len(set(named)) == len(named)
        self.sources: list[laws.Law] = []
        self._frozen: list[tuple[int, int | None, Any]] = []
        self._tables, self._filled = [np.zeros(0)], 0
        self.source_of = self._find_sources(workloads)
        self._sources = np.array([self._source(law) for law in self.sources], _SOURCE)
        groups = {group: i for i, group in enumerate(dict.fromkeys(named), 1)}
        recipes: list[Any] = []
        states: list[Any] = []
        for column, (law, source) in enumerate(zip(workloads, self.source_of)):
            if source is None:
                recipes.append(self._recipe(law, column, None, groups[law.group] if law.group else 0))
            elif isinstance(law, Markov):
                recipes.append((CHAIN, 0, 0, 0, self.size + len(states), 1 + source))
                states += [self._recipe(state, column, number, 0) for number, state in enumerate(law.states)]
            elif isinstance(law, laws.Samples):
                recipes.append((RECORDED, 0, 0, 0, self._store(law.values), 1 + source))
        self._recipes, self._table = np.array(recipes + states, _RECIPE), np.concatenate(self._tables)
        del self._tables

    @property
    def tables(self) -> SamplerTables:
        return SamplerTables(self._recipes, self._sources, self._table)

    def _find_sources(self, workloads: Sequence[laws.Law]) -> list[int | None]:
        firsts: dict[object, tuple[laws.Law, int | None]] = {}
        found = []
        for column, law in enumerate(workloads):
            if (key := law.group or column) in firsts:
                _check_together(firsts[key][0], law)
            elif isinstance(law, Markov) or law.remembers:
                firsts[key] = law, len(self.sources)
                self.sources.append(law)
            else:
                firsts[key] = law, None
            found.append(firsts[key][1])
        return found

    def _store(self, values: FloatArray) -> int:
        self._tables.append(values)
        self._filled += len(values)
        return self._filled - len(values)

    def _source(self, law: Any) -> tuple[int, int]:
        if not isinstance(law, Markov):
            return -1, len(law.values)
        rows = np.vstack([law.matrix, law.stationary]).cumsum(axis=1)
        return self._store((rows / rows[:, -1:]).ravel()), len(law.states)

    def _recipe(self, law: laws.Law, column: int, state: int | None, group: int) -> tuple[float, ...]:
        if isinstance(law, laws.Discrete):
            values, probabilities = law.atoms(math.inf)
            return DISCRETE, 0, 0, 0, self._store(np.concatenate([values, probabilities.cumsum()])), len(values)
        if isinstance(law, laws.Samples):
            return SAMPLES, group, 0, 0, self._store(law.values), len(law.values)
        if isinstance(law, Frozen):  # a uniform for SciPy's ppf, moved below 0 to mark the state that drew it
            self._frozen.append((column, state, law.frozen))
            return UNIFORM, 0 if state is None else -1 - state, 0, 1, 0, 0
        return *_parameters(law), 0, 0

    def start(self, words: Stream) -> Stream:
        """A run's stream for each word of randomness, shape (words, 1 + sources): stationary chains, random rows."""
        streams = np.zeros((len(words), 1 + len(self.sources)), np.uint64)
        streams[:, 0] = words
        if self.sources:
            _start_each(self._sources, self._table, streams)
        return streams

    def draw(self, stream: Stream, periods: int) -> FloatArray:
        """The next periods of one run, shape (periods, size). With memory, `stream` must come from `start`."""
        if len(stream) != 1 + len(self.sources):
            raise ValueError("workloads with memory need a stream from Sampler.start")
        return self._draw(stream, periods, False)

    def draw_varied(self, stream: Stream, periods: int) -> FloatArray:
        """As `draw`, but recorded traces start at new rows after each pass, so a run meets many alignments."""
        lengths = [len(law.values) for law in self.sources if isinstance(law, laws.Samples)]
        if not lengths:
            return self.draw(stream, periods)
        pieces, length = [], max(min(lengths), 500)
        for done in range(0, periods, length):
            stream[:] = self.start(stream[:1])[0]
            pieces.append(self.draw(stream, min(length, periods - done)))
        return np.concatenate(pieces)

    def resample(self, word: Stream, periods: int) -> FloatArray:
        """Independent periods from the long-run law: what the workloads are to one who ignores their memory."""
        stream = np.append(word, np.zeros(len(self.sources), np.uint64))
        workloads = self._draw(stream, periods, True)
        word[0] = stream[0]
        return workloads

    def _draw(self, stream: Stream, periods: int, afresh: bool) -> FloatArray:
        out = np.empty((periods, self.size))
        _draw_periods(self._recipes, self._sources, self._table, stream, afresh, out)
        return self._through_scipy(out)

    def draw_across(self, streams: Stream, active: BoolArray) -> FloatArray:
        """The next period of each active row of `streams`, shape (streams, size)."""
        out = np.empty((len(streams), self.size))
        _draw_across(self._recipes, self._sources, self._table, streams, active, out)
        return self._through_scipy(out)

    def _through_scipy(self, out: FloatArray) -> FloatArray:
        for column, state, frozen in self._frozen:
            drawn = out[:, column]
            if state is None:
                drawn[:] = frozen.ppf(drawn)
            else:
                rows = (drawn >= -1 - state) & (drawn < -state)
                drawn[rows] = frozen.ppf(drawn[rows] + (1 + state))
            if np.isnan(drawn).any():
                raise InputError(f"the SciPy distribution of workload {column} gave NaN")
        return out


def _check_together(first: Any, other: Any) -> None:
    if isinstance(first, Markov):
        if first.transitions != other.transitions:
            raise InputError(
                f'chain "{first.chain}" is given two different matrices of transitions. '
                "Workloads that move together must share one; to move apart, name two chains."
            )
    elif len(first.values) != len(other.values):
        raise InputError(f"joint columns differ in length: {len(first.values)} and {len(other.values)}")
    elif first.remembers != other.remembers:
        raise InputError('joint columns share a row, so all or none of them must have order = "recorded"')


def _parameters(law: laws.Law) -> tuple[int, float, float, float]:
    match law:
        case laws.Gamma(shape=shape, scale=scale):
            d = shape - 1 / 3 + (shape < 1)
            return (SMALL_GAMMA, d, 1 / shape, scale) if shape < 1 else (GAMMA, d, (9 * d) ** -0.5, scale)
        case laws.Exponential():
            return EXPONENTIAL, 0, 0, law.expectation
        case laws.Geometric(success=success):
            return GEOMETRIC, 0, 0, 1 / math.log1p(-success) if success < 1 else 0
        case laws.Constant(value=value):
            return CONSTANT, value, 0, 0
        case laws.Uniform(low=low, high=high):
            return UNIFORM, low, 0, high - low
        case laws.Lognormal(mu=mu, sigma=sigma):
            return LOGNORMAL, mu, sigma, 0
        case laws.Pareto(shape=shape, scale=scale):
            return PARETO, -1 / shape, 0, scale
    raise InputError(f"{type(law).__name__} is not a workload that can be drawn")


@kernel
@wraps_around
def _draw_other(recipe: np.void, table: FloatArray, stream: Stream, period_word: np.uint64) -> float:
    kind, a, b, scale = recipe["kind"], recipe["a"], recipe["b"], recipe["scale"]
    start, size = recipe["start"], recipe["size"]
    if kind == SMALL_GAMMA:
        return scale * gamma(stream, a, 1 / math.sqrt(9 * a)) * uniform(stream) ** b
    if kind == CONSTANT:
        return a
    if kind == RECORDED:
        return table[start + np.int64(stream[size])]
    if kind == LOGNORMAL:
        return math.exp(a + b * normal(stream))
    u = uniform(stream)
    if kind == EXPONENTIAL:
        return -scale * math.log(u)
    if kind == GEOMETRIC:
        return 1 + np.floor(scale * math.log(u))
    if kind == UNIFORM:
        return a + scale * u
    if kind == PARETO:
        return scale * u**a
    if kind == DISCRETE:
        return table[start + pick(table[start + size : start + 2 * size], u)]
    if a > 0:  # every column of the group hashes the same word, and so finds the same row
        word = stream[0]
        stream[0] = period_word ^ (np.uint64(a) * np.uint64(0xD1B54A32D192ED03))
        u = uniform(stream)
        stream[0] = word
    return table[start + int(u * size)]


@helper
def next_cursor(source: np.void, table: FloatArray, stream: Stream, cursor: int, afresh: bool) -> int:
    """A chain's next state, or a trace's next row. `afresh` draws it from the long-run law."""
    start, size = source["start"], source["size"]
    if start < 0:
        return int(uniform(stream) * size) if afresh else (cursor + 1) * (cursor + 1 < size)
    row, u = start + (size if afresh else cursor) * size, uniform(stream)
    below = table[np.uint64(row + cursor - 1)] if cursor else 0.0
    if below <= u < table[np.uint64(row + cursor)]:  # in a burst, most periods need no search
        return cursor
    return pick(table[row : row + size], u)


@helper
def _move_cursors(sources: Records, table: FloatArray, stream: Stream, afresh: bool) -> None:
    for i in range(len(sources)):
        stream[1 + i] = next_cursor(sources[i], table, stream, int(np.int64(stream[1 + i])), afresh)


@helper
def draw_workload(recipes: Records, law: int, table: FloatArray, stream: Stream, period_word: np.uint64) -> float:
    """Of the law with this number, once the stream's cursors have moved."""
    recipe = recipes[law]
    if recipe["kind"] == CHAIN:
        recipe = recipes[np.uint64(recipe["start"]) + stream[np.uint64(recipe["size"])]]
    if recipe["kind"] == GAMMA:
        return recipe["scale"] * gamma(stream, recipe["a"], recipe["b"])
    return _draw_other(recipe, table, stream, period_word)


@kernel
def _start_each(sources: Records, table: FloatArray, streams: Stream) -> None:
    for row in range(len(streams)):
        _move_cursors(sources, table, streams[row], len(sources) > 0)


@helper
def _draw_period(
    recipes: Records, sources: Records, table: FloatArray, stream: Stream, afresh: bool, out: FloatArray
) -> None:
    if len(sources):
        _move_cursors(sources, table, stream, afresh)
    period_word = stream[0]
    for i in range(len(out)):
        out[i] = draw_workload(recipes, i, table, stream, period_word)


@kernel
def _draw_periods(
    recipes: Records, sources: Records, table: FloatArray, stream: Stream, afresh: bool, out: FloatArray
) -> None:
    for period in range(len(out)):
        _draw_period(recipes, sources, table, stream, afresh, out[period])


@kernel
def _draw_across(
    recipes: Records, sources: Records, table: FloatArray, streams: Stream, active: BoolArray, out: FloatArray
) -> None:
    for i in range(len(out)):
        if active[i]:
            _draw_period(recipes, sources, table, streams[i], not active[i], out[i])
        else:
            for column in range(out.shape[1]):
                out[i, column] = 0.5
