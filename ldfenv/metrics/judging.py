"""The test of stability, against each user's allowance. docs/metrics.md explains it, and gives its calibration."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ldfenv.analysis.proofs import proof_by_bounds, proof_by_load
from ldfenv.analysis.slow.guard import unseen_changes
from ldfenv.analysis.theory.ceilings import allowances, asking_too_much, full_payoffs
from ldfenv.metrics.growth import FEWEST_SEEDS, Trend, is_still_rising, with_total
from ldfenv.metrics.lengths import RARE
from ldfenv.metrics.losses import Losses
from ldfenv.metrics.stability import FEWEST_JOBS, FEWEST_PERIODS, TOLERANCE, Stability
from ldfenv.metrics.statistics import Estimate, estimate
from ldfenv.metrics.tally import Run
from ldfenv.scenarios import Scenario
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.support.names import MAX_PERIODS
from ldfenv.support.text import apart_from, decimals_to_show, listed

ALLOWANCE_TOLERANCE = 0.01  # growth that still counts as none, as a share of the allowance, if that is the less
# Failures that a user's allowance must permit over all runs, to be called stable by their count, or by its growth
_FEWEST_FOR_COUNT, _FEWEST_FOR_GROWTH = 20, 100
# An agent may let one user fall behind by some failures before it turns to it, so fewer than this prove nothing.
_LEAST_RISE = 30
_FEWEST_RELAXATIONS = 100  # for a long-run mean. With half as many, one interval in eight misses it.
_LONGER = 4  # times the periods, where nothing says how many more it would take
_MOST_NAMED = 3


class Evidence(NamedTuple):
    """What a verdict rests on. Each array has a row for each seed, and is the field of `Run` with its name."""

    positive_deficits: FloatArray
    achieved: FloatArray
    turns: IntArray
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
            reason=f"a verdict needs at least {FEWEST_PERIODS:,} periods",
            users=("inconclusive",) * scenario.n_users,
            still_rising=is_still_rising(windows, periods, warmup),
            periods_needed=FEWEST_PERIODS,
        )
    return _Judge(scenario, evidence, periods, warmup).stability()


class _Judge:
    """Its arrays have an entry for each user."""

    def __init__(self, scenario: Scenario, evidence: Evidence, periods: int, warmup: int) -> None:
        system, required = scenario.system, scenario.requirements
        self._system, self._required, self._evidence = system, required, evidence
        self._periods, self._warmup, self._seeds = periods, warmup, len(evidence.turns)
        self._payoffs = evidence.greatest_payoffs(scenario)
        self._allowances = allowances(self._payoffs, required)
        self._rates = system.jobs.rates if system.jobs else np.ones(system.n_users)
        self._tolerance = np.minimum(TOLERANCE * required, ALLOWANCE_TOLERANCE * self._allowances)  # a turn
        self._asks_all = (required > 0) & (self._allowances == 0)
        self._trend = Trend(evidence.positive_deficits, periods)
        self._losses = Losses(evidence.achieved, evidence.turns, self._payoffs, required)
        self._unseen = unseen_changes(system, required, periods=periods, warmup=warmup, seeds=self._seeds)
        # That tolerance as failures over all runs, as `_losses` counts them
        self._tolerated = self._tolerance * self._losses.turns / np.where(self._payoffs > 0, self._payoffs, 1)

    def stability(self) -> Stability:
        unstable, total_grows = self._unstable()
        stable = self._stable() & ~unstable
        proof = proof_by_bounds(self._system, self._required)
        if proof is None and stable.all() and not self._within_allowance().all():  # it may be within the tolerance
            proof = proof_by_load(self._system, self._required)
        if (proof or total_grows) and not unstable.any():  # some user is unstable, but we cannot say which
            stable &= (self._required == 0) | (self._within_allowance() & (proof is None))
        missed = np.flatnonzero(unstable | self._shown_short())
        needed, relaxations = None, self._relaxations()
        wary = relaxations < _FEWEST_RELAXATIONS
        rising = is_still_rising(self._evidence.positive_deficits, self._periods, self._warmup, wary=wary)
        if proof or total_grows or unstable.any():
            verdict, reason, rising = "unstable", self._why_unstable(proof, missed), True
        elif stable.all():
            verdict, reason = "stable", self._why_stable(rising)
            factor = np.clip(2 * _FEWEST_RELAXATIONS / max(relaxations, 1e-9), _LONGER, _LONGER**3)
            needed = _round_up(factor * self._periods) if rising else None
        else:
            needed = self._periods_needed(~stable)
            verdict, reason = "inconclusive", self._why_inconclusive(~stable, missed, needed)
        users = np.select([unstable, stable], ["unstable", "stable"], "inconclusive").tolist()
        return Stability(verdict, self._trend.growth, reason, tuple(users), tuple(missed.tolist()), rising, needed)

    def _unstable(self) -> tuple[BoolArray, bool]:
        """Each user, and the total."""
        grows = self._trend.grows(with_total(self._tolerance * self._rates), bursty=self._system.has_memory)
        if not self._losses.short_in_all:
            rise = self._trend.slopes.mean(axis=0) * self._periods
            grows &= rise >= _LEAST_RISE * np.append(self._required, self._required.max())
        if any(not change.once for change in self._unseen):  # the runs may lie within a bad phase or a burst
            grows[:] = False
        users = grows[:-1] | (self._asks_all & self._fails_late())
        users[asking_too_much(self._system, self._required)] = True
        return users, bool(grows[-1])

    def _fails_late(self) -> BoolArray:
        """After the first quarter of any run. It is for a user with no allowance, whose deficit never falls."""
        windows = self._evidence.positive_deficits
        rises = windows[:, -1] - windows[:, windows.shape[1] // 4] - 1e-9 * (1 + windows[:, -1])
        return rises.max(axis=0) > 0

    def _stable(self) -> BoolArray:
        """An agent may hold a user at a steady deficit with nothing to spare, so either of two signs will do."""
        if self._unseen:
            return self._required == 0
        rises = self._trend.rises()
        is_level = self._trend.stays_within(with_total(self._tolerance * self._rates))[:-1] & ~rises[-1]
        is_level &= (self._losses.allowed >= _FEWEST_FOR_GROWTH) & (self._losses.turns >= FEWEST_JOBS * self._seeds)
        return (self._required == 0) | ((self._within_allowance() | is_level) & ~rises[:-1])

    def _within_allowance(self) -> BoolArray:
        losses = self._losses
        by_count = (losses.lost + losses.margin < losses.allowed) & (losses.allowed >= _FEWEST_FOR_COUNT)
        never_fails = self._asks_all & ~self._fails_late()
        return (self._required == 0) | ((by_count | never_fails) & (losses.turns >= FEWEST_JOBS))

    def _relaxations(self) -> float:
        """How often a run outlasts the relaxation time of a deficit whose failures are rare, and come by chance.

        Such a deficit is a queue, and that time is the variance of its steps over the square of their mean.
        """
        losses = self._losses
        is_rare = (losses.lost > 0) & (losses.allowed < RARE * self._periods * self._seeds) & ~self._asks_all
        spare, lost = (losses.allowed - losses.lost)[is_rare], losses.lost[is_rare]
        return float((spare**2 / lost).min(initial=np.inf) / self._seeds)

    def _shown_short(self) -> BoolArray:
        return self._losses.lost - self._losses.margin > self._losses.allowed + self._tolerated

    def _periods_needed(self, is_open: BoolArray) -> int | None:
        """None if more periods are unlikely to help, or could not be run."""
        if self._is_at_limit(is_open):
            return None
        needs = [change.periods for change in self._unseen]
        needs += [self._periods_for(user) for user in np.flatnonzero(is_open).tolist()]
        needed = _round_up(max(2 * self._periods, *needs))
        return needed if needed <= MAX_PERIODS else None

    def _is_at_limit(self, is_open: BoolArray) -> bool:
        """Whether all that are undecided are known to lose what they may, to within the tolerance."""
        farthest = np.abs(self._losses.lost - self._losses.allowed) + self._losses.margin
        return not self._unseen and bool((farthest <= self._tolerated)[is_open].all())

    def _periods_for(self, user: int) -> float:
        """Until it has enough turns, and the margin is well under the distance from the allowance that was seen."""
        losses, can_count = self._losses, self._seeds >= FEWEST_SEEDS
        turns = FEWEST_JOBS
        if self._allowances[user] > 0:
            failures = 3 * _FEWEST_FOR_COUNT if can_count else _FEWEST_FOR_GROWTH
            turns = max(turns, failures * self._payoffs[user] / self._allowances[user])
        for_turns = 1.1 * turns / (self._seeds if can_count else 1) / self._rates[user]
        if self._asks_all[user] or self._unseen or for_turns > self._periods:
            return for_turns
        if not can_count:
            return _LONGER * self._periods
        over = losses.lost[user] - losses.allowed[user]
        factor = (1.5 * losses.margin[user] / max(abs(over), self._tolerated[user], 1e-9)) ** 2
        if over > losses.margin[user]:
            factor = max(factor, 1.5 * _LEAST_RISE * self._seeds / over)
        return factor * self._periods

    def _why_stable(self, rising: bool) -> str:
        clauses = ["no user's deficit grows without bound" if rising else "no user's deficit grows"]
        if self._asks_all.any():
            fewest = self._losses.turns[self._asks_all].min()
            clauses.append(
                f"no run can prove that a user never fails, but these would have seen a rate of {6 / fewest:.0e}"
            )
        if rising:
            clauses.append("the mean deficit is still rising, and is not yet that of the long run")
        return "; ".join(clauses)

    def _why_unstable(self, proof: str | None, missed: IntArray) -> str:
        if proof is None:
            return "; ".join(["deficits grow steadily", *self._misses(missed)])
        hidden = [change.cause for change in self._unseen if not len(missed)]
        return "; ".join([f"no policy can meet the requirements, since {proof}", *self._misses(missed), *hidden])

    def _why_inconclusive(self, is_open: BoolArray, missed: IntArray, needed: int | None) -> str:
        if self._is_at_limit(is_open):
            return (
                f"the agent is at its limit for {self._named(is_open)}, to within the test's tolerance, so a longer "
                "run may never settle it. Its headroom says how near it is"
            )
        few = is_open & (self._losses.turns < FEWEST_JOBS)
        rare = is_open & ~few & ~self._asks_all & (self._losses.allowed < _FEWEST_FOR_GROWTH)
        clauses = [change.cause for change in self._unseen]
        if few.any():
            counts = [f'"{self._system.names[user]}" has {self._losses.turns[user]:,}' for user in np.flatnonzero(few)]
            clauses.append(f"a user needs {FEWEST_JOBS:,} jobs over all seeds, and {listed(counts)}")
        if rare.any() and not self._unseen:
            clauses.append(f"too few failures are allowed to {self._named(rare)} in a run of this length")
        if (unclear := is_open & ~few & ~rare).any() and not self._unseen:
            clauses.append(f"growth is neither shown nor ruled out for {self._named(unclear)}")
        advice = f"try about {needed:,} periods" if needed else "no run is long enough to settle it"
        return "; ".join([*clauses, *self._misses(missed), advice])

    def _named(self, chosen: BoolArray) -> str:
        names = [f'"{self._system.names[user]}"' for user in np.flatnonzero(chosen)]
        return f"user{'s' * (len(names) > 1)} {listed(names)}"

    def _misses(self, users: IntArray) -> list[str]:
        """Those who pass their allowance by most come first."""
        over = self._losses.lost / np.maximum(self._losses.allowed, 1e-9)
        ranked = sorted((user for user in users.tolist() if over[user] > 1), key=lambda user: -over[user])
        achieved = estimate(self._evidence.achieved)
        clauses = [
            _miss(self._system.names[user], achieved[user], self._required[user]) for user in ranked[:_MOST_NAMED]
        ]
        if len(ranked) > _MOST_NAMED:
            clauses.append(f"{len(ranked) - _MOST_NAMED:,} more fall short too")
        return clauses


def _miss(name: str, achieved: Estimate, required: float) -> str:
    shown, margin = apart_from(achieved.value, required), achieved.high - achieved.value
    if margin > 0:
        shown += f" ± {margin:.{max(len(shown.partition('.')[2]), min(decimals_to_show(margin) - 1, 9))}f}"
    return f'user "{name}" achieves {shown} of a required {required:.9g}'


def _round_up(periods: float) -> int:
    """To one significant digit."""
    unit = 10 ** math.floor(math.log10(periods))
    return math.ceil(periods / unit - 1e-9) * unit
