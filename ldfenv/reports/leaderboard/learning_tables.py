"""The Learning track's tables, for the terminal, Markdown and the page; and its rows of the CSV."""

import json
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ldfenv.aliases import keep_old_names
from ldfenv.benchmark import Result
from ldfenv.benchmark.first_learning_ranks import PROTOCOL, score_of
from ldfenv.benchmark.learning_board import MOST_PAIRED, LearningBoard, Placing, chance_to_beat, lead, lines_on
from ldfenv.benchmark.learning_rules import LEARNING_SCENARIOS, LEARNING_SUITE, learning_reference
from ldfenv.benchmark.results import TrainingRun
from ldfenv.metrics.aggregates import Interval, interquartile_mean
from ldfenv.reports.tables import Sortable, Table, rank_cell
from ldfenv.support.arrays import FloatArray
from ldfenv.support.display.text import markdown

RULES = (
    f"A learner trains {len(PROTOCOL.training_seeds)} times on each scenario, and is not told the system. A run scores "
    "the best tuned rule's mean total deficit divided by its own, whatever its verdict, and the rank is by the mean "
    "score. The floor is the best rule that plays no period, scenario by scenario. IQM is the mean of the middle half "
    "of the runs. Intervals and bands are at 95%, by a stratified bootstrap over training seeds."
)
NOT_COMPARABLE = "(quick run: not comparable)"
TITLES = {"one-task": "One task a period", "jobs": "With jobs"}
LINE_TITLES = {"told": "our best, told the system", "floor": "the floor: an untrained rule", "ldf": "LDF"}

_LONGEST = 100  # characters of a setting that are shown
_BLANK = Sortable("", None)


def interval_cell(found: Interval, style: str = ".2f") -> str:
    return Sortable(f"{found.value:{style}} ({found.low:{style}} to {found.high:{style}})", float(found.value))


def score_cell(score: Any) -> str:
    return Sortable(f"{score:.2f}", float(score))


def against_floor(row: Placing) -> str:
    words = "ahead" if row.over_floor.low > 0 else "loses" if row.over_floor.high < 0 else "too close to call"
    style = "+.2f" if abs(row.over_floor.value) >= 0.01 else "+.3f"
    return Sortable(f"{words}, {interval_cell(row.over_floor, style)}", float(row.over_floor.value))


def short_name(scenario: str) -> str:
    return scenario.replace("generated-jobs:", "jobs:")


def overall_table(board: LearningBoard, budget: int, key: str = "one-task") -> Table:
    table, rows = board.tables[key], []
    for row in table.ranked(budget):
        fits = {True: "yes", False: "no", None: "not said"}[board.results[row.name].fits_model]
        used = Sortable(f"{row.stable:.0%}", row.stable), score_cell(row.iqm.value), _count(row.periods)
        rows.append([rank_cell(row.rank), row.name, interval_cell(row.mean), against_floor(row), *used, fits])
    for line, title in LINE_TITLES.items():
        scores = np.tile(getattr(table.lines, line), (len(PROTOCOL.training_seeds), 1))
        iqm, periods = score_cell(interquartile_mean(scores)), _BLANK if line == "told" else _count(0)
        rows.append([_BLANK, title, score_cell(scores.mean()), _BLANK, _BLANK, iqm, periods, ""])
    header = ["rank", "learner", "mean score", "against the floor", "stable runs", "IQM", "periods", "fits a model"]
    return Table(f"Learning track. {TITLES[key]}, after {budget:,} periods", header, rows, (1, 7))


def partial_table(board: LearningBoard, budget: int, key: str = "one-task") -> Table:
    """Entries that are not ranked, each beside the floor and the best ranked entry on just what it ran."""
    table, rows = board.tables[key], []
    for row in table.placings[budget]:
        if row.rank is None:
            columns = [table.scenarios.index(name) for name in row.scenarios]
            others = {other.name: other.scores[:, columns].mean() for other in table.ranked(budget)}
            best = max(others, key=others.__getitem__, default=None)
            rival = _BLANK if best is None else Sortable(f"{others[best]:.2f}, {best}", others[best])
            floor = score_cell(lines_on(row.scenarios).floor.mean())
            rows.append([row.name, ", ".join(map(short_name, row.scenarios)), interval_cell(row.mean), floor, rival])
    header = ["learner", "ran", "mean score there", "the floor there", "the best ranked there"]
    return Table(f"{TITLES[key]}, after {budget:,} periods: not ranked", header, rows, 2)


def overall_tables(board: LearningBoard, keys: Sequence[str] = ()) -> list[Table]:
    wanted = [(budget, key) for key in keys or board.tables for budget in PROTOCOL.budgets]
    tables = [make(board, *each) for each in wanted for make in (overall_table, partial_table)]
    return [table for table in tables if table.rows]


def scenario_table(board: LearningBoard, budget: int, key: str = "one-task") -> Table:
    table, rows = board.tables[key], []
    for row in table.placings[budget]:
        means = dict(zip(row.scenarios, map(score_cell, row.scores.mean(axis=0))))
        rows.append([row.name, *(means.get(name, Sortable("not run", None)) for name in table.scenarios)])
    rows += [[title, *map(score_cell, getattr(table.lines, line))] for line, title in LINE_TITLES.items()]
    rows.append(["the floor's rule", *(learning_reference(name).floor for name in table.scenarios)])
    header = ["learner", *map(short_name, table.scenarios)]
    return Table(f"{TITLES[key]}: mean score on each scenario, after {budget:,} periods", header, rows)


def _pair_table(title: str, rows: Sequence[Placing], cell: Callable[[FloatArray, FloatArray], str]) -> Table:
    cells = [[one.name, *(_BLANK if one is two else cell(one.scores, two.scores) for two in rows)] for one in rows]
    return Table(title, ["learner", *(row.name for row in rows)], cells)


def chance_table(board: LearningBoard, budget: int, key: str = "one-task") -> Table:
    title = f"{TITLES[key]}, after {budget:,} periods: the chance that a row's run beats a column's"
    rows = board.tables[key].ranked(budget)[:MOST_PAIRED]
    return _pair_table(title, rows, lambda *two: interval_cell(chance_to_beat(*two)))


def detail_tables(board: LearningBoard, key: str) -> Iterator[Table]:
    for budget in PROTOCOL.budgets:
        yield scenario_table(board, budget, key)
        if len(rows := board.tables[key].ranked(budget)[:MOST_PAIRED]) > 1:
            title = f"{TITLES[key]}, after {budget:,} periods:"
            yield _pair_table(
                f"{title} a row's lead over a column", rows, lambda *two: interval_cell(lead(*two), "+.2f")
            )
            yield chance_table(board, budget, key)


def remarks_on(result: Result) -> Iterator[str]:
    """What a reader should know of an entry, each to follow its name."""
    if result.settings:
        texts = (f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in result.settings.items())
        yield "was given " + ", ".join(text if len(text) <= _LONGEST else f"{text[:_LONGEST]}…" for text in texts)
    yield from (f"has a note: {note}" for note in result.notes)


def failures(board: LearningBoard) -> Iterator[tuple[str, str]]:
    """Each learner's first failure, and how many it had."""
    for name, result in board.results.items():
        if failed := [run for run in result.learning if run.error]:
            count = f"{len(failed)} of {len(result.learning)}"
            yield name, f"in {count} runs, first on {failed[0].label}: {failed[0].error}"


def remarks(board: LearningBoard) -> Iterator[tuple[str, str]]:
    """Each learner's name, and what is to be said of it."""
    yield from ((name, remark) for name, result in board.results.items() for remark in remarks_on(result))
    yield from ((name, f"failed {how}") for name, how in failures(board))


def as_markdown(board: LearningBoard) -> list[str]:
    keys = [key for key in ("jobs", "one-task") if key in board.tables]
    tables = [*overall_tables(board, keys), *(table for key in keys for table in detail_tables(board, key))]
    parts = [f"## Learning from the env alone\n\n{RULES}\n", *(table.as_markdown() for table in tables)]
    return parts + [f"{markdown(name)} {markdown(remark)}\n" for name, remark in remarks(board)]


def run_record(run: TrainingRun, score: float) -> dict[str, Any]:
    deficit = None if run.deficit is None else float(f"{run.deficit:.6g}")
    record = {"scenario": run.scenario, "budget": run.budget, "training_seed": run.seed, "score": score}
    record |= {"verdict": run.verdict, "mean_total_deficit": deficit, "training_steps": run.training_steps}
    return record | {"build_seconds": run.build_seconds, "error": run.error}


def records(board: LearningBoard) -> Iterator[dict[str, Any]]:
    """For each table: a record for each run, and for each learner at each budget, with "overall" as its scenario."""
    yield from _first_records(board)
    for key, table in board.tables.items():
        head = {"suite": LEARNING_SUITE, "track": f"learning-{key}"}
        for budget, placings in table.placings.items():
            for row in placings:
                result = board.results[row.name]
                record = head | {"scenario": "overall", "rank": row.rank, "agent": row.name, "budget": budget}
                record |= _ends("score", row.mean) | _ends("over_floor", row.over_floor) | _ends("iqm", row.iqm)
                record |= {"stable_share": row.stable, "training_steps": round(row.periods)}
                record |= {"scenarios_run": len(row.scenarios), "fits_model": result.fits_model}
                yield record | {"knew": "; ".join(result.knows)}
        for name, result in board.results.items():
            runs = (run for run in result.learning if run.scenario in table.scenarios)
            yield from (head | {"rank": None, "agent": name} | run_record(run, result.score(run)) for run in runs)


def _first_records(board: LearningBoard) -> Iterator[dict[str, Any]]:
    """The track "learning" is the ranking of ldfenv 0.2, whose overall score is its IQM."""
    head = {"suite": LEARNING_SUITE, "track": "learning"}
    for budget, standings in board.standings.items():
        for row in standings:
            record = head | {"scenario": "overall", "rank": row.rank, "agent": row.name, "budget": budget}
            record |= _ends("score", row.iqm) | _ends("stable_share", row.stable) | _ends("beats_ldf", row.beats_ldf)
            yield record | {"knew": "; ".join(board.results[row.name].knows)}
    for name, result in board.results.items():
        runs = (run for run in result.learning if run.scenario in LEARNING_SCENARIOS)
        yield from (head | {"rank": None, "agent": name} | run_record(run, score_of(run)) for run in runs)


def _ends(name: str, found: Interval) -> dict[str, float]:
    return {name + end: round(float(value), 6) for end, value in zip(("", "_low", "_high"), found)}


def _count(periods: float) -> str:
    return Sortable(f"{periods:,.0f}", periods)


keep_old_names(__name__)
