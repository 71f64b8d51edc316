"""The test of stability, against each user's allowance. docs/results/calibration.md says how often it is right.

It looks at each user's losses, and at the growth of its positive deficit and of the total. Its tolerance, for each
period or job, is 1% of the allowance or 0.1% of the requirement, whichever is less.

Stable: the user's deficit does not rise significantly by over a twentieth of its level, and one of two signs holds.

- Its losses are below its allowance, at 99.9%. This needs four seeds, with 1,000 jobs and 20 allowed failures between
  them. The margin is that of the spread between seeds, and at least that of a Poisson count.
- Its growth is below the tolerance, by a t-test across seeds at 99%. This is for an agent that gives a user just what
  it requires. It needs 1,000 jobs a seed, and 100 allowed failures in all. With fewer than four seeds, the sixteenths
  of each run stand in for seeds.

Unstable: some growth is above its tolerance, or there is a proof that no policy can meet the requirements.

- The evidence is the rises between the last twelve sixteenths of every run, in a one-sided t-test at 99.9% with
  Bonferroni's correction.
- The growth must last. The rise from the third quarter to the fourth must be at least 75% of that from the first to the
  second, and the total must not be falling. With bursts, it must also exceed that of a random walk with the same
  spread.
- An agent may let one user fall behind before it turns to it. So the deficit must rise by 30 failures, unless all users
  together fall short.
- The proofs are that a user cannot meet its requirement even alone, that the resources have too little time, or that
  the exact load of a system of up to six users is above 1.

Inconclusive is anything else, and any run under 1,000 periods. More periods are advised only if they would help, which
they would not for an agent that is known to be within the tolerance of its limit.

A requirement of 1 allows no failure. The user is stable if none of at least 1,000 jobs failed, or if every one of four
or more runs failed only in its first 64th. It is unstable if any failed after the first quarter. No run can prove that
a rarer failure never comes.
"""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ldfenv.analysis.proofs import proof_by_bounds, proof_by_load
from ldfenv.analysis.slow.guard import unseen_changes
from ldfenv.analysis.theory.ceilings import asking_too_much, full_payoffs
from ldfenv.metrics.growth import FEWEST_SEEDS, Trend, drift_of, with_total
from ldfenv.metrics.lengths import FEWEST_RELAXATIONS, periods_to_rest, periods_to_settle, relaxations
from ldfenv.metrics.losses import FEWEST_FOR_COUNT, FEWEST_FOR_GROWTH, LEAST_RISE, Losses
from ldfenv.metrics.reasons import Reasons
from ldfenv.metrics.stability import FEWEST_JOBS, FEWEST_PERIODS, Stability
from ldfenv.metrics.statistics import estimate
from ldfenv.metrics.tally import Run
from ldfenv.scenarios import Scenario
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray

# A user with no allowance may fail as every run starts, within the first of these shares of it. It is unstable if it
# fails after the second.
_START, _LATE = 1 / 64, 1 / 4


class Evidence(NamedTuple):
    """What a verdict rests on. Each array has a row for each seed, and is the field of `Run` with its name."""

    positive_deficits: FloatArray
    achieved: FloatArray
    turns: IntArray
    turns_by_quarter: IntArray
    best_payoffs: FloatArray

    @classmethod
    def of(cls, runs: Sequence[Run]) -> Self:
        return cls(*(np.array([getattr(run, name) for run in runs]) for name in cls._fields))

    def greatest_payoffs(self, scenario: Scenario) -> FloatArray:
        """Where the system does not say, as a function cannot, they are the greatest that were seen."""
        known = full_payoffs(scenario.system)
        return np.where(np.isfinite(known), known, self.best_payoffs.max(axis=0))


def judge_runs(scenario: Scenario, evidence: Evidence, periods: int, warmup: int) -> Stability:
    windows = evidence.positive_deficits
    if periods < FEWEST_PERIODS:
        growth = Trend(windows, periods).growth if periods >= 4 else estimate(np.full(len(windows), np.nan))
        return Stability(
            verdict="inconclusive",
            growth=growth,
            reason=f"a verdict needs {FEWEST_PERIODS:,} periods or more",
            users=("inconclusive",) * scenario.n_users,
            drift=drift_of(windows, periods, warmup),
            periods_needed=FEWEST_PERIODS,
        )
    return _Judge(scenario, evidence, periods, warmup).stability()


class _Judge:
    """Its arrays have an entry for each user."""

    def __init__(self, scenario: Scenario, evidence: Evidence, periods: int, warmup: int) -> None:
        system, required = scenario.system, scenario.requirements
        self._system, self._required, self._windows = system, required, evidence.positive_deficits
        self._periods, self._warmup = periods, warmup
        self._trend = Trend(self._windows, periods)
        self._losses = Losses(evidence.achieved, evidence.turns, evidence.greatest_payoffs(scenario), required)
        self._rates = system.jobs.rates if system.jobs else np.ones(system.n_users)
        self._tolerated_growth = with_total(self._losses.tolerance * self._rates)
        ended = evidence.turns_by_quarter[:, 1:]
        self._unseen = unseen_changes(system, required, periods=periods, warmup=warmup, seeds=len(ended), ended=ended)

    def stability(self) -> Stability:
        losses, periods = self._losses, self._periods
        unstable, total_grows = self._unstable()
        stable = self._stable() & ~unstable
        proof = proof_by_bounds(self._system, self._required)
        if proof is None and stable.all() and not self._within_allowance().all():  # it may be within the tolerance
            proof = proof_by_load(self._system, self._required)
        if (proof or total_grows) and not unstable.any():  # some user is unstable, but we cannot say which
            stable &= (self._required == 0) | (self._within_allowance() & (proof is None))

        missed = np.flatnonzero(unstable | losses.shown_short)
        reasons = Reasons(self._system, losses, self._unseen, missed)
        relaxed = relaxations(losses, periods)
        drift = drift_of(self._windows, periods, self._warmup, wary=relaxed < FEWEST_RELAXATIONS)
        needed = None
        if proof or total_grows or unstable.any():
            verdict, reason, drift = "unstable", reasons.unstable(proof), "rising"
        elif stable.all():
            needed = periods_to_rest(relaxed, periods) if drift == "rising" else None
            verdict, reason = "stable", reasons.stable(drift)
        elif not self._unseen and losses.at_limit[~stable].all():
            verdict, reason = "inconclusive", reasons.at_limit(~stable)
        else:
            needed = periods_to_settle(losses, ~stable, self._rates, periods, self._unseen)
            verdict, reason = "inconclusive", reasons.inconclusive(~stable, can_settle=needed is not None)
        return Stability(
            verdict=verdict,
            growth=self._trend.growth,
            reason=reason,
            users=tuple(np.select([unstable, stable], ["unstable", "stable"], "inconclusive").tolist()),
            missed=tuple(missed.tolist()),
            drift=drift,
            periods_needed=needed,
            unseen=tuple(self._unseen),
        )

    def _unstable(self) -> tuple[BoolArray, bool]:
        """Each user, and the total."""
        losses = self._losses
        grows = self._trend.grows(self._tolerated_growth, bursty=self._system.has_memory)
        if not losses.short_in_all:
            rise = self._trend.slopes.mean(axis=0) * self._periods
            grows &= rise >= LEAST_RISE * np.append(self._required, self._required.max())
        if cycles := [change.periods for change in self._unseen if not change.once]:
            # The runs may lie within a bad phase or a burst, so a user must already have lost what the whole allows.
            grows &= np.append(losses.lost - losses.margin > losses.allowed * max(cycles) / self._periods, False)
        users = grows[:-1] | (losses.asks_all & self._fails_after(_LATE))
        users[asking_too_much(self._system, self._required)] = True
        return users, bool(grows[-1])

    def _fails_after(self, share: float) -> BoolArray:
        """In any run. It is for a user with no allowance, whose deficit never falls."""
        first, last = self._windows[:, int(share * self._windows.shape[1])], self._windows[:, -1]
        return (last - first - 1e-9 * (1 + last)).max(axis=0) > 0

    def _stable(self) -> BoolArray:
        """An agent may hold a user at a steady deficit with nothing to spare, so either of two signs will do."""
        if self._unseen:
            return self._required == 0
        losses, rises = self._losses, self._trend.rises()
        is_level = self._trend.stays_within(self._tolerated_growth)[:-1] & ~rises[-1]
        is_level &= (losses.allowed >= FEWEST_FOR_GROWTH) & (losses.turns >= FEWEST_JOBS * losses.seeds)
        return (self._required == 0) | ((self._within_allowance() | is_level) & ~rises[:-1])

    def _within_allowance(self) -> BoolArray:
        losses = self._losses
        by_count = (losses.lost + losses.margin < losses.allowed) & (losses.allowed >= FEWEST_FOR_COUNT)
        failed = losses.achieved.per_seed < self._required * (1 - 1e-12)
        only_at_start = failed.all(axis=0) & ~self._fails_after(_START) & (losses.seeds >= FEWEST_SEEDS)
        never_fails = losses.asks_all & (only_at_start | ~failed.any(axis=0))
        return (self._required == 0) | ((by_count | never_fails) & (losses.turns >= FEWEST_JOBS))
