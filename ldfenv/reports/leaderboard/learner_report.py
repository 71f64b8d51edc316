"""One learner's result, beside the baselines and our own entries on just what it ran."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from rich.text import Text

from ldfenv.benchmark import Result
from ldfenv.benchmark.learning_board import lines_on, placing_of, runs_of
from ldfenv.benchmark.learning_rules import TABLES, rivals
from ldfenv.reports.leaderboard.learning_tables import (
    LINE_TITLES,
    NOT_COMPARABLE,
    TITLES,
    against_floor,
    interval_cell,
    remarks_on,
    run_record,
    score_cell,
    short_name,
)
from ldfenv.reports.tables import Table, paragraph
from ldfenv.support.arrays import FloatArray
from ldfenv.support.display.text import UNDEFINED, number, tallied


def groups_of(result: Result) -> dict[str, list[str]]:
    """By a title, the scenarios that it ran of each table, and then those for development."""
    ran = list(dict.fromkeys(run.scenario for run in result.learning))
    groups = {TITLES[key]: [name for name in names if name in ran] for key, names in TABLES.items()}
    groups["For development"] = [name for name in ran if not any(name in names for names in TABLES.values())]
    return {title: names for title, names in groups.items() if names}


def budgets_of(result: Result) -> list[int]:
    return sorted({run.budget for run in result.learning})


def rivals_of(result: Result, scenarios: list[str], budget: int) -> dict[str, FloatArray]:
    """For each of our entries that ran all these, its mean on each over the same training seeds. The best is first."""
    seeds = len({run.seed for run in result.learning})
    found = {
        name: np.array([np.mean(scores[scenario][str(budget)][:seeds]) for scenario in scenarios])
        for name, scores in rivals().items()
        if all(scenario in scores for scenario in scenarios)
    }
    return dict(sorted(found.items(), key=lambda item: -item[1].mean()))


def learner_table(result: Result) -> Table:
    rows = []
    for scenario in dict.fromkeys(run.scenario for run in result.learning):
        for budget in budgets_of(result):
            runs = [run for [run] in runs_of(result, [scenario], budget)]
            deficits = [run.deficit for run in runs if run.deficit is not None]
            median = number(float(np.median(deficits))) if deficits else UNDEFINED
            reference = number(result.reference(scenario).mean_total_deficit)
            rows.append([scenario, f"{budget:,}", tallied([run.verdict for run in runs]), median, reference])
    title = f"{result.name}, Learning track"
    header = ["scenario", "budget", "verdicts", "median deficit", "the tuned rule's deficit"]
    return Table(title if result.comparable else f"{title} {NOT_COMPARABLE}", header, rows, (0, 2))


def learner_pieces(result: Result) -> Iterator[Table | Text]:
    yield learner_table(result)
    has_rivals = False
    for title, scenarios in groups_of(result).items():
        for budget in budgets_of(result):
            own, lines = placing_of(result, scenarios, budget), lines_on(scenarios, result)
            assert own is not None
            others = {f"{name}, our entry": row for name, row in rivals_of(result, scenarios, budget).items()}
            has_rivals |= bool(others)
            others |= {line_title: getattr(lines, line) for line, line_title in LINE_TITLES.items()}
            rows = [[result.name, interval_cell(own.mean), *map(score_cell, own.scores.mean(axis=0))]]
            rows += [[name, score_cell(row.mean()), *map(score_cell, row)] for name, row in others.items()]
            heading = f"{title}: scores after {budget:,} periods. Against the floor: {against_floor(own)}"
            yield Table(heading, ["", "mean", *map(short_name, scenarios)], rows)
    if has_rivals and not result.comparable:
        yield paragraph(
            "A quick run only shows that a learner works. Its scoring is short, so its scores and its floor can be 0.1 "
            "from a full run's, and it flatters an agent whose deficits grow. Our entries are from their full results, "
            "for just these training seeds."
        )
    for name, reference in result.references.items():
        yield paragraph(f"{name} is not on the track. It is scored against {reference.rule}.")
    yield from (paragraph(f"{result.name} {remark}.") for remark in remarks_on(result))


def learner_records(result: Result) -> Iterator[dict[str, Any]]:
    """One for each run, or for each point of its curve. The last of a run is `final`, and has its verdict."""
    for run in result.learning:
        last, reference = run_record(run, result.score(run)), result.reference(run.scenario)
        floor = {"floor": reference.score_of(reference.floor)}
        for point in run.curve[:-1]:
            earlier = {"score": reference.score(point.mean_total_deficit), "verdict": None, "build_seconds": None}
            earlier |= {"mean_total_deficit": point.mean_total_deficit, "training_steps": point.periods}
            yield last | earlier | floor | {"final": False}
        yield last | floor | {"final": True}
