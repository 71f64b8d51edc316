"""Bursts that last so long, or come so seldom, that runs may show only their growth or only the calm between them."""

import numpy as np

from ldfenv.analysis.slow.change import SlowChange
from ldfenv.support.arrays import FloatArray
from ldfenv.systems import Markov, Samples, System
from ldfenv.systems.base import once_per_system
from ldfenv.systems.workloads.atoms import relative_variance, rounded_down
from ldfenv.systems.workloads.chains import relaxation_time
from ldfenv.systems.workloads.correlation import drifts_slowly
from ldfenv.systems.workloads.laws import Law

_BURSTS = 10  # that each run must outlast, and that all runs together must meet of the rarest kind that matters
_PASSES = 5  # over a trace, by all runs together, after which few of its rows can have been missed


@once_per_system
def slowest_bursts(system: System, allowed_failure_rate: float, seeds: int) -> SlowChange:
    """A burst that takes a smaller share of all time than the failures that are allowed does not matter."""
    periods, gaps = 0.0, {id(releases.gaps) for releases in system.jobs.releases} if system.jobs else set()
    for law, steps_a_period in system.sources():
        if id(law) in gaps:
            continue
        if isinstance(law, Markov):
            in_each, in_all = _steps_of_chain(law, allowed_failure_rate)
        elif isinstance(law, Samples):
            in_each, in_all = _rows_of_trace(law.values, allowed_failure_rate)
        else:
            continue
        periods = max(periods, max(in_each, in_all / seeds) / steps_a_period)
    return SlowChange(periods, "the workloads' bursts last too long, or come too seldom, for a run of this length")


@once_per_system
def slowest_arrivals(system: System, allowed_failure_rate: float, seeds: int) -> SlowChange:
    """The same for a user's gaps, where a silence that is rare among them may still take much of the time."""
    found = [SlowChange()]
    if jobs := system.jobs:
        for flow, releases in zip(jobs.flows, jobs.releases):
            if releases.gaps is not None:
                in_each, in_all = _gaps_needed(releases.gaps, allowed_failure_rate)
                periods = max(in_each, in_all / seeds) * releases.mean_gap / jobs.period
                cause = (
                    f'the bursts and silences in the arrivals of user "{flow.name}" take {periods:,.0f} periods to show'
                )
                found.append(SlowChange(periods, cause))
    return max(found)


def _gaps_needed(law: Law, allowed: float) -> tuple[float, float]:
    """Those that each run needs, and that all runs need together."""
    in_each, in_all = _BURSTS * clumping(law, ignored=allowed), 0.0
    if isinstance(law, Samples) and law.remembers:  # one burst of a log may hold all its failures
        in_each, in_all = max(in_each, _rows_of_trace(law.values, allowed)[0]), _PASSES * len(law.values)
    elif isinstance(law, Markov):
        steps, in_all = _steps_of_chain(law, allowed)
        in_each = max(in_each, steps)
        for share, state in zip(law.stationary, law.states):
            if share and share * state.expectation > allowed * law.expectation:
                in_all = max(in_all, steps / share)
    return in_each, in_all


def clumping(gaps: Law, ignored: float = 1e-3) -> float:
    """About how many jobs come at a time: the variance of a gap over its squared mean, which is 1 for Poisson's.

    The longest gaps are cut short, as far as they take only the `ignored` share of all time.
    """
    values, masses = rounded_down(gaps)
    time_so_far = (values * masses).cumsum()
    longest = values[min(int(np.searchsorted(time_so_far, (1 - ignored) * time_so_far[-1])), len(values) - 1)]
    return relative_variance(np.minimum(values, longest), masses)


def _steps_of_chain(chain: Markov, allowed: float) -> tuple[float, float]:
    """Those that each run needs, and that all runs need together."""
    steps = _BURSTS * relaxation_time(chain.matrix)
    rarest = min(share for share in chain.stationary if share > 0)
    return steps, steps / max(rarest, allowed)


def _rows_of_trace(values: FloatArray, allowed: float) -> tuple[float, float]:
    """Those that each run needs, and that all runs need together."""
    spans = (2**power for power in range(len(values).bit_length()))
    drifting = max((span for span in spans if drifts_slowly(values, span)), default=0)
    steady = min(2 * drifting, len(values) / 4)
    share = min(max(allowed, 1 / len(values)), 0.5)
    low, middle, high = np.quantile(values, [share, 0.5, 1 - share])
    burst = max(_longest_run((values >= high) & (values > middle)), _longest_run((values <= low) & (values < middle)))
    return _BURSTS * steady, min(_BURSTS * burst / share, _PASSES * len(values))


def _longest_run(flags: np.ndarray) -> int:
    return int(np.diff(np.flatnonzero(~np.pad(flags, 1))).max()) - 1
