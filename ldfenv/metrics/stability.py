"""A verdict on stability, and the test of growth alone that the suites' results were judged by.

That test must never change. Everything else is judged by `judging.py`, against each user's allowance.
"""

from dataclasses import dataclass

import numpy as np

from ldfenv.analysis.slow.change import SlowChange
from ldfenv.metrics.growth import Trend, with_total
from ldfenv.metrics.statistics import Estimate, estimate
from ldfenv.support.arrays import FloatArray
from ldfenv.systems import Markov, Samples, System
from ldfenv.systems.workloads.chains import relaxation_time
from ldfenv.systems.workloads.correlation import drifts_slowly

TOLERANCE = 1e-3  # growth per period, as a share of the requirement, that still counts as none
FEWEST_PERIODS = FEWEST_JOBS = 1_000


@dataclass(frozen=True)
class Stability:
    """Whether runs show that an agent meets the requirements in the long run.

    Attributes:
        verdict: "stable", "unstable" or "inconclusive".
        growth: That of the total deficit, per period.
        reason: Why, in words.
        users: Each user's own verdict.
        missed: The users who were shown to achieve less than they require, in runs of this length.
        drift: "rising" or "falling" if a longer run would give a greater or a smaller mean deficit, and otherwise "".
        periods_needed: About how many would settle the verdict, or else bring the mean deficit to rest. None if both
            are settled, or if no run is likely to help.
        unseen: What changes too slowly for these runs to see, each with its `cause` and the `periods` that it needs.
    """

    verdict: str
    growth: Estimate
    reason: str
    users: tuple[str, ...] = ()
    missed: tuple[int, ...] = ()
    drift: str = ""
    periods_needed: int | None = None
    unseen: tuple[SlowChange, ...] = ()

    @property
    def explanation(self) -> str:
        """The reason, and the periods that are needed."""
        if (self.periods_needed or 0) <= FEWEST_PERIODS:
            return self.reason
        return f"{self.reason}: about {self.periods_needed:,} periods should settle it"

    @property
    def long_run(self) -> bool:
        """Whether the mean deficit and its interval are those of the long run."""
        return self.verdict == "stable" and not self.drift

    @property
    def falls_short(self) -> bool:
        """Whether it is unstable, or else undecided with some requirement missed in runs of this length."""
        return self.verdict == "unstable" or (self.verdict == "inconclusive" and bool(self.missed))


def suite_verdict(windows: FloatArray, periods: int, system: System, requirements: FloatArray) -> str:
    """`judge`, with what the suites ask for jobs and memory. `generalist@2` picks its order by this too."""
    if system.jobs and np.where(requirements > 0, system.jobs.expected_in(periods), np.inf).min() < FEWEST_JOBS:
        return "inconclusive"
    if _memory_outlasts(system, periods):
        return "inconclusive"
    rates = system.jobs.rates if system.jobs else 1
    return judge(windows, periods, requirements * rates, bursty=system.has_memory).verdict


def _memory_outlasts(system: System, periods: int) -> bool:
    return any(
        periods * steps < 10 * relaxation_time(law.matrix)
        if isinstance(law, Markov)
        else drifts_slowly(law.values, max(int(periods * steps) // 10, 1))
        for law, steps in system.sources()
        if isinstance(law, Markov | Samples)
    )


def judge(windows: FloatArray, periods: int, requirements: FloatArray, *, bursty: bool = False) -> Stability:
    """By the growth of mean positive deficits over equal windows of each run, shape (seeds, windows, users)."""
    if windows.shape[1] < 4:
        return Stability("inconclusive", estimate(np.full(len(windows), np.nan)), "the run is too short to judge")
    trend, tolerance = Trend(windows, periods), TOLERANCE * with_total(requirements)
    if periods < FEWEST_PERIODS:
        return Stability("inconclusive", trend.growth, f"a verdict needs at least {FEWEST_PERIODS:,} periods")
    if trend.grows(tolerance, bursty=bursty).any():
        return Stability("unstable", trend.growth, "deficits grow steadily")
    if trend.stays_within(tolerance).all() and not trend.rises().any():
        return Stability("stable", trend.growth, "no user's deficit grows")
    return Stability("inconclusive", trend.growth, "growth is neither shown nor ruled out")
