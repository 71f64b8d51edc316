"""What a comparison shows: three lines, and then some remarks. A lead is named only if it is shown, and matters."""

from collections.abc import Iterator, Sequence

from ldfenv.agents.tuning.trials import DEFICIT_LIMIT
from ldfenv.analysis.theory.ceilings import obstacles
from ldfenv.evaluation import Comparison, Evaluation, Headroom, LoadSweep
from ldfenv.evaluation.ranking import CLOSE, DEFICIT, MATTERS, clustering_figures, leaders, stable, within_deficit_limit
from ldfenv.reports.comparison.headroom_tables import headroom_sentence, most_headroom
from ldfenv.support.display.text import listed, number, sentence

_MOST_REASONS = 4
_SUPERLATIVES = {
    DEFICIT: "the least mean total deficit",
    "repeat_failures": "the fewest repeat failures",
    "worst_sd_ratio": "the lowest worst SD ratio",
    "broken_windows": "the fewest broken windows",
}


def _deficit(result: Evaluation) -> str:
    shown, drift = number(result.mean_total_deficit.value), result.stability.drift
    return f"{shown} and still {drift}" if drift else shown


def _lead(group: Sequence[Evaluation], next_best: Evaluation | None, figure: str) -> str:
    best = getattr(group[0], figure)
    digits = 3 if figure == "worst_sd_ratio" else 4
    shown = _deficit(group[0]) if figure == DEFICIT else "none" if best.value == 0 else number(best.value, digits)
    text = f"{group[0].agent} has {_SUPERLATIVES[figure]}, {shown}"
    if rivals := group[1:]:
        close = all((getattr(rival, figure) - best).high <= CLOSE * getattr(rival, figure).value for rival in rivals)
        words = "level with" if close else "but this run cannot tell it from"
        return f"{text}, {words} {listed([rival.agent for rival in rivals])}"
    if next_best is None:
        return text
    return f"{text}, which is {1 - best.value / getattr(next_best, figure).value:.1%} below {next_best.agent}'s"


def _clustering(results: Sequence[Evaluation], figure: str) -> str | None:
    fair = within_deficit_limit(results)
    group, next_best = leaders(fair, figure)
    if len(fair) < 2 or not group:
        return None
    least = min(result.mean_total_deficit.value for result in fair)
    price = group[0].mean_total_deficit.value / least if least else 1.0
    paying = f" It pays with {price:.2f} times the least deficit." if price >= 1 + MATTERS else ""
    return f"Within {DEFICIT_LIMIT:g} times that deficit, {_lead(group, next_best, figure)}.{paying}"


def _may_settle(result: Evaluation) -> bool:
    from_earlier_release = not result.stability.users
    return from_earlier_release or result.stability.periods_needed is not None


def _stability(comparison: Comparison) -> str:
    results = list(comparison.results.values())
    sound = stable(results)
    if len(sound) == len(results):
        return f"On {comparison.scenario.name}, {'every agent' if len(results) > 1 else results[0].agent} is stable."
    clauses = [] if sound else ["no agent was shown to be stable"]
    open_cases = [result for result in results if result.stability.verdict == "inconclusive"]
    groups = {
        "deficits grow without bound under": [result for result in results if result.stability.verdict == "unstable"],
        "the run is too short to judge": [result for result in open_cases if _may_settle(result)],
        "no run is likely to settle": [result for result in open_cases if not _may_settle(result)],
    }
    clauses += [f"{words} {listed([result.agent for result in group])}" for words, group in groups.items() if group]
    return f"On {comparison.scenario.name}, {'; '.join(clauses)}."


def headlines(comparison: Comparison) -> list[str]:
    """Who is stable, who has the least deficit, and who the fewest repeats, as far as there is anything to say."""
    results, scenario = list(comparison.results.values()), comparison.scenario
    sound = stable(results)
    lines = [" ".join([*obstacles(scenario.system, scenario.requirements), _stability(comparison)])]
    if len(sound) == 1 and len(results) > 1:
        [only] = sound
        lines.append(f"Only {only.agent} was shown to be stable, at a deficit of {_deficit(only)}.")
    if len(sound) > 1:
        lines.append(f"Of the stable agents, {_lead(*leaders(sound, DEFICIT), DEFICIT)}.")
        alone = f"No other agent is within {DEFICIT_LIMIT:g} times that deficit, so none is ranked on clustering."
        lines.append(_clustering(results, "repeat_failures") or alone)
    if comparison.better_period:
        agent, period = comparison.better_period
        lines.append(
            f"The period of {scenario.system.period:g} is what holds {agent} back: at a period of {period:g} it is "
            "stable. Shorten it, or leave it out."
        )
    if rooms := list(comparison.headrooms.values()):
        lines.append(most_headroom(rooms) or headroom_sentence(max(rooms, key=lambda room: room.low)))
    return lines


def _reasons(results: Sequence[Evaluation]) -> Iterator[str]:
    """Why verdicts are open. Where no agent is stable, also what the unstable ones miss."""
    explained = ("inconclusive",) if stable(results) else ("inconclusive", "unstable")
    agents_by_reason: dict[str, list[str]] = {}
    for result in results:
        if result.stability.verdict in explained and not result.trainings:
            agents_by_reason.setdefault(result.stability.explanation, []).append(result.agent)
    for reason, agents in list(agents_by_reason.items())[:_MOST_REASONS]:
        yield sentence(reason if len(agents) == len(results) else f"under {listed(agents)}, {reason}")


def _drifts(results: Sequence[Evaluation]) -> Iterator[str]:
    if rising := [result for result in results if result.stability.drift == "rising"]:
        needed = max(result.stability.periods_needed or 0 for result in rising)
        yield (
            f"The mean deficit of {listed([result.agent for result in rising])} is still rising, so it is below that "
            f"of the long run. For that, try about {needed:,} periods."
        )
    if falling := [result.agent for result in results if result.stability.drift == "falling"]:
        yield (
            f"The mean deficit of {listed(falling)} is still falling, so it is above that of the long run. A warm-up "
            "leaves the start out."
        )


def remarks(comparison: Comparison) -> Iterator[str]:
    """Who leads on the other measures of clustering, and what qualifies the headlines."""
    results = list(comparison.results.values())
    yield from filter(None, (_clustering(results, figure) for figure in clustering_figures(results[0])[1:]))
    for result in results:
        if result.trainings:
            yield f"The figures of {result.agent} are means, and its verdict the worst, {result.stability.reason}."
    yield from _reasons(results)
    least = min((result.mean_total_deficit.value for result in stable(results)), default=0.0)
    open_cases = [result for result in results if result.stability.verdict == "inconclusive"]
    if lower := [result.agent for result in open_cases if result.mean_total_deficit.value < least]:
        yield f"So far {listed(lower)} had less deficit than any agent shown to be stable."
    yield from _drifts(stable(results))
    searches: list[LoadSweep | Headroom] = [*comparison.sweeps.values(), *comparison.headrooms.values()]
    said = results[0].notes  # as warnings
    yield from dict.fromkeys(note for search in searches for note in search.notes if note not in said)
    if comparison.ran_longer:
        yield f"This ran on to {results[0].periods:,} periods, since shorter runs could not settle the conclusion."
    if comparison.stopped_early:
        yield (
            f"This stopped early, after {results[0].periods:,} periods, since that settled the conclusion, with close "
            f"rivals known to within {CLOSE:.0%}. For narrower intervals, give the number of periods."
        )
        if learners := [result.agent for result in results if result.learns]:
            yield f"The figures of {listed(learners)} are those of its first periods of learning, not of the long run."


def conclusion(comparison: Comparison) -> list[str]:
    return [*headlines(comparison), *remarks(comparison)]
