"""Several comparisons on one screen."""

from collections.abc import Iterator, Sequence

from ldfenv.agents.tuning.trials import BUDGET
from ldfenv.evaluation import Comparison, Evaluation
from ldfenv.reports.conclusion import leaders, listed, stable, within_budget
from ldfenv.reports.tables import Table
from ldfenv.support.text import number

TUNED_FOR_DEFICIT = ("tuned-ldf", "tuned-max-weight")


def _cell(result: Evaluation) -> str:
    if result.stability.verdict != "stable":
        return result.stability.verdict
    return f"{number(result.mean_total_deficit.value)} / {number(result.repeat_failures.value)}"


def overview_table(comparisons: Sequence[Comparison]) -> Table:
    """A row for each agent, with the two rules that are tuned for deficit as one: the better on each scenario."""
    rows = {}
    for name in comparisons[0].results:
        rivals = TUNED_FOR_DEFICIT if name in TUNED_FOR_DEFICIT else [name]
        best = (min((c.results[n] for n in rivals), key=lambda r: r.mean_total_deficit.value) for c in comparisons)
        rows["the best tuned rule" if name in TUNED_FOR_DEFICIT else name] = list(map(_cell, best))
    header = ["agent", *(comparison.scenario.name for comparison in comparisons)]
    return Table(
        "Mean total deficit / repeat failures a period; lower is better", header, [[k, *v] for k, v in rows.items()]
    )


def _who_leads(groups: dict[str, list[Evaluation]]) -> str:
    where: dict[str, list[str]] = {}
    for scenario, group in groups.items():
        names = [result.agent for result in group]
        where.setdefault(f"{listed(names)} {'lead' if names[1:] else 'leads'}" if names else "none leads", []).append(
            scenario
        )
    return "; ".join(f"{who} on {listed(scenarios)}" for who, scenarios in where.items())


def overview_sentences(comparisons: Sequence[Comparison]) -> Iterator[str]:
    for comparison in comparisons:
        if names := [name for name, result in comparison.results.items() if result.stability.verdict == "unstable"]:
            yield f"On {comparison.scenario.name}, deficits grow without bound under {listed(names)}."
        if names := [name for name, result in comparison.results.items() if result.stability.verdict == "inconclusive"]:
            yield f"On {comparison.scenario.name}, the run is too short to judge {listed(names)}."
    deficit = {c.scenario.name: leaders(stable(c), "mean_total_deficit")[0] for c in comparisons}
    yield f"In stability, by least deficit: {_who_leads(deficit)}."
    repeats = {c.scenario.name: leaders(within_budget(c), "repeat_failures")[0] for c in comparisons}
    yield f"In clustering, by fewest repeats within {BUDGET:g} times that deficit: {_who_leads(repeats)}."
