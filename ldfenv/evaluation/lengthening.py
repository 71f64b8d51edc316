"""Running longer where failures are rare, within a bound that does not depend on the machine."""

from collections.abc import Iterable, Sequence
from typing import Any

from ldfenv.agents.base import is_compiled
from ldfenv.evaluation.summary import Evaluation
from ldfenv.evaluation.trainings import each_training
from ldfenv.metrics.lengths import failures_are_rare
from ldfenv.scenarios import Scenario

MOST_USER_PERIODS = 2 * 10**9  # periods times seeds times users times agents: a minute or two on two cores
_MOST_A_STEP = 10  # times the last run, whose guess is rough, unless twice that would do
_WORTH_A_TRY = 4  # times the bound


def most_periods(scenario: Scenario, agents: Iterable[Any], seeds: int) -> int:
    """For each seed. What runs in Python may be thousands of times slower, so it is never run longer."""
    each = each_training(agents)
    if not (scenario.system.is_compiled and all(map(is_compiled, each))):
        return 0
    most = MOST_USER_PERIODS // (seeds * scenario.n_users * len(each))
    return round(most, 2 - len(str(most)))


def longer_run(results: Sequence[Evaluation], most: int) -> int | None:
    """The periods to try next, if these results need more, and rare failures or slow changes are the cause."""
    first, unseen = results[0], [change for result in results for change in result.stability.unseen]
    if not (unseen or failures_are_rare(first.scenario)):
        return None
    if any(change.periods > most and not change.once for change in unseen):  # so no run that we can make would tell
        return None
    needs = [result.stability.periods_needed or 0 for result in results]
    needed = max((need for need in needs if need <= _WORTH_A_TRY * most), default=0)
    step = _MOST_A_STEP * first.periods
    periods = min(needed if needed <= 2 * step else step, most)
    return periods if periods >= 2 * first.periods else None
