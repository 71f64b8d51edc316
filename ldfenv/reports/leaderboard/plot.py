"""The figure that a leaderboard or a result gives for `plot()`."""

from matplotlib.axes import Axes

from ldfenv.benchmark import Leaderboard, Result
from ldfenv.benchmark.learning_board import Placing, Yardsticks
from ldfenv.drawing.style import Picture, titled
from ldfenv.reports.bars import Bar, draw_bars, height_of
from ldfenv.reports.leaderboard import learning_tables
from ldfenv.reports.leaderboard.learning_figures import LINE_STYLES, learner_figure
from ldfenv.reports.leaderboard.rankings import TITLES, partial_score
from ldfenv.support.errors import InputError


def benchmark_figure(found: Leaderboard | Result) -> Picture:
    if isinstance(found, Leaderboard):
        return leaderboard_figure(found)
    if not found.learning:
        raise InputError("an agent's result is plotted beside others: use build_leaderboard([...]).plot()")
    return learner_figure(found)


def leaderboard_figure(board: Leaderboard) -> Picture:
    """A panel for each track of the newest suite, and for each table and budget of the Learning track."""
    panels: dict[str, list[Bar]] = {}
    for track, rows in board.overall.items():
        bars = panels[f"{TITLES[track][0]} track"] = []
        for row in rows:
            partial = partial_score(board, track, row)
            text = f"{row.score:.2f} ({partial})" if partial else f"{row.score:.2f}"
            bars.append(Bar(row.name, text, row.score, row.low, row.high, leads=row.rank == 1))
    lines: dict[str, Yardsticks] = {}
    for key, table in board.learning.tables.items() if board.learning else ():
        for budget in table.placings:
            title = f"Learning: {learning_tables.TITLES[key].lower()}, {budget:,} periods"
            lines[title], panels[title] = table.lines, [_learner_bar(row) for row in table.placings[budget]]
    columns = min(len(panels), 2)
    sizes = [len(bars) for bars in panels.values()]
    heights = [height_of(max(sizes[first : first + columns])) for first in range(0, len(sizes), columns)]
    figure = titled(f"Scores on suite {board.suite.number}", 6 * columns, sum(heights))
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for place, (title, bars) in enumerate(panels.items()):
        axes = figure.add_subplot(grid[place])
        draw_bars(axes, bars, cut=False)
        axes.set_title(title, loc="left")
        if title in lines:
            _draw_lines(axes, lines[title])
    return figure


def _learner_bar(row: Placing) -> Bar:
    if row.rank is None:
        return Bar(row.name, "not ranked")
    value, low, high = map(float, row.mean)
    return Bar(row.name, f"{value:.2f}", value, low, high, leads=row.rank == 1)


def _draw_lines(axes: Axes, lines: Yardsticks) -> None:
    for line, style in LINE_STYLES.items():
        axes.axvline(getattr(lines, line).mean(), **style)
    axes.set_xlim(0, max(axes.get_xlim()[1], 1.05 * lines.told.mean()))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2, fontsize=8, frameon=False)
