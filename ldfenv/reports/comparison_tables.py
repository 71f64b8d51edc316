"""A comparison as tables, and as CSV."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ldfenv.evaluation import Comparison, Estimate, Evaluation
from ldfenv.evaluation.summary import FORMAT
from ldfenv.evaluation.sweeps import Bracket
from ldfenv.reports.tables import Table
from ldfenv.support.text import csv_text, load_range, number, with_margin

_MOST_PAIRED = 4  # with more agents, each is paired only with the one that has the least deficit


def _figure(estimate: Estimate, digits: int = 4, *, sign: bool = False) -> str:
    return with_margin(estimate.value, estimate.high, digits, sign=sign)


def _totals(result: Evaluation) -> list[str]:
    tails = number(result.p99_total_deficit.value, 3), number(result.max_total_deficit.value, 3)
    growth = number(round(result.growth.value, 3) + 0.0)  # never "-0.000"
    clustering = _figure(result.repeat_failures, 5), number(result.worst_sd_ratio.value, 3)
    broken = [_figure(result.broken_windows, 5)] if result.mk else []
    return [
        result.agent,
        result.stability.verdict,
        _figure(result.mean_total_deficit),
        *tails,
        growth,
        *clustering,
        *broken,
    ]


def _by_user(result: Evaluation, everyone: bool) -> Iterator[list[str]]:
    names = result.scenario.system.names
    worst = dict.fromkeys([result.excess.value.argmin(), result.longest_run.value.argmax()])
    digits = {"achieved": 4, "excess": 4, "gap_mean": 3, "gap_sd": 3, "sd_ratio": 3, "longest_run": 2, "repeat_rate": 4}
    for row, user in enumerate(range(len(names)) if everyone else worst):
        figures = (number(getattr(result, name).value[user], n, sign=name == "excess") for name, n in digits.items())
        yield [result.agent * (row == 0), names[user], *figures]


def totals_table(results: Sequence[Evaluation]) -> Table:
    first = results[0]
    plan = f"{len(first.seeds)} seeds of {first.periods:,} periods" + f" after {first.warmup:,}" * bool(first.warmup)
    title = f"{first.scenario.name}: means over {plan}, {first.deficits} deficits, 95% intervals"
    header = ["agent", "verdict", "mean total deficit", "99th pct", "mean greatest", "growth", "repeat failures"]
    header += ["worst SD ratio", *([f"breaks ({first.mk[0]},{first.mk[1]})"] if first.mk else [])]
    return Table(title, header, list(map(_totals, results)), words=2)


def users_table(results: Sequence[Evaluation], *, everyone: bool) -> Table:
    who = "By user" if everyone else "The users with the least excess and the longest run"
    return Table(
        f"{who}: means over seeds",
        ["agent", "user", "achieved", "excess", "gap mean", "gap SD", "SD ratio", "mean longest run", "repeats"],
        [row for result in results for row in _by_user(result, everyone)],
        words=2,
    )


def notes_of(results: Iterable[Evaluation]) -> list[str]:
    return list(dict.fromkeys(note for result in results for note in result.notes))


def comparison_tables(comparison: Comparison, most_rows: int = 24) -> Iterator[Table]:
    """The table of users has each agent's worst if all would pass `most_rows`, and is left out if those would too."""
    results = comparison.results
    yield totals_table(list(results.values()))
    everyone = comparison.scenario.n_users * len(results) <= most_rows
    if everyone or 2 * len(results) <= most_rows // 2:
        yield users_table(list(results.values()), everyone=everyone)
    if len(results) > 1:
        best = min(results, key=lambda name: results[name].mean_total_deficit.value)
        pairs = (
            comparison.differences()
            if len(results) <= _MOST_PAIRED
            else {(name, best): result.minus(results[best]) for name, result in results.items() if name != best}
        )
        rows = [
            [*pair, _figure(found["mean_total_deficit"], sign=True), _figure(found["repeat_failures"], 5, sign=True)]
            for pair, found in pairs.items()
        ]
        header = ["agent", "minus", "mean total deficit", "repeat failures"]
        yield Table("Paired differences on the same workloads", header, rows, words=2)
    if comparison.sweeps:
        yield from _sweep_tables(comparison)


def _sweep_tables(comparison: Comparison) -> Iterator[Table]:
    sweeps = comparison.sweeps
    shared = sorted(set.intersection(*(set(sweep.results) for sweep in sweeps.values())))

    def cell(name: str, load: float) -> str:
        found = sweeps[name].results[load]
        return (
            number(found.mean_total_deficit.value) if found.stability.verdict == "stable" else found.stability.verdict
        )

    rows = [[name, *(cell(name, load) for load in shared)] for name in sweeps]
    yield Table("Mean total deficit against load", ["agent", *(f"{load:g}" for load in shared)], rows)
    rows = [[name, load_range(sweep.low, sweep.high)] for name, sweep in sweeps.items()]
    if comparison.inner_limit is not None:
        rows.append(["theory: any w-LDF", f"{comparison.inner_limit:.3f} or more"])
    if comparison.outer_limit is not None:
        rows.append(["theory: any policy", f"{comparison.outer_limit:.4g} at most"])
    yield Table("Greatest stable load", ["agent", "load"], rows)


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
            if name == "worst_sd_ratio":  # the rows of sd_ratio hold it, with its user
                continue
            users = [""] if np.ndim(found.value) == 0 else comparison.scenario.system.names
            values = np.column_stack([found.value, found.low, found.high]).tolist()
            rows += [[agent, minus, verdict, name, user, *row] for user, row in zip(users, values)]
    for agent, sweep in comparison.sweeps.items():
        rows.append([agent, "", "", "greatest_stable_load", "", None, sweep.low, sweep.high])
    return csv_text([header.split(), *([FORMAT, comparison.scenario.name, *row] for row in rows)])
