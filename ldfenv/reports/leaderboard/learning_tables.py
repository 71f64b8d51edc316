"""The Learning track's tables, for the terminal, Markdown and the page; and its rows of the CSV."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from ldfenv.benchmark import Result
from ldfenv.benchmark.learning_board import (
    BASELINES,
    MOST_PAIRED,
    PROTOCOL,
    LearningBoard,
    baseline_scores,
    score_of,
)
from ldfenv.benchmark.suite import LEARNING_SCENARIOS, LEARNING_SUITE
from ldfenv.metrics.aggregates import Interval, interquartile_mean
from ldfenv.reports.tables import Sortable, Table, rank_cell
from ldfenv.support.arrays import FloatArray
from ldfenv.support.display.text import UNDEFINED, markdown, number, tallied

RULES = (
    f"A learner trains {len(PROTOCOL.training_seeds)} times on each of {len(LEARNING_SCENARIOS)} scenarios, with no "
    "model of the system. A run scores the best tuned rule's mean total deficit divided by its own, and 0 unless it is "
    "shown to be stable. IQM is the mean of the middle half of all runs. A profile is the share of runs above each "
    "score. Intervals and bands are at 95%, by a stratified bootstrap over training seeds. LDF learns nothing, and "
    "max-weight is told the payoffs."
)
NOT_COMPARABLE = "(quick run: not comparable)"
BASELINE_TITLES = {"ldf": "LDF, with no learning", "max-weight": "max-weight, told the payoffs"}


def _interval(found: Interval, style: str = ".2f") -> str:
    return Sortable(f"{found.value:{style}} ({found.low:{style}} to {found.high:{style}})", float(found.value))


def _not_run(result: Result) -> list[str]:
    ran = {run.scenario for run in result.learning}
    return [name for name in LEARNING_SCENARIOS if name not in ran]


def _partial(scores: FloatArray, result: Result) -> str:
    if not (skipped := _not_run(result)):
        return ""
    where_run = scores[:, [name not in skipped for name in LEARNING_SCENARIOS]]
    return f"{', '.join(skipped)}; IQM {interquartile_mean(where_run):.2f} on the rest"


def overall_table(board: LearningBoard, budget: int) -> Table:
    rows = []
    for row in board.standings[budget]:
        intervals = _interval(row.iqm), _interval(row.stable, ".0%"), _interval(row.beats_ldf)
        rows.append([rank_cell(row.rank), row.name, *intervals, _partial(row.scores, board.results[row.name])])
    for name in BASELINES:
        scores = baseline_scores(name)
        iqm, stable = float(interquartile_mean(scores)), float(np.mean(scores > 0))
        figures = Sortable(f"{iqm:.2f}", iqm), Sortable(f"{stable:.0%}", stable)
        rows.append([Sortable("", None), BASELINE_TITLES[name], *figures, Sortable("", None), ""])
    header = ["rank", "learner", "IQM of scores", "stable runs", "chance to beat LDF", "not run, and scored 0"]
    return Table(f"Learning track, after {budget:,} periods", header, rows, (1, 5))


def _median(scores: FloatArray) -> str:
    stable, median = int(np.count_nonzero(scores)), float(np.median(scores))
    only_some = f" ({stable} of {len(scores)})" if 0 < stable < len(scores) else ""
    return Sortable(f"{median:.2f}{only_some}", median)


def scenario_table(board: LearningBoard, budget: int) -> Table:
    rows = []
    for row in board.standings[budget]:
        cells = dict(zip(LEARNING_SCENARIOS, map(_median, row.scores.T)))
        cells |= dict.fromkeys(_not_run(board.results[row.name]), Sortable("not run", None))
        rows.append([row.name, *cells.values()])
    rows += [[BASELINE_TITLES[name], *map(_median, baseline_scores(name).T)] for name in BASELINES]
    title = f"Median score after {budget:,} periods, with the stable runs where only some are"
    return Table(title, ["learner", *LEARNING_SCENARIOS], rows)


def chance_table(board: LearningBoard, budget: int) -> Table:
    names, chances = [row.name for row in board.standings[budget][:MOST_PAIRED]], board.chances[budget]
    rows = [
        [one, *(Sortable("", None) if one == other else _interval(chances[one, other]) for other in names)]
        for one in names
    ]
    return Table(f"The chance that a row's run beats a column's, after {budget:,} periods", ["learner", *names], rows)


def failures(board: LearningBoard) -> Iterator[tuple[str, str]]:
    """Each learner's first failure, and how many it had."""
    for name, result in board.results.items():
        if failed := [run for run in result.learning if run.error]:
            yield (
                name,
                f"in {len(failed)} of {len(result.learning)} runs, first on {failed[0].label}: {failed[0].error}",
            )


def as_markdown(board: LearningBoard) -> list[str]:
    parts = [f"## Learning from the env alone\n\n{RULES}\n"]
    for table in (overall_table, scenario_table, chance_table):
        parts += [table(board, budget).as_markdown() for budget in board.standings]
    return parts + [f"Failed: {markdown(name)}, {markdown(error)}\n" for name, error in failures(board)]


def records(board: LearningBoard) -> Iterator[dict[str, Any]]:
    """A flat record for each learner at each budget, with "overall" as its scenario, and one for each run."""
    head = {"suite": LEARNING_SUITE, "track": "learning"}
    for budget, standings in board.standings.items():
        for row in standings:
            record = head | {"scenario": "overall", "rank": row.rank, "agent": row.name, "budget": budget}
            for name, found in (("score", row.iqm), ("stable_share", row.stable), ("beats_ldf", row.beats_ldf)):
                record |= {name + end: round(float(value), 6) for end, value in zip(("", "_low", "_high"), found)}
            yield record | {"knew": "; ".join(board.results[row.name].knows)}
    for name, result in board.results.items():
        for run in result.learning:
            deficit = float(f"{np.mean(run.main.mean_total_deficit):.6g}") if run.main else None
            record = head | {"scenario": run.scenario, "rank": None, "agent": name, "budget": run.budget}
            record |= {"training_seed": run.seed, "score": score_of(run), "verdict": run.verdict}
            record |= {"mean_total_deficit": deficit, "training_steps": run.training_steps}
            yield record | {"build_seconds": run.build_seconds, "error": run.error}


def learner_table(result: Result) -> Table:
    """What `ldfenv benchmark --learner` prints. A quick run has no scores, since its plan is not the references'."""
    rows = []
    for (scenario, budget), group in itertools.groupby(result.learning, lambda run: (run.scenario, run.budget)):
        runs = list(group)
        deficits = [float(np.mean(run.main.mean_total_deficit)) for run in runs if run.main]
        counts = tallied([run.verdict for run in runs])
        row = [scenario, f"{budget:,}", counts, number(float(np.median(deficits))) if deficits else UNDEFINED]
        if result.comparable:
            ldf = baseline_scores("ldf")[0, LEARNING_SCENARIOS.index(scenario)]
            row += [f"{np.median([score_of(run) for run in runs]):.2f}", f"{ldf:.2f}"]
        rows.append(row)
    header = ["scenario", "budget", "runs", "median deficit"]
    if result.comparable:
        header += ["median score", "LDF's score"]
    title = f"{result.name}, Learning track"
    return Table(title if result.comparable else f"{title} {NOT_COMPARABLE}", header, rows, (0, 2))
