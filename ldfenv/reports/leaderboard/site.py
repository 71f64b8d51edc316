"""The leaderboard as Markdown, CSV and one HTML page that needs no other file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ldfenv.agents.tuning.trials import DEFICIT_LIMIT
from ldfenv.benchmark import Leaderboard
from ldfenv.benchmark.leaderboard import Standing
from ldfenv.benchmark.learning_board import LearningBoard
from ldfenv.benchmark.suite import OPTIMA, reference
from ldfenv.drawing.style import MARKERS, embedded, marks
from ldfenv.reports.leaderboard import learning_tables, rankings
from ldfenv.reports.leaderboard.learning_figures import Styles, against_budget, profiles
from ldfenv.reports.pages import render
from ldfenv.reports.trade import TITLES, draw_trade, plain_log_scale
from ldfenv.scenarios import load_scenario
from ldfenv.support.display.progress import working
from ldfenv.support.display.text import listed
from ldfenv.support.storage.files import check_writable, write_atomically

_BRIEF = ("rank", "learner", "mean score", "against the floor", "fits a model")  # the columns of a first look


def write_site(board: Leaderboard, folder: Path) -> list[Path]:
    check_writable(folder / "index.html")
    files = {
        "leaderboard.md": rankings.as_markdown(board),
        "leaderboard.csv": rankings.as_csv(board),
        "index.html": as_html(board),
    }
    for name, text in files.items():
        write_atomically(folder / name, text)
    return [folder / name for name in files]


def as_html(board: Leaderboard) -> str:
    names = dict.fromkeys(name for each in board.by_suite for name in each.results)
    styles = {name: marks(index) for index, name in enumerate(names)}
    with working("Drawing the leaderboard"):
        boards = [
            _board(each, styles, "" if each is board else f"suite{each.suite.number}-") for each in board.by_suite
        ]
    values = {"boards": boards, "styles": styles, "glyphs": MARKERS, "left_out": board.left_out}
    return render("leaderboard.html", format=board.suite.format, **values)


def _board(board: Leaderboard, styles: Styles, prefix: str) -> dict[str, Any]:
    """The page opens on the two rankings that have room to improve: Deadlines, and learning with jobs."""
    tracks = {track: _track(board, track) for track in board.overall}
    learning = _learning(board.learning) if board.learning else {}
    rules = [rankings.RULES[board.suite.number]] if tracks else []
    if learning:
        rules.append(learning_tables.RULES)
    return {
        "suite": board.suite.number,
        "prefix": prefix,
        "deadlines": tracks.get("deadlines"),
        "learning_with_jobs": learning.get("jobs"),
        "learning_one_task": learning.get("one-task"),
        "tracks": [track for key, track in tracks.items() if key != "deadlines"],
        "leaders": {
            rankings.TITLES[track]: {name: _leader(first) for name, first in leaders.items()}
            for track, leaders in rankings.leaders_by_figure(board).items()
        },
        "scenarios": [_scenario(board, name, styles) for name in rankings.built_in_on(board)],
        "rules": rules,
        "remarks": list(learning_tables.remarks(board.learning)) if board.learning else [],
    }


def _learning(board: LearningBoard) -> dict[str, dict[str, Any]]:
    styles = {name: marks(index) for index, name in enumerate(board.results)}
    return {key: _learning_table(board, key, styles) for key in board.tables}


def _learning_table(board: LearningBoard, key: str, styles: Styles) -> dict[str, Any]:
    table = board.tables[key]
    budgets = sorted(table.placings, reverse=True)
    charts = {"Mean score against the periods played": against_budget(board, styles, key)}
    for budget in table.placings:
        charts[f"Performance profiles after {budget:,} periods"] = profiles(board, budget, styles, key)
    brief = [
        learning_tables.overall_table(board, budget, key).only(*_BRIEF)._replace(title=f"After {budget:,} periods")
        for budget in budgets
    ]
    return {
        "title": learning_tables.TITLES[key],
        "lead": _lead({row.name: row.mean.value for row in table.ranked(budgets[0]) if row.rank == 1}),
        "styles": {row.name: styles[row.name] for budget in budgets for row in table.ranked(budget)},
        "charts": {caption: embedded(figure) for caption, figure in charts.items()},
        "brief": brief,
        "details": [*learning_tables.overall_tables(board, [key]), *learning_tables.detail_tables(board, key)],
    }


def _lead(scores: Mapping[str, Any]) -> str:
    """The line that stands for a folded ranking, from the scores of those who come first in it."""
    if not scores:
        return "Nobody is ranked."
    best, *level = sorted(scores, key=scores.__getitem__, reverse=True)
    lead = f"The best score is {scores[best]:.2f}, by {best}."
    return f"{lead} These runs cannot tell it from {listed(level)}." if level else lead


def _leader(first: list[Standing]) -> dict[str, Any] | None:
    return {"name": first[0].name, "score": first[0].score, "ties": [s.name for s in first[1:]]} if first else None


def _track(board: Leaderboard, track: str) -> dict[str, Any]:
    by_name = [{s.name: s for s in standings} for standings in board.standings[track].values()]
    return {
        "key": track,
        "title": rankings.TITLES[track],
        "lead": _lead({row.name: row.score for row in board.overall[track] if row.rank == 1}),
        "unseen": board.suite.tracks[track].unseen,
        "columns": [name.removeprefix("generated:") for name in board.standings[track]],
        "rows": [
            (row, rankings.partial_score(board, track, row), [_tile(standings[row.name]) for standings in by_name])
            for row in board.overall[track]
        ],
        "table": rankings.overall_table(board, track),
    }


def _tile(standing: Standing) -> dict[str, Any]:
    """Blue above a score of 1 and orange below it, by the root of the distance so that a few percent show."""
    if standing.rank is None:
        return {"text": rankings.status(standing), "shade": None}
    depth = min(abs(np.log(max(standing.score, 1e-9))) / 0.7, 1) ** 0.5
    shade = f"rgb({'33 113 181' if standing.score > 1 else '230 120 30'} / {0.6 * depth:.2f})"
    text = rankings.marked(f"{standing.score:.2f}", standing.entry)
    return {"text": text, "shade": shade, "leads": standing.rank == 1}


def _scenario(board: Leaderboard, name: str, styles: Styles) -> dict[str, Any]:
    tracks, charts = rankings.tracks_on(board, name), {}
    if name in board.suite.loads:
        charts["Mean total deficit against load, where stable"] = embedded(_against_load(board, name, styles))
    for measure, title in TITLES.items():
        charts[f"{title[0].upper()}{title[1:]} against deficit"] = embedded(_trade(board, name, measure, styles))
    return {
        "name": name,
        "description": load_scenario(name).description,
        "tables": [rankings.scenario_table(board, track, name) for track in tracks],
        "failures": list(rankings.failures(board, name)),
        "charts": charts,
        "names": sorted(standing.name for standing in board.standings[tracks[0]][name]),
        "optimum": OPTIMA.get(name),
    }


def _axes() -> Any:
    return Figure((4.8, 3.5)).add_axes((0.19, 0.14, 0.78, 0.83))


def _against_load(board: Leaderboard, scenario: str, styles: Styles) -> Figure:
    axes, shown = _axes(), []
    for name, result in board.results.items():
        points = result.scenarios[scenario].sweep if scenario in result.scenarios else ()
        deficits = [np.mean(point.mean_total_deficit) if point.verdict == "stable" else np.nan for point in points]
        axes.plot([point.load for point in points], deficits, lw=1.2, ms=4, **styles[name])
        shown += [float(deficit) for deficit in deficits if np.isfinite(deficit)]
    if not shown:
        axes.text(0.5, 0.5, "no stable agent", ha="center", transform=axes.transAxes)
    plain_log_scale(axes, "y", shown)
    axes.set(xlabel="load", ylabel="mean total deficit")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.93")
    return axes.figure


def _trade(board: Leaderboard, scenario: str, measure: str, styles: Styles) -> Figure:
    axes, agents = _axes(), {}
    for standing in board.standings[rankings.tracks_on(board, scenario)[0]][scenario]:
        if standing.rank and standing.figure and (figure := rankings.beside(standing.entry, measure)):
            agents[standing.name] = standing.figure, figure
    pinned = reference(scenario)
    family = [(point["mean_total_deficit"], point[measure]) for point in pinned.frontier]
    limit = DEFICIT_LIMIT * pinned.mean_total_deficit.value if board.suite.number > 1 else None
    draw_trade(axes, TITLES[measure], agents, styles, family, limit)
    if scenario in OPTIMA:
        axes.axvline(OPTIMA[scenario], color="k", ls="--", lw=1)
    return axes.figure
