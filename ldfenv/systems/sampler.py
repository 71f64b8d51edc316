"""The first half of a period: drawing every workload, whatever the priority will be."""

import math
from collections.abc import Sequence

import numpy as np

from ldfenv.support.arrays import BoolArray, FloatArray, Records, Stream
from ldfenv.support.errors import InputError
from ldfenv.support.jit import inlined, kernel
from ldfenv.systems import workloads as laws
from ldfenv.systems.streams import gamma, normal, pick, uniform

GAMMA, SMALL_GAMMA, EXPONENTIAL, GEOMETRIC, CONSTANT, UNIFORM, LOGNORMAL, PARETO, DISCRETE, SAMPLES = range(10)

# `start` and `size` locate a law's values in the table. Samples take a fresh row if `a` is 0, and otherwise
# the row that the stream numbered `a` picks in this period.
_RECIPE = np.dtype([("kind", "i8"), ("a", "f8"), ("b", "f8"), ("scale", "f8"), ("start", "i8"), ("size", "i8")])


class Sampler:
    """Draws one workload for each law. A stream gives the same periods however many are drawn at a time."""

    def __init__(self, workloads: Sequence[laws.Law]) -> None:
        self.size = len(workloads)
        self._frozen = [(i, law.frozen) for i, law in enumerate(workloads) if isinstance(law, laws.Frozen)]
        self._recipes = np.zeros(self.size, _RECIPE)
        tables, filled = [np.zeros(0)], 0
        groups: dict[str, tuple[int, int]] = {}
        for i, law in enumerate(workloads):
            if isinstance(law, laws.Discrete):
                values, probabilities = law.atoms(math.inf)
                self._recipes[i] = DISCRETE, 0, 0, 0, filled, len(values)
                tables.append(np.concatenate([values, probabilities.cumsum()]))
            elif isinstance(law, laws.Samples):
                group, rows = 0, len(law.values)
                if law.rows is not None:
                    group, rows = groups.setdefault(law.rows, (len(groups) + 1, rows))
                if rows != len(law.values):
                    raise InputError(f"columns resampled by row differ in length: {rows} and {len(law.values)}")
                self._recipes[i] = SAMPLES, group, 0, 0, filled, rows
                tables.append(law.values)
            else:
                self._recipes[i] = *_parameters(law), 0, 0
                continue
            filled += len(tables[-1])
        self._table = np.concatenate(tables)
        self.independent = not groups

    def draw(self, stream: Stream, periods: int) -> FloatArray:
        """The next periods of one stream, shape (periods, size)."""
        out = np.empty((periods, self.size))
        _draw_periods(self._recipes, self._table, stream, out)
        return self._through_scipy(out)

    def draw_across(self, streams: Stream, active: BoolArray) -> FloatArray:
        """The next period of each active stream, shape (streams, size)."""
        out = np.empty((len(streams), self.size))
        _draw_across(self._recipes, self._table, streams, active, out)
        return self._through_scipy(out)

    def _through_scipy(self, out: FloatArray) -> FloatArray:
        for column, frozen in self._frozen:
            out[:, column] = frozen.ppf(out[:, column])
            if np.isnan(out[:, column]).any():
                raise InputError(f"the SciPy distribution of workload {column} gave NaN")
        return out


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
    return UNIFORM, 0, 0, 1  # SciPy's ppf turns this into the workload


@kernel
def _draw_other(recipe: np.void, table: FloatArray, stream: Stream, period_word: np.uint64) -> float:
    kind, a, b, scale = recipe["kind"], recipe["a"], recipe["b"], recipe["scale"]
    start, size = recipe["start"], recipe["size"]
    if kind == SMALL_GAMMA:
        return scale * gamma(stream, a, 1 / math.sqrt(9 * a)) * uniform(stream) ** b
    if kind == CONSTANT:
        return a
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


@inlined
def _draw_period(recipes: Records, table: FloatArray, stream: Stream, out: FloatArray) -> None:
    period_word = stream[0]
    for i in range(len(recipes)):
        recipe = recipes[i]
        if recipe["kind"] == GAMMA:
            out[i] = recipe["scale"] * gamma(stream, recipe["a"], recipe["b"])
        else:
            out[i] = _draw_other(recipe, table, stream, period_word)


@kernel
def _draw_periods(recipes: Records, table: FloatArray, stream: Stream, out: FloatArray) -> None:
    for period in range(len(out)):
        _draw_period(recipes, table, stream, out[period])


@kernel
def _draw_across(recipes: Records, table: FloatArray, streams: Stream, active: BoolArray, out: FloatArray) -> None:
    for i in range(len(out)):
        if active[i]:
            _draw_period(recipes, table, streams[i : i + 1], out[i])
        else:
            for column in range(len(recipes)):
                out[i, column] = 0.5
