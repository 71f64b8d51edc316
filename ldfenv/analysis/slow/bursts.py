"""Bursts that last so long, or come so seldom, that runs may show only their growth or only the calm between them."""

import numpy as np

from ldfenv.analysis.slow.change import SlowChange
from ldfenv.support.arrays import FloatArray
from ldfenv.systems import Markov, Samples, System
from ldfenv.systems.base import once_per_system
from ldfenv.systems.workloads.chains import relaxation_time
from ldfenv.systems.workloads.correlation import drifts_slowly

BURSTS = 10  # that each run must outlast, and that all runs together must meet of the rarest kind that matters
PASSES = 5  # over a trace, by all runs together, after which few of its rows can have been missed


@once_per_system
def slowest_bursts(system: System, allowed_failure_rate: float, seeds: int) -> SlowChange:
    """A burst that takes a smaller share of all time than the failures that are allowed does not matter."""
    periods, gaps = 0.0, {id(releases.gaps) for releases in system.jobs.releases} if system.jobs else set()
    for law, steps_a_period in system.sources():
        if id(law) in gaps:  # which `requests.py` judges
            continue
        if isinstance(law, Markov):
            in_each, in_all = steps_of_chain(law, allowed_failure_rate)
        elif isinstance(law, Samples):
            in_each, in_all = rows_of_trace(law.values, allowed_failure_rate)
        else:
            continue
        periods = max(periods, max(in_each, in_all / seeds) / steps_a_period)
    return SlowChange(periods, "the workloads' bursts last too long, or come too seldom, for a run of this length")


def steps_of_chain(chain: Markov, allowed: float) -> tuple[float, float]:
    """Those that each run needs, and that all runs need together."""
    steps = BURSTS * relaxation_time(chain.matrix)
    rarest = min(share for share in chain.stationary if share > 0)
    return steps, steps / max(rarest, allowed)


def rows_of_trace(values: FloatArray, allowed: float) -> tuple[float, float]:
    """Those that each run needs, and that all runs need together."""
    spans = (2**power for power in range(len(values).bit_length()))
    drifting = max((span for span in spans if drifts_slowly(values, span)), default=0)
    steady = min(2 * drifting, len(values) / 4)
    share = min(max(allowed, 1 / len(values)), 0.5)
    low, middle, high = np.quantile(values, [share, 0.5, 1 - share])
    burst = max(_longest_run((values >= high) & (values > middle)), _longest_run((values <= low) & (values < middle)))
    return BURSTS * steady, min(BURSTS * burst / share, PASSES * len(values))


def _longest_run(flags: np.ndarray) -> int:
    return int(np.diff(np.flatnonzero(~np.pad(flags, 1))).max()) - 1
