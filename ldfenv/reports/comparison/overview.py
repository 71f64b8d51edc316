"""Five systems on one screen: the paper's, and one for each kind of scheduler that does better than LDF."""

from collections.abc import Mapping, Sequence

from ldfenv.evaluation import Comparison, Evaluation
from ldfenv.evaluation.ranking import DEFICIT, leaders, stable
from ldfenv.reports.tables import Table
from ldfenv.support.display.text import number

# In the order in which they are shown
SYSTEMS = {
    "SingleResource": "The paper's system",
    "TwoClass": "Switching class costs time",
    "Packing": "Tasks fit together unevenly",
    "Video": "Work comes in bursts",
    "Control": "Jobs have their own rates",
}
_TUNED = "the best tuned rule"
_TUNED_FOR_DEFICIT = ("w-ldf", "tuned-ldf", "tuned-max-weight")
_SHOWN = ("ldf", "hierarchical-ldf", "edf", "max-weight", "generalist", _TUNED, "ppo")

Results = Mapping[str, Evaluation]


def _with_best_tuned(comparison: Comparison) -> dict[str, Evaluation]:
    """The rules that are tuned for deficit count as one: the best on this scenario."""
    results = comparison.results
    tuned = (results[name] for name in _TUNED_FOR_DEFICIT if name in results)
    return {**results, _TUNED: min(tuned, key=lambda result: result.mean_total_deficit.value)}


def _cell(result: Evaluation | None) -> str:
    if result is None:
        return ""
    if result.stability.verdict != "stable":
        return result.stability.verdict
    drift = f", {result.stability.drift}" if result.stability.drift else ""
    return f"{number(result.mean_total_deficit.value, 3)}{drift}"


def overview_table(comparisons: Sequence[Comparison]) -> Table:
    columns = list(map(_with_best_tuned, comparisons))
    rows = [[name.removeprefix("the "), *(_cell(column.get(name)) for column in columns)] for name in _SHOWN]
    header = ["agent", *(comparison.scenario.name for comparison in comparisons)]
    first = columns[0]["ldf"]
    plan = f"{len(first.seeds)} seeds of {first.periods:,} periods"
    return Table(f"Mean total deficit over {plan}; lower is better", header, rows)


def overview_panels(comparisons: Sequence[Comparison]) -> dict[str, dict[str, Evaluation | None]]:
    """What the opening picture shows, by the title of each panel. None stands for an agent that was not run there."""
    titled = {f"{each.scenario.name}\n{SYSTEMS[each.scenario.name]}": _with_best_tuned(each) for each in comparisons}
    return {title: {name: results.get(name) for name in _SHOWN} for title, results in titled.items()}


def _against(results: Results, name: str, rival: str) -> str:
    """How one agent does beside another, in whatever way this run turned out."""
    own, other = results[name], results[rival]
    verdicts = own.stability.verdict, other.stability.verdict
    if "inconclusive" in verdicts:
        return f"the run is too short to judge {name} against {rival}"
    if len(stable([own, other])) < 2:
        return f"{name} is {verdicts[0]} and {rival} is {verdicts[1]}"
    first, behind = leaders([own, other], DEFICIT)
    if behind is None:
        return f"this run does not separate {name} from {rival}"
    change = own.mean_total_deficit.value / other.mean_total_deficit.value - 1
    return f"{name} has {abs(change):.1%} {'less' if first == [own] else 'more'} deficit than {rival}"


def overview_lines(comparisons: Sequence[Comparison]) -> list[str]:
    paper, classes, packing, bursts, loops = map(_with_best_tuned, comparisons)
    return [
        f"On SingleResource, the paper's system, {_against(paper, 'ldf', 'max-weight')}.",
        f"On TwoClass, {_against(classes, 'hierarchical-ldf', 'ldf')}. "
        f"On Packing, {_against(packing, 'max-weight', 'ldf')}.",
        f"On Video, where work comes in bursts, {_against(bursts, 'ppo', _TUNED)}.",
        f"On Control, where jobs have their own rates and deadlines, {_against(loops, 'ppo', _TUNED)}.",
        "Our ppo is a learned correction to a tuned rule, and is told the system.",
    ]
