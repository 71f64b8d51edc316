"""How long runs must be: where failures are rare, to settle a verdict, and for a mean deficit to come to rest."""

import math
from collections.abc import Sequence

import numpy as np

from ldfenv.analysis.slow.change import SlowChange
from ldfenv.analysis.theory.ceilings import allowed_failure_rates
from ldfenv.metrics.growth import FEWEST_SEEDS
from ldfenv.metrics.losses import FEWEST_FOR_COUNT, FEWEST_FOR_GROWTH, LEAST_RISE, Losses
from ldfenv.metrics.stability import FEWEST_JOBS
from ldfenv.scenarios import Scenario
from ldfenv.support.arrays import BoolArray, FloatArray
from ldfenv.support.names import MAX_PERIODS

RARE = 0.0101  # failures that a user is allowed in a period, so that a requirement of 0.99 counts
FEWEST_RELAXATIONS = 100  # for a long-run mean. With half as many, one interval in eight misses it.
_BLIND_GUESS, _BOLDEST_GUESS = 4, 64  # times the periods: where nothing says how many it would take, and at most
_COUNT_TO_SPARE = 3 * FEWEST_FOR_COUNT  # allowed failures, at which a user that loses half of them is shown stable
_TURNS_TO_SPARE, _MARGINS_TO_SPARE = 1.1, 1.5


def periods_to_allow(scenario: Scenario, failures: float) -> int:
    """Those in which every user is allowed this many failures. It is 0 unless some user's are rare.

    A user that is allowed none counts as if it were allowed one in a hundred.
    """
    allowed = allowed_failure_rates(scenario.system, scenario.requirements)
    rates = scenario.system.jobs.rates if scenario.system.jobs else 1
    a_period = (np.where(allowed > 0, allowed, 0.01) * rates)[scenario.requirements > 0].min(initial=1)
    return round(failures / a_period) if a_period < RARE else 0


def failures_are_rare(scenario: Scenario) -> bool:
    return periods_to_allow(scenario, 1) > 0


def relaxations(losses: Losses, periods: int) -> float:
    """How often a run outlasts the relaxation time of a deficit whose failures are rare, and come by chance.

    Such a deficit is a queue, and that time is the variance of its steps over the square of their mean.
    """
    is_rare = (losses.lost > 0) & (losses.allowed < RARE * periods * losses.seeds) & ~losses.asks_all
    spare, lost = (losses.allowed - losses.lost)[is_rare], losses.lost[is_rare]
    return float((spare**2 / lost).min(initial=np.inf) / losses.seeds)


def periods_to_rest(relaxed: float, periods: int) -> int:
    """For a mean deficit that is still rising after `periods`, which were `relaxed` relaxation times."""
    factor = 2 * FEWEST_RELAXATIONS / max(relaxed, 1e-9)
    return _round_up(periods * min(max(factor, _BLIND_GUESS), _BOLDEST_GUESS))


def periods_to_settle(
    losses: Losses, is_open: BoolArray, rates: FloatArray, periods: int, unseen: Sequence[SlowChange]
) -> int | None:
    """For the verdicts that are open after `periods`, of users with `rates` turns in each. None if it is too many."""
    needs = [2.0 * periods, *(change.periods for change in unseen)]
    for user in np.flatnonzero(is_open).tolist():
        for_turns = _turns_needed(losses, user) / rates[user]
        if unseen or losses.asks_all[user] or for_turns > periods:
            needs.append(for_turns)
        else:
            needs.append(periods * _factor_to_tell(losses, user))
    needed = _round_up(max(needs))
    return needed if needed <= MAX_PERIODS else None


def _turns_needed(losses: Losses, user: int) -> float:
    """In each run, before the user can be called stable at all."""
    can_count = losses.seeds >= FEWEST_SEEDS
    turns = float(FEWEST_JOBS)
    if losses.allowed_rates[user] > 0:
        failures = _COUNT_TO_SPARE if can_count else FEWEST_FOR_GROWTH
        turns = max(turns, failures / losses.allowed_rates[user])
    return _TURNS_TO_SPARE * turns / (losses.seeds if can_count else 1)


def _factor_to_tell(losses: Losses, user: int) -> float:
    """By which runs must grow, for the margin to be well under the distance from the allowance that was seen."""
    if losses.seeds < FEWEST_SEEDS:
        return _BLIND_GUESS
    over = losses.lost[user] - losses.allowed[user]
    distance = max(abs(over), losses.tolerated[user], 1e-9)
    factor = (_MARGINS_TO_SPARE * losses.margin[user] / distance) ** 2
    if over > losses.margin[user]:  # it falls short, but has not yet fallen far enough behind
        factor = max(factor, _MARGINS_TO_SPARE * LEAST_RISE * losses.seeds / over)
    return factor


def _round_up(periods: float) -> int:
    """To one significant digit."""
    unit = 10 ** math.floor(math.log10(periods))
    return math.ceil(periods / unit - 1e-9) * unit
