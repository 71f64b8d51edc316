"""What a leaderboard or a result draws for `plot()`."""

from typing import NamedTuple

from matplotlib.axes import Axes

from ldfenv.benchmark import Leaderboard, Result
from ldfenv.benchmark.learning_board import Placing, Yardsticks
from ldfenv.drawing.style import Picture, titled
from ldfenv.reports.bars import Bar, draw_bars, height_of
from ldfenv.reports.leaderboard import learning_tables
from ldfenv.reports.leaderboard.learner_report import groups_of
from ldfenv.reports.leaderboard.learning_figures import LINE_STYLES, draw_curves, learner_figure
from ldfenv.reports.leaderboard.rankings import TITLES, partial_score
from ldfenv.support.errors import InputError


class _Panel(NamedTuple):
    """One ranking. Those of the Learning track have `lines`: the floor, and our best agent."""

    title: str
    bars: list[Bar]
    lines: Yardsticks | None = None


def benchmark_figure(found: Leaderboard | Result) -> Picture:
    if isinstance(found, Leaderboard):
        return leaderboard_figure(found)
    _check_is_a_learners(found)
    return learner_figure(found)


def draw_benchmark(found: Leaderboard | Result, axes: Axes) -> None:
    if isinstance(found, Leaderboard):
        panels = _panels(found)
        _check_is_one([panel.title for panel in panels])
        _draw_ranking(axes, panels[0])
    else:
        _check_is_a_learners(found)
        groups = groups_of(found)
        _check_is_one(list(groups))
        [(heading, scenarios)] = groups.items()
        draw_curves(axes, found, heading, scenarios, rival_styles={})


def leaderboard_figure(board: Leaderboard) -> Picture:
    panels = _panels(board)
    columns = min(len(panels), 2)
    sizes = [len(panel.bars) for panel in panels]
    heights = [height_of(max(sizes[first : first + columns])) for first in range(0, len(sizes), columns)]
    figure = titled(f"Scores on suite {board.suite.number}", 6 * columns, sum(heights))
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for place, panel in enumerate(panels):
        _draw_ranking(figure.add_subplot(grid[place]), panel)
    return figure


def _check_is_a_learners(result: Result) -> None:
    if not result.learning:
        raise InputError("an agent's result is plotted beside others: use build_leaderboard([...]).plot()")


def _check_is_one(titles: list[str]) -> None:
    if len(titles) != 1:
        raise InputError(f"this plot has {len(titles)} panels, so it takes no ax. They are: {'; '.join(titles)}")


def _panels(board: Leaderboard) -> list[_Panel]:
    """One for each track of the newest suite, and for each table and budget of the Learning track."""
    panels = []
    for track, rows in board.overall.items():
        bars = []
        for row in rows:
            partial = partial_score(board, track, row)
            text = f"{row.score:.2f} ({partial})" if partial else f"{row.score:.2f}"
            bars.append(Bar(row.name, text, row.score, row.low, row.high, leads=row.rank == 1))
        panels.append(_Panel(f"{TITLES[track][0]} track", bars))
    for key, table in board.learning.tables.items() if board.learning else ():
        for budget, placings in table.placings.items():
            title = f"Learning: {learning_tables.TITLES[key].lower()}, {budget:,} periods"
            panels.append(_Panel(title, [_learner_bar(row) for row in placings], table.lines))
    return panels


def _learner_bar(row: Placing) -> Bar:
    if row.rank is None:
        return Bar(row.name, "not ranked")
    value, low, high = map(float, row.mean)
    return Bar(row.name, f"{value:.2f}", value, low, high, leads=row.rank == 1)


def _draw_ranking(axes: Axes, panel: _Panel) -> None:
    draw_bars(axes, panel.bars, cut=False)
    axes.set_title(panel.title, loc="left")
    if panel.lines:
        for line, style in LINE_STYLES.items():
            axes.axvline(getattr(panel.lines, line).mean(), **style)
        axes.set_xlim(0, max(axes.get_xlim()[1], 1.05 * panel.lines.told.mean()))
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2, fontsize=8, frameon=False)
