"""What each kind of result shows, as sentences and tables. The commands print these, and so do Python and notebooks."""

from collections.abc import Iterator
from functools import singledispatch
from typing import Any

from rich.text import Text

from ldfenv.analysis import Analysis
from ldfenv.evaluation import Comparison, Evaluation, Headroom, LoadSweep, Recording
from ldfenv.evaluation.sweeps import Bracket
from ldfenv.reports.analysis_tables import analysis_tables
from ldfenv.reports.comparison.conclusion import conclusion
from ldfenv.reports.comparison.headroom_tables import headroom_sentence, multiples_table
from ldfenv.reports.comparison.tables import (
    bracket_text,
    comparison_tables,
    notes_of,
    responses_table,
    totals_table,
    users_table,
)
from ldfenv.reports.tables import Table, paragraph
from ldfenv.scenarios import Scenario
from ldfenv.support.display.text import apart_from, load_range, number, so_far

Pieces = Iterator[Table | Text]

_MOST_ROWS = 40


@singledispatch
def pieces_of(result: Any) -> Pieces:
    """Fits and the benchmark's and the trainer's results are not registered, which would load them for everyone."""
    if isinstance(result, Scenario):
        from ldfenv.reports.fits import fit_pieces

        return fit_pieces(result)
    from ldfenv.benchmark import Leaderboard, Result
    from ldfenv.reports.leaderboard.rankings import benchmark_pieces

    return benchmark_pieces(result) if isinstance(result, Leaderboard | Result) else training_pieces(result)


@pieces_of.register
def _analysis(facts: Analysis) -> Pieces:
    *tables, verdict = analysis_tables(facts.name, facts, sigmas=False)
    yield from (verdict, paragraph(""), *tables)


@pieces_of.register
def _comparison(comparison: Comparison) -> Pieces:
    yield from map(paragraph, [*conclusion(comparison), ""])
    yield from comparison_tables(comparison)
    if comparison.optimum:
        yield paragraph(bracket_text(comparison.optimum))


@pieces_of.register
def _evaluation(result: Evaluation) -> Pieces:
    yield paragraph(
        f"{result.agent} on {result.scenario.name} is {result.stability.verdict}: {result.stability.explanation}."
    )
    yield totals_table([result])
    yield users_table([result], everyone=result.scenario.n_users <= _MOST_ROWS)
    if result.responses:
        yield responses_table([result], everyone=result.scenario.n_users <= _MOST_ROWS)


@pieces_of.register
def _sweep(sweep: LoadSweep) -> Pieces:
    first = next(iter(sweep.results.values()))
    found = "not found" if sweep.low is None and sweep.high is None else load_range(sweep.low, sweep.high)
    yield paragraph(f"The greatest stable load of {first.agent} on {first.scenario.name} is {found}.")
    yield from map(paragraph, sweep.notes)
    table = totals_table(list(sweep.results.values()))
    rows = [[f"{load:.6g}", *row[1:]] for load, row in zip(sweep.results, table.rows)]
    yield table._replace(header=["load", *table.header[1:]], rows=rows)


@pieces_of.register
def _headroom(room: Headroom) -> Pieces:
    yield from map(paragraph, [headroom_sentence(room), *room.notes, ""])
    if room.results:
        yield multiples_table(room)


@pieces_of.register
def _bracket(bracket: Bracket) -> Pieces:
    yield paragraph(bracket_text(bracket))


@pieces_of.register
def _recording(run: Recording) -> Pieces:
    names = run.scenario.system.names
    columns = zip(names, run.scenario.requirements, run.payoffs.T, run.jobs.T, run.failures.T, run.deficits.T)
    rows = [
        [
            name,
            apart_from(required, 1),
            apart_from(payoffs.sum() / jobs.sum(), 1) if jobs.any() else number(None),
            f"{failures.sum():,}",
            number(deficits.mean()),
            number(deficits[-1]),
        ]
        for name, required, payoffs, jobs, failures, deficits in columns
    ]
    title = f"{run.agent} on {run.scenario.name}: {len(run.deficits):,} periods of seed {run.seed}"
    if len(names) > _MOST_ROWS:
        title += f", the first {_MOST_ROWS} of {len(names):,} users"
    header = ["user", "required", "achieved", "periods with a failure", "mean deficit", "last deficit"]
    yield Table(title, header, rows[:_MOST_ROWS])


def training_pieces(training: Any, name: str = "the policy") -> Pieces:
    scores = {name: training.score} | training.baselines
    rows = []
    for agent, score in scores.items():
        deficit = so_far(score.deficit, score.stability.drift if score.stability else "")
        rows.append([agent, score.verdict, deficit, number(score.repeats), number(score.sd_ratio)])
    about = training.policy.about
    header = ["agent", "verdict", "mean total deficit", "repeat failures", "worst SD ratio"]
    yield Table(f"{about.scenario}: after {about.steps:,} steps, on validation workloads", header, rows, words=2)
    if (stability := training.score.stability) and stability.verdict != "stable":
        yield paragraph(f"The policy is {stability.verdict}: {stability.explanation}.")
    if training.gain:
        yield paragraph(str(training.gain))


def with_notes(result: Any) -> Pieces:
    """The commands give these notes as warnings. A notebook keeps its results, and may have hidden its warnings."""
    yield from pieces_of(result)
    if isinstance(result, Comparison | LoadSweep):
        yield from map(paragraph, notes_of(result.results.values()))
    elif isinstance(result, Evaluation | Scenario):
        yield from map(paragraph, getattr(result, "notes", ()))
