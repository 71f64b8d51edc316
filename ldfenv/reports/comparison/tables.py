"""A comparison as tables, and as CSV."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ldfenv.evaluation import Comparison, Estimate, Evaluation
from ldfenv.evaluation.summary import FORMAT
from ldfenv.evaluation.sweeps import Bracket
from ldfenv.metrics.lengths import periods_to_allow
from ldfenv.metrics.responses import PERCENTILES
from ldfenv.reports.comparison.allowance_cells import is_strict, loss_heading, user_cells, worst_use
from ldfenv.reports.comparison.headroom_tables import headrooms_table
from ldfenv.reports.tables import Table
from ldfenv.support.display.text import apart_from, csv_text, decimals_to_show, load_range, number, so_far, with_margin

_MOST_PAIRED = 4  # with more agents, each is paired only with the one that has the least deficit


def _figure(estimate: Estimate, digits: int = 4, *, sign: bool = False) -> str:
    return with_margin(estimate.value, estimate.high, digits, sign=sign)


def _growth(result: Evaluation) -> str:
    """To the digits of the failures that are allowed in a period, since less than that is noise."""
    decimals = max(3, decimals_to_show(1 / max(periods_to_allow(result.scenario, 1), 1)))
    return number(round(result.growth.value, decimals), decimals + 1)


def _totals(result: Evaluation, *, strict: bool) -> list[str]:
    deficit = result.mean_total_deficit
    cells = [result.agent, result.stability.verdict]
    if strict:
        cells.append(worst_use(result))
    cells.append(so_far(deficit.value, result.stability.drift, deficit.high))
    cells += [number(result.p99_total_deficit.value, 3), number(result.max_total_deficit.value, 3), _growth(result)]
    cells += [_figure(result.repeat_failures, 5), number(result.worst_sd_ratio.value, 3)]
    if result.mk:
        cells.append(_figure(result.broken_windows, 5))
    return cells


def _by_user(result: Evaluation, everyone: bool) -> Iterator[list[str]]:
    names, against_allowance = result.scenario.system.names, user_cells(result)
    verdicts = result.stability.users or [""] * len(names)  # an earlier release's result has none
    worst = dict.fromkeys([result.allowance_used.argmax(), result.longest_run.value.argmax()])
    digits = {"gap_mean": 3, "gap_sd": 3, "sd_ratio": 3, "longest_run": 2, "repeat_rate": 4}
    for row, user in enumerate(range(len(names)) if everyone else worst):
        figures = (number(getattr(result, name).value[user], n) for name, n in digits.items())
        yield [result.agent if row == 0 else "", names[user], verdicts[user], *against_allowance[user], *figures]


def totals_table(results: Sequence[Evaluation]) -> Table:
    first, strict = results[0], any(map(is_strict, results))
    plan = f"{len(first.seeds)} seeds of {first.periods:,} periods"
    if first.warmup:
        plan += f" after {first.warmup:,}"
    title = f"{first.scenario.name}: means over {plan}, {first.deficits} deficits, 95% intervals"
    header = ["agent", "verdict", *([f"worst {loss_heading(first)}, of allowance"] if strict else [])]
    header += ["mean total deficit", "its 99th pct", "mean greatest", "growth", "repeat failures"]
    header += ["worst SD ratio", *([f"breaks ({first.mk[0]},{first.mk[1]})"] if first.mk else [])]
    return Table(title, header, [_totals(result, strict=strict) for result in results], words=2)


def users_table(results: Sequence[Evaluation], *, everyone: bool) -> Table:
    who = "By user" if everyone else "The users who used most of their allowance, and had the longest run"
    header = ["agent", "user", "verdict", "achieved", loss_heading(results[0]), "allowance"]
    header += ["gap mean", "gap SD", "SD ratio", "mean longest run", "repeats"]
    rows = [row for result in results for row in _by_user(result, everyone)]
    return Table(f"{who}: means over seeds", header, rows, words=3)


def responses_table(results: Sequence[Evaluation], *, everyone: bool) -> Table:
    """For results on a system with jobs."""
    jobs, rows = results[0].scenario.system.jobs, []
    assert jobs is not None
    for result in results:
        for row, user in enumerate(range(len(jobs.flows)) if everyone else [int(result.allowance_used.argmax())]):
            figures = [number(getattr(result, name).value[user], 3) for name in PERCENTILES]
            figures += [f"{jobs.deadlines[user]:g}", number(result.never_finished.value[user])]
            rows.append([result.agent if row == 0 else "", jobs.flows[user].name, *figures])
    who = "" if everyone else " of the user who used most of its allowance"
    title = f"Response times{who}: over all jobs, with one that never finishes as infinitely late"
    return Table(
        title, ["agent", "user", "median", "99th pct", "99.9th pct", "deadline", "never finish"], rows, words=2
    )


def notes_of(results: Iterable[Evaluation]) -> list[str]:
    return list(dict.fromkeys(note for result in results for note in result.notes))


def comparison_tables(comparison: Comparison, most_rows: int = 24) -> Iterator[Table]:
    """The table of users has each agent's worst if all would pass `most_rows`, and is left out if those would too."""
    results = comparison.results
    yield totals_table(list(results.values()))
    if comparison.headrooms:
        yield headrooms_table(comparison.headrooms)
    everyone = comparison.scenario.n_users * len(results) <= most_rows
    if everyone or 2 * len(results) <= most_rows // 2:
        yield users_table(list(results.values()), everyone=everyone)
    if all(result.responses for result in results.values()):
        everyone = comparison.scenario.n_users * len(results) <= 2 * most_rows
        yield responses_table(list(results.values()), everyone=everyone)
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
        if found.stability.verdict != "stable":
            return found.stability.verdict
        return so_far(found.mean_total_deficit.value, found.stability.drift)

    rows = [[name, *(cell(name, load) for load in shared)] for name in sweeps]
    yield Table("Mean total deficit against load", ["agent", *(f"{load:g}" for load in shared)], rows)
    rows = [[name, load_range(sweep.low, sweep.high)] for name, sweep in sweeps.items()]
    if comparison.inner_limit is not None:
        rows.append(["theory: any w-LDF", f"{apart_from(comparison.inner_limit, 1)} or more"])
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
    header = "format scenario agent minus verdict figure user value low high drift"
    rows: list[Sequence[Any]] = []
    groups = {(name, ""): result.figures() for name, result in comparison.results.items()}
    for (agent, minus), figures in (groups | comparison.differences()).items():
        verdict = "" if minus else comparison.results[agent].stability.verdict
        for name, found in figures.items():
            if name == "worst_sd_ratio":  # the rows of sd_ratio hold it, with its user
                continue
            users = [""] if np.ndim(found.value) == 0 else comparison.scenario.system.names
            values = np.column_stack([found.value, found.low, found.high]).tolist()
            if name in PERCENTILES:  # where an empty cell would pass for undefined
                values = [["inf" if value == np.inf else value for value in row] for row in values]
            drift = comparison.results[agent].stability.drift if name == "mean_total_deficit" and not minus else ""
            rows += [[agent, minus, verdict, name, user, *row, drift] for user, row in zip(users, values)]
    for agent, sweep in comparison.sweeps.items():
        rows.append([agent, "", "", "greatest_stable_load", "", None, sweep.low, sweep.high, ""])
    for agent, room in comparison.headrooms.items():
        rows.append([agent, "", "", "headroom", "", float(room), room.low, room.high, ""])
    return csv_text([header.split(), *([FORMAT, comparison.scenario.name, *row] for row in rows)])
