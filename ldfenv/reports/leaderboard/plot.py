"""The figure that a leaderboard gives for `plot()`."""

from ldfenv.benchmark import Leaderboard
from ldfenv.drawing.style import Picture, titled
from ldfenv.reports.bars import Bar, draw_bars, height_of
from ldfenv.reports.leaderboard.rankings import TITLES, partial_score


def leaderboard_figure(board: Leaderboard) -> Picture:
    """A panel for each track of the newest suite, and for each budget of the Learning track."""
    panels: dict[str, list[Bar]] = {}
    for track, rows in board.overall.items():
        bars = panels[f"{TITLES[track][0]} track"] = []
        for row in rows:
            partial = partial_score(board, track, row)
            text = f"{row.score:.2f} ({partial})" if partial else f"{row.score:.2f}"
            bars.append(Bar(row.name, text, row.score, row.low, row.high, leads=row.rank == 1))
    for budget, standings in board.learning.standings.items() if board.learning else ():
        bars = panels[f"Learning track, after {budget:,} periods"] = []
        for learner in standings:
            value, low, high = map(float, learner.iqm)
            bars.append(Bar(learner.name, f"{value:.2f}", value, low, high, leads=learner.rank == 1))
    columns = min(len(panels), 2)
    sizes = [len(bars) for bars in panels.values()]
    heights = [height_of(max(sizes[first : first + columns])) for first in range(0, len(sizes), columns)]
    figure = titled(f"Scores on suite {board.suite.number}", 6 * columns, sum(heights))
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for place, (title, bars) in enumerate(panels.items()):
        axes = figure.add_subplot(grid[place])
        draw_bars(axes, bars, cut=False)
        axes.set_title(title, loc="left")
    return figure
