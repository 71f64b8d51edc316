"""What the commands print."""

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from rich import box
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from ldfenv.evaluation import Comparison, Estimate, Evaluation
from ldfenv.evaluation.summary import FORMAT
from ldfenv.evaluation.sweeps import Bracket
from ldfenv.support.text import csv_text, load_range, number, printable, with_margin

if TYPE_CHECKING:
    from ldfenv.analysis import Analysis
    from ldfenv.analysis.theory.facts import Facts

_STYLES = {"stable": "green", "unstable": "red", "inconclusive": "yellow", "failed": "red"}
_MOST_USERS = 8  # past this, the table of users shows each agent's worst


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> RenderableType:
    """The first `words` columns hold text and the rest figures. Nothing in it is read as markup."""
    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True, show_header=any(header))
    for i, name in enumerate(header):
        grid.add_column(Text(printable(name)), justify="left" if i < words else "right", overflow="fold")
    for row in rows:
        grid.add_row(*(Text(printable(cell), _STYLES.get(cell, "")) for cell in row))
    return Group(Text(printable(title), "bold"), grid, Text())


def _figure(estimate: Estimate, digits: int = 4, *, sign: bool = False) -> str:
    return with_margin(estimate.value, estimate.high, digits, sign=sign)


def _totals(result: Evaluation) -> list[str]:
    deficits = [
        _figure(result.mean_total_deficit),
        number(result.p99_total_deficit.value, 3),
        number(result.max_total_deficit.value, 3),
    ]
    growth = number(round(result.growth.value, 3) + 0.0)  # never "-0.000"
    return [result.agent, result.stability.verdict, *deficits, growth, _figure(result.repeat_failures)]


def _by_user(result: Evaluation) -> Iterator[list[str]]:
    names = result.scenario.system.names
    worst = dict.fromkeys([result.excess.value.argmin(), result.longest_run.value.argmax()])
    digits = {"achieved": 4, "excess": 4, "gap_mean": 3, "gap_sd": 3, "sd_ratio": 3, "longest_run": 2, "repeat_rate": 4}
    for row, user in enumerate(range(len(names)) if len(names) <= _MOST_USERS else worst):
        figures = (number(getattr(result, name).value[user], n, sign=name == "excess") for name, n in digits.items())
        yield [result.agent * (row == 0), names[user], *figures]


def comparison_tables(comparison: Comparison) -> Iterator[RenderableType]:
    results, scenario = comparison.results, comparison.scenario
    first = next(iter(results.values()))
    plan = f"{len(first.seeds)} seeds of {first.periods:,} periods, {first.deficits} deficits, 95% intervals"
    header = ["agent", "verdict", "mean total deficit", "99th pct", "greatest", "growth", "repeat failures"]
    yield table(f"{scenario.name}: {plan}", header, map(_totals, results.values()), words=2)
    yield table(
        "By user" if scenario.n_users <= _MOST_USERS else "The users with the least excess and the longest run",
        ["agent", "user", "achieved", "excess", "gap mean", "gap SD", "SD ratio", "longest run", "repeats"],
        (row for result in results.values() for row in _by_user(result)),
        words=2,
    )
    if len(results) > 1:
        yield table(
            "Paired differences on the same workloads",
            ["agent", "minus", "mean total deficit", "repeat failures"],
            (
                [*pair, _figure(found["mean_total_deficit"], sign=True), _figure(found["repeat_failures"], sign=True)]
                for pair, found in comparison.differences().items()
            ),
            words=2,
        )
    if comparison.sweeps:
        yield from _sweep_tables(comparison)
    if comparison.optimum:
        yield Text(bracket_text(comparison.optimum))


def _sweep_tables(comparison: Comparison) -> Iterator[RenderableType]:
    sweeps = comparison.sweeps
    shared = sorted(set.intersection(*(set(sweep.results) for sweep in sweeps.values())))

    def cell(name: str, load: float) -> str:
        found = sweeps[name].results[load]
        return (
            number(found.mean_total_deficit.value) if found.stability.verdict == "stable" else found.stability.verdict
        )

    rows = [[f"{load:g}", *(cell(name, load) for name in sweeps)] for load in shared]
    yield table("Mean total deficit against load", ["load", *sweeps], rows)
    rows = [[name, load_range(sweep.low, sweep.high)] for name, sweep in sweeps.items()]
    if comparison.inner_limit is not None:
        rows.append(["theory: any w-LDF", f"{comparison.inner_limit:.3f} or more"])
    if comparison.outer_limit is not None:
        rows.append(["theory: any policy", f"{comparison.outer_limit:.4g} at most"])
    yield table("Greatest stable load", ["agent", "load"], rows)


def bracket_text(bracket: Bracket) -> str:
    return (
        f"The least mean total deficit lies between {bracket.low:.4f} (value iteration, capped at {bracket.cap:g}"
        f"{'' if bracket.exact else ', on estimated payoffs'}) and {bracket.high:.4f} (that policy, simulated)."
    )


def comparison_csv(comparison: Comparison) -> str:
    """One figure a row. A row with `minus` is a paired difference, and one with no `user` is a total."""
    header = "format scenario agent minus verdict figure user value low high"
    rows: list[Sequence[Any]] = []
    groups = {(name, ""): result.figures() for name, result in comparison.results.items()}
    for (agent, minus), figures in (groups | comparison.differences()).items():
        verdict = "" if minus else comparison.results[agent].stability.verdict
        for name, found in figures.items():
            users = [""] if np.ndim(found.value) == 0 else comparison.scenario.system.names
            values = np.column_stack([found.value, found.low, found.high]).tolist()
            rows += [[agent, minus, verdict, name, user, *row] for user, row in zip(users, values)]
    for agent, sweep in comparison.sweeps.items():
        rows.append([agent, "", "", "greatest_stable_load", "", None, sweep.low, sweep.high])
    return csv_text([header.split(), *([FORMAT, comparison.scenario.name, *row] for row in rows)])


def _answer(value: bool | None) -> str:
    return "undecided" if value is None else "yes" if value else "no"


def _named(facts: "Facts", users: Iterable[int]) -> str:
    return ", ".join(facts.names[user] for user in users)


def _facts_rows(facts: "Facts") -> Iterator[list[str]]:
    def listed(values: Iterable[float]) -> str:
        return ", ".join(f"{value:.3g}" for value in values)

    low, high = facts.load_bounds
    bounds = f"between {number(low, 5)} and {number(high, 5)}"
    yield ["expected payoffs by", str(facts.payoffs.method)]
    yield ["load", bounds if facts.load is None else number(facts.load, 6) + f" ({bounds})" * (high - low > 1e-4)]
    if facts.has_memory:
        return
    yield ["in C: can be met", _answer(facts.feasible)]
    if facts.feasible is False and facts.capacity.weights is not None:
        yield ["weights that prove it", listed(facts.capacity.weights)]
    if facts.inner_bound is not None:
        yield ["inner-bound load", number(facts.inner_bound.load, 6)]
        yield ["its weights", listed(facts.inner_bound.weights)]
        yield ["in R_IB, B, R", ", ".join(map(_answer, (facts.inner_bound.inside, facts.in_b, facts.in_r)))]
    yield ["monotone", _answer(facts.monotone)]
    yield ["subset payoff equivalence", _answer(facts.subset_payoff_equivalence)]
    if facts.least_sigma is not None:
        where = (
            f", at {_named(facts, facts.bottleneck.subset)}"
            if facts.bottleneck and facts.least_sigma < 1 - 1e-6
            else ""
        )
        yield ["least sigma", number(facts.least_sigma, 6) + where]
    yield [
        "efficiency bound",
        "does not apply" if facts.efficiency_bound is None else number(facts.efficiency_bound, 6),
    ]


def analysis_tables(name: str, facts: "Analysis", sigmas: bool) -> Iterator[RenderableType]:
    rows = list(_facts_rows(facts))
    if facts.has_memory:
        rows[-1][0] = "load, ignoring memory"
        informed = "out of reach" if facts.informed_load is None else number(facts.informed_load, 6)
        rows += [["informed load", informed], ["can be met", _answer(facts.feasible)]]
    groups = "; ".join(_named(facts, group) for group in facts.exchangeable_groups if len(group) > 1)
    rows.append(["exchangeable users", f"{groups:.400}" or "none known"])
    rows += [[f"class {label} exchangeable", _answer(holds)] for label, holds in facts.exchangeable_classes.items()]
    yield table(f"{name}: {len(facts.names):,} users", ["", ""], rows, words=2)
    if facts.classes is not None:
        yield table("With classes as super users", ["", ""], list(_facts_rows(facts.classes))[1:], words=2)
    if facts.time_sharing_suffices and (mixture := facts.capacity.mixture) is not None and len(facts.names) <= 16:
        shares = [
            [_named(facts, priority), f"{share:.4f}"]
            for priority, share in zip(mixture.priorities, mixture.probabilities)
        ]
        yield table("A mixture of priorities that meets the requirements", ["priority", "share"], shares)
    if sigmas:
        yield table(
            "Subset payoff ratios",
            ["subset", "sigma"],
            ([_named(facts, s), f"{x:.5f}"] for s, x in facts.sigmas.items()),
        )
    yield Text(printable(facts.verdict))


def training_table(record: dict[str, Any], name: str) -> RenderableType:
    scores = {name: record["validation"]} | record["baselines"]
    return table(
        f"{record['policy']['scenario']}: after {record['policy']['steps']:,} steps, on validation workloads",
        ["agent", "verdict", "mean total deficit", "repeat failures"],
        ([agent, s["verdict"], number(s["deficit"]), number(s["repeats"])] for agent, s in scores.items()),
        words=2,
    )
