"""When a user's jobs come: at a fixed interval, after gaps from a law, or as a log has them, and with any jitter."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import FloatArray
from ldfenv.support.errors import InputError
from ldfenv.systems.parts import Timing
from ldfenv.systems.workloads.atoms import rounded_down, top_value
from ldfenv.systems.workloads.laws import Law, Samples
from ldfenv.systems.workloads.markov import Markov
from ldfenv.systems.workloads.scipy_laws import Frozen

_NEGLIGIBLE = 1e-12  # a chance
_LONGEST_JITTER = 1e-9  # the chance of a longer one
_MOST_DOUBLINGS = 20  # of a count of releases, which is then past every limit


class Logged(NamedTuple):
    """Sorted instants, from the first on their clock. `own` are a user's, and end with its first of the next pass."""

    own: FloatArray
    on_clock: FloatArray


class Releases(NamedTuple):
    """One user's, in the scenario's unit of time. `gaps` is None at a fixed interval. A job's gap comes before it."""

    mean_gap: float
    gaps: Law | None = None
    jitter: Law | None = None
    log: Logged | None = None

    @property
    def key(self) -> str:
        """The one of a scenario that sets the gaps."""
        return "interval" if self.log is None else "arrivals"

    @property
    def longest_jitter(self) -> float:
        return 0.0 if self.jitter is None else top_value(self.jitter, _LONGEST_JITTER)

    def most_within(self, span: float) -> int:
        """The most releases that a span of time can hold, ends included, but for a chance that no run would meet."""
        span += self.longest_jitter
        if self.gaps is None:
            return math.floor(min(span / self.mean_gap * (1 + 1e-9), 2**_MOST_DOUBLINGS)) + 1
        if isinstance(self.gaps, Samples) and self.gaps.remembers:
            return _most_recorded(self.gaps.values, span)
        return _most_drawn(self.gaps, span)


def releases_of(period: float, names: Sequence[str], timings: Sequence[Timing]) -> list[Releases]:
    by_clock: dict[str, list[FloatArray]] = {}
    for name, timing in zip(names, timings):
        if timing.arrivals is not None and timing.interval is not None:
            raise InputError(f'user "{name}", arrivals: they take the place of "interval", so give only one of them')
        if timing.has_gaps and timing.deadline is None:
            raise InputError(f'user "{name}", deadline: it is missing, and is needed where the interval is no number')
        if timing.arrivals is not None and timing.arrivals.clock is not None:
            by_clock.setdefault(timing.arrivals.clock, []).append(timing.arrivals.instants)
    clocks = {clock: np.sort(np.concatenate(instants)) for clock, instants in by_clock.items()}
    return [_of_user(name, timing, period, clocks) for name, timing in zip(names, timings)]


def _of_user(name: str, timing: Timing, period: float, clocks: dict[str, FloatArray]) -> Releases:
    jitter = timing.jitter and for_kernels(timing.jitter)
    if (arrivals := timing.arrivals) is not None:
        own = arrivals.instants[arrivals.order]
        on_clock = own if arrivals.clock is None else clocks[arrivals.clock]
        if on_clock[0] == on_clock[-1]:
            raise InputError(f'user "{name}", arrivals: all its instants are the same, so its gaps are all 0')
        return _logged(own - on_clock[0], on_clock - on_clock[0])._replace(jitter=jitter)
    if not isinstance(timing.interval, Law):
        return Releases(timing.times(period)[0], jitter=jitter)
    if not 0 < (mean_gap := timing.interval.expectation) < math.inf:
        fault = "its gaps are all 0" if mean_gap == 0 else "its gaps have no finite mean"
        raise InputError(f'user "{name}", interval: {fault}, so its jobs have no rate')
    gaps = for_kernels(timing.interval)
    return Releases(gaps.expectation, gaps, jitter)


def _logged(own: FloatArray, on_clock: FloatArray) -> Releases:
    one_pass = on_clock[-1] * len(on_clock) / (len(on_clock) - 1)  # with a mean gap at the seam
    log = Logged(np.append(own, own[0] + one_pass), on_clock)
    gaps = Samples(values=np.roll(np.diff(log.own), 1), order="recorded")
    return Releases(float(one_pass / len(own)), gaps, log=log)


def for_kernels(law: Law) -> Law:
    """With a table in place of each SciPy distribution."""
    if isinstance(law, Markov):
        return law.model_copy(update={"states": tuple(map(for_kernels, law.states))})
    return law.tabulated if isinstance(law, Frozen) else law


def _most_recorded(gaps: FloatArray, span: float) -> int:
    passes, rest = divmod(span * (1 + 1e-9), gaps.sum())
    instants = np.tile(gaps, 2).cumsum()
    ends = np.searchsorted(instants, instants[: len(gaps)] + rest + 1e-12 * instants[-1], side="right")
    return int(passes) * len(gaps) + int((ends - np.arange(len(gaps))).max())


def _most_drawn(law: Law, span: float) -> int:
    """By Chernoff's bound: k gaps fit in the span with a chance of at most exp(t) E exp(-t sum / span), for any t."""
    states, transitions = (law.states, law.matrix) if isinstance(law, Markov) else ((law,), np.ones((1, 1)))
    tilts = 2.0 ** np.arange(9)
    by_state = [np.exp(-np.outer(tilts, values / span)) @ masses for values, masses in map(rounded_down, states)]
    means = transitions * np.transpose(by_state)[:, None, :]  # for each tilt, and each state before and after the gaps
    for doublings in range(_MOST_DOUBLINGS):
        if (np.exp(tilts) * means.sum(axis=2).max(axis=1)).min() < _NEGLIGIBLE:
            return 2**doublings
        means = means @ means
    return 2**_MOST_DOUBLINGS
