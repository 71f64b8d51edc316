"""Who leads among several evaluations, and whether a longer run could change that."""

import math
from collections.abc import Iterable, Sequence

from ldfenv.agents.tuning.trials import DEFICIT_LIMIT
from ldfenv.aliases import keep_old_names
from ldfenv.evaluation.summary import Evaluation
from ldfenv.metrics.statistics import estimate

MATTERS = 0.01  # agents that differ by a smaller share than this are level
CLOSE = 0.02  # a comparison may stop early once it knows each close rival's distance to within this share
_MAY_YET_LEARN = 0.2  # an agent that is still learning may make up this share of deficit
DEFICIT = "mean_total_deficit"


def stable(results: Iterable[Evaluation]) -> list[Evaluation]:
    return [result for result in results if result.stability.verdict == "stable"]


def within_deficit_limit(results: Iterable[Evaluation]) -> list[Evaluation]:
    """The agents that are ranked on clustering."""
    sound = stable(results)
    least = min((result.mean_total_deficit.value for result in sound), default=0.0)
    return [result for result in sound if result.mean_total_deficit.value <= DEFICIT_LIMIT * least]


def clustering_figures(result: Evaluation) -> list[str]:
    figures = ["repeat_failures", "worst_sd_ratio"]
    return [*figures, "broken_windows"] if result.mk else figures


def _ranked(results: Iterable[Evaluation], figure: str) -> list[Evaluation]:
    defined = (result for result in results if not math.isnan(getattr(result, figure).value))
    return sorted(defined, key=lambda result: getattr(result, figure).value)


def leaders(results: Sequence[Evaluation], figure: str) -> tuple[list[Evaluation], Evaluation | None]:
    """The best by this figure, with those that are level with it or cannot be told from it; and the next best."""
    ranked = _ranked(results, figure)

    def is_behind(result: Evaluation) -> bool:
        own = getattr(result, figure)
        difference = own - getattr(ranked[0], figure)
        return bool(difference.low > 0 and difference.value >= MATTERS * own.value)

    behind = list(filter(is_behind, ranked))
    return [each for each in ranked if each not in behind], next(iter(behind), None)


def is_settled(results: Sequence[Evaluation]) -> bool:
    """Whether every verdict is in, no mean is still rising, and each agent's place is known on every figure."""
    if any(result.stability.verdict == "inconclusive" or _may_catch_up(result, results) for result in results):
        return False
    sound, fair = stable(results), within_deficit_limit(results)
    if not sound:
        return True
    if any(result.stability.drift == "rising" for result in sound):
        return False
    limit = estimate(DEFICIT_LIMIT * _ranked(sound, DEFICIT)[0].mean_total_deficit.per_seed)
    over = (result.mean_total_deficit - limit for result in sound)
    return (
        not any(amount.low < 0 < amount.high for amount in over)
        and _places_are_known(sound, DEFICIT)
        and all(_places_are_known(fair, figure) for figure in clustering_figures(sound[0]))
    )


def _may_catch_up(result: Evaluation, results: Sequence[Evaluation]) -> bool:
    if not result.learns:
        return False
    if result.stability.verdict != "stable":
        return True
    least = _ranked(stable(results), DEFICIT)[0].mean_total_deficit.value
    return bool(least < result.mean_total_deficit.value < (1 + _MAY_YET_LEARN) * least)


def _places_are_known(results: Sequence[Evaluation], figure: str) -> bool:
    """Each is shown to be behind the leader by enough to matter, or else its distance is known closely."""
    ranked = [getattr(result, figure) for result in _ranked(results, figure)]
    for own in ranked[1:]:
        difference = own - ranked[0]
        if not (difference.low >= MATTERS * own.value or difference.high - difference.value <= CLOSE * own.value):
            return False
    return True


keep_old_names(__name__)
