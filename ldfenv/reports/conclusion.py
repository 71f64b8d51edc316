"""What a comparison shows, in a few sentences. An agent is said to lead only where the paired interval shows it."""

import math
from collections.abc import Iterator, Sequence

from ldfenv.agents.tuning.trials import BUDGET
from ldfenv.analysis.theory.ceilings import obstacles
from ldfenv.evaluation import Comparison, Evaluation
from ldfenv.support.text import number

_DIGITS = {"mean_total_deficit": 4, "repeat_failures": 4, "worst_sd_ratio": 3, "broken_windows": 4}


def listed(names: Sequence[str]) -> str:
    shown = [*names[:4], f"{len(names) - 4} more"] if len(names) > 5 else list(names)
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def leaders(results: Sequence[Evaluation], figure: str) -> tuple[list[Evaluation], Evaluation | None]:
    """The best by this figure, with those that cannot be told from it; and the best of the rest."""
    ranked = sorted(
        (result for result in results if not math.isnan(getattr(result, figure).value)),
        key=lambda result: getattr(result, figure).value,
    )
    behind = [each for each in ranked if (getattr(each, figure) - getattr(ranked[0], figure)).low > 0]
    return [each for each in ranked if each not in behind], next(iter(behind), None)


def stable(comparison: Comparison) -> list[Evaluation]:
    return [result for result in comparison.results.values() if result.stability.verdict == "stable"]


def within_budget(comparison: Comparison) -> list[Evaluation]:
    least = min((result.mean_total_deficit.value for result in stable(comparison)), default=0.0)
    return [result for result in stable(comparison) if result.mean_total_deficit.value <= BUDGET * least]


def _lead(results: Sequence[Evaluation], figure: str, superlative: str) -> str | None:
    group, next_best = leaders(results, figure)
    if not group:
        return None
    value = getattr(group[0], figure).value
    shown = f"{value:.2g}" if 0 < value < 0.001 else number(value, _DIGITS[figure])  # which would round it to 0
    text = f"{group[0].agent} has {superlative}, {shown}"
    if len(group) > 1:
        return f"{text}, but this run cannot tell it from {listed([each.agent for each in group[1:]])}"
    if next_best is None:
        return text
    return f"{text}, which is {1 - value / getattr(next_best, figure).value:.1%} below {next_best.agent}'s"


def conclusion(comparison: Comparison) -> Iterator[str]:
    name, results, sound = comparison.scenario.name, list(comparison.results.values()), stable(comparison)
    yield from obstacles(comparison.scenario.system, comparison.scenario.requirements)
    if len(sound) == len(results):
        yield f"On {name}, {'every agent' if len(results) > 1 else results[0].agent} is stable."
    elif not sound:
        yield f"On {name}, no agent was shown to be stable."
    for verdict, words in (
        ("unstable", "deficits grow without bound under"),
        ("inconclusive", "the run is too short to judge"),
    ):
        if names := [result.agent for result in results if result.stability.verdict == verdict]:
            yield f"On {name}, {words} {listed(names)}." if sound else f"{words.capitalize()} {listed(names)}."
    for result in results:
        if result.trainings:
            yield f"The figures of {result.agent} are means, and its verdict the worst, {result.stability.reason}."
    least = min((result.mean_total_deficit.value for result in sound), default=0.0)
    open_cases = [result for result in results if result.stability.verdict == "inconclusive"]
    if comparison.scenario.system.jobs and len(reasons := {result.stability.reason for result in open_cases}) == 1:
        [reason] = reasons
        yield f"{reason[0].upper()}{reason[1:]}."
    if lower := [result.agent for result in open_cases if result.mean_total_deficit.value < least]:
        yield f"So far {listed(lower)} had less deficit than any agent shown to be stable: run more periods."
    if len(sound) == 1 and len(results) > 1:
        [only] = sound
        yield f"Only {only.agent} was shown to be stable, at a deficit of {number(only.mean_total_deficit.value)}."
    if len(sound) < 2:
        return
    yield f"Of the stable agents, {_lead(sound, 'mean_total_deficit', 'the least mean total deficit')}."
    fair = within_budget(comparison)
    measures = {"repeat_failures": "the fewest repeat failures", "worst_sd_ratio": "the lowest worst SD ratio"}
    measures |= {"broken_windows": "the fewest broken windows"} if results[0].mk else {}
    if len(fair) < 2:
        yield f"No other agent is within {BUDGET:g} times that deficit, so none is ranked on clustering."
        return
    who = "Of the same agents" if fair == sound else f"Of those within {BUDGET:g} times that deficit"
    for figure, superlative in measures.items():
        if lead := _lead(fair, figure, superlative):
            price = leaders(fair, figure)[0][0].mean_total_deficit.value / least if least else 1.0
            yield f"{who}, {lead}." + f" It pays with {price:.2f} times the least deficit." * (price >= 1.005)
            who = "Of the same agents"
