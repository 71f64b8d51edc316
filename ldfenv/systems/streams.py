"""Random streams that kernels can draw from.

NumPy does not promise the same variates from one release to the next, and a thousand of its generators
cannot be advanced in one compiled call. So a stream here is one word of SplitMix64 (Steele, Lea and Flood,
2014), with Marsaglia and Tsang's ziggurat for normals and their squeeze for gammas (both 2000).
"""

import math
from collections.abc import Sequence

import numpy as np

from ldfenv.support.arrays import FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import helper, inlined, kernel, wraps_around
from ldfenv.support.errors import whole_number
from ldfenv.support.seeds import AGENT_COINS, ANALYSIS, GENERATING, generator, spawn_words

_LAYERS = 256
_TAIL = 3.6541528853610088  # where the ziggurat's base layer gives way to the tail
_AREA = 0.004928673233974655  # of each layer


def _ziggurat_edges() -> FloatArray:
    edges = [_AREA / math.exp(-0.5 * _TAIL**2), _TAIL]
    while len(edges) < _LAYERS:
        edges.append(math.sqrt(-2 * math.log(_AREA / edges[-1] + math.exp(-0.5 * edges[-1] ** 2))))
    return np.array([*edges, 0.0])


_EDGES = _ziggurat_edges()
_HEIGHTS = np.exp(-0.5 * _EDGES**2)


def _checked(seed: int | None) -> int | None:
    return None if seed is None else whole_number("a seed", seed, 0)


def stream_from(rng: np.random.Generator) -> Stream:
    return rng.bit_generator.random_raw(1)


def workload_stream(seed: int | None) -> Stream:
    """The stream of an env that was reset with this seed."""
    return stream_from(generator(_checked(seed)))


def workload_streams(seeds: Sequence[int | None]) -> Stream:
    """`workload_stream` of each seed."""
    if all(seed is None for seed in seeds):
        return generator(None).bit_generator.random_raw(len(seeds))
    return np.concatenate([workload_stream(seed) for seed in seeds])


def agent_stream(seed: int | None) -> Stream:
    """The stream for an agent's own coins, apart from the workloads of every seed."""
    return spawn_words(_checked(seed), 1, AGENT_COINS)


def generator_stream(seed: int) -> Stream:
    """The stream from which the scenario of this seed is generated."""
    return spawn_words(seed, 1, GENERATING)


def analysis_stream(use: int) -> Stream:
    """A fixed stream for estimating expected payoffs, apart from those that agents are judged on."""
    return spawn_words(use, 1, ANALYSIS)


@inlined
@wraps_around
def _bits(stream: Stream) -> np.uint64:
    word = stream[0] + np.uint64(0x9E3779B97F4A7C15)
    stream[0] = word
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@helper
def uniform(stream: Stream) -> float:
    """For a kernel: draw a number that is uniform, and strictly between 0 and 1.

    Arguments:
        stream: The one that `decide` was given.

    Returns:
        The number.
    """
    return (np.int64(_bits(stream) >> np.uint64(12)) + 0.5) * 2.0**-52


@helper
def normal(stream: Stream) -> float:
    while True:
        word = _bits(stream)
        layer = word & np.uint64(_LAYERS - 1)
        x = (np.int64(word) >> 11) * 2.0**-52 * _EDGES[layer]
        if abs(x) < _EDGES[layer + np.uint64(1)]:
            return x
        x = _outside_core(stream, np.int64(layer), x)
        if not math.isnan(x):
            return x


@kernel
def _outside_core(stream: Stream, layer: np.int64, x: float) -> float:
    """The rare slow step of the ziggurat. NaN rejects `x`."""
    if layer > 0:
        height = _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[layer + 1] - _HEIGHTS[layer])
        return x if height < math.exp(-0.5 * x * x) else math.nan
    while True:
        beyond = -math.log(uniform(stream)) / _TAIL
        if -2 * math.log(uniform(stream)) > beyond * beyond:
            return math.copysign(_TAIL + beyond, x)


@helper
def gamma(stream: Stream, d: float, c: float) -> float:
    """Gamma of shape `d + 1/3`, at least 1, where `c` is `1 / sqrt(9 d)`."""
    while True:
        x = normal(stream)
        v = 1 + c * x
        if v > 0:
            v, square, u = v * v * v, x * x, uniform(stream)
            # From d = 2.6 up and for |x| < 3, a margin of 0.135 c^2 is safe too, and spares most of the logs.
            margin = 0.0331 if d < 2.6 else 0.135 * c * c
            if (u < 1 - margin * square * square and square < 9) or math.log(u) < 0.5 * square + d * (
                1 - v + math.log(v)
            ):
                return d * v


@helper
def pick(cumulative: FloatArray, u: float) -> int:
    """The first index whose cumulative probability is above `u`, or else the last."""
    low, high = 0, len(cumulative) - 1
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] > u:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def shuffle(stream: Stream, order: IntArray) -> None:
    """Fill `order` with a uniformly random permutation."""
    for i in range(len(order)):
        j = int(uniform(stream) * (i + 1))
        order[i] = order[j]
        order[j] = i
