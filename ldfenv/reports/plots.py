"""The figure that each kind of result gives for `plot()`."""

from functools import singledispatch
from typing import Any

import numpy as np

from ldfenv.benchmark import Leaderboard
from ldfenv.drawing.style import FAILURES, Picture, colour, label, name_rows
from ldfenv.evaluation import Comparison, Evaluation, Headroom, LoadSweep, Recording
from ldfenv.reports.bars import Bar, draw_bars, draw_ranking, height_of
from ldfenv.reports.comparison.figures import MOST_LINES, MOST_NAMED, draw_agents, draw_sweeps, searches_of
from ldfenv.reports.comparison.headroom_plots import draw_climbs
from ldfenv.reports.comparison.headroom_tables import headroom_interval
from ldfenv.reports.leaderboard.rankings import TITLES, partial_score
from ldfenv.reports.trade import draw_trades


@singledispatch
def plot_of(result: Any) -> Picture:
    raise TypeError(f"there is no plot of a {type(result).__name__}")


def _titled(title: str, width: float, height: float) -> Picture:
    figure = Picture((width, height + 0.4), layout="constrained")
    figure.suptitle(title, fontweight="bold")
    return figure


@plot_of.register
def _comparison(comparison: Comparison) -> Picture:
    searches = searches_of(comparison)
    heights = [height_of(len(comparison.results)), 3.8, *[3.8] * len(searches)]
    figure = _titled(label(comparison.scenario.name), 11, sum(heights))
    ranking, trades, *parts = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    draw_ranking(ranking, comparison)
    draw_trades(trades, comparison)
    for draw, part in zip(searches.values(), parts):
        draw(part)
    return figure


@plot_of.register
def _evaluation(result: Evaluation) -> Picture:
    figure = _titled(label(result.scenario.name), 11, 2.8)
    draw_agents(figure, [result])
    return figure


@plot_of.register
def _sweep(sweep: LoadSweep) -> Picture:
    first = next(iter(sweep.results.values()))
    figure = _titled(label(first.scenario.name), 8, 3.6)
    draw_sweeps(figure.add_subplot(), {first.agent: sweep})
    return figure


@plot_of.register
def _headroom(room: Headroom) -> Picture:
    figure = _titled(f"{label(room.scenario.name)}: headroom {headroom_interval(room)}", 8, 3.6)
    draw_climbs(figure.add_subplot(), {room.agent: room})
    return figure


@plot_of.register
def _recording(run: Recording) -> Picture:
    names, periods = run.scenario.system.names, len(run.deficits)
    figure = _titled(f"{label(run.agent)} on {label(run.scenario.name)}, seed {run.seed}", 11, 4)
    deficits, failures = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    for user, name in enumerate(names[:MOST_LINES]):
        deficits.plot(np.arange(periods), run.deficits[:, user], color=colour(user), lw=0.9, label=label(name))
    deficits.set_ylabel("deficit")
    if len(names) <= MOST_NAMED:
        deficits.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    blend = "nearest" if periods <= 800 else "antialiased"  # past that, periods share pixels
    extent = (-0.5, periods - 0.5, len(names) - 0.5, -0.5)
    failures.imshow(run.failures.T, FAILURES, vmin=0, vmax=1, aspect="auto", interpolation=blend, extent=extent)
    failures.set_xlabel("period (failures in red)")
    name_rows(failures, names)
    return figure


@plot_of.register
def _leaderboard(board: Leaderboard) -> Picture:
    """A panel for each track of the newest suite, and for each budget of the Learning track."""
    panels: dict[str, list[Bar]] = {}
    for track, rows in board.overall.items():
        bars = panels[f"{TITLES[track][0]} track"] = []
        for row in rows:
            partial = partial_score(board, track, row)
            text = f"{row.score:.2f}" + f" ({partial})" * bool(partial)
            bars.append(Bar(row.name, text, row.score, row.low, row.high, leads=row.rank == 1))
    for budget, standings in board.learning.standings.items() if board.learning else ():
        bars = panels[f"Learning track, after {budget:,} periods"] = []
        for learner in standings:
            value, low, high = map(float, learner.iqm)
            bars.append(Bar(learner.name, f"{value:.2f}", value, low, high, leads=learner.rank == 1))
    columns = min(len(panels), 2)
    sizes = [len(bars) for bars in panels.values()]
    heights = [height_of(max(sizes[first : first + columns])) for first in range(0, len(sizes), columns)]
    figure = _titled(f"Scores on suite {board.suite.number}", 6 * columns, sum(heights))
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    for place, (title, bars) in enumerate(panels.items()):
        axes = figure.add_subplot(grid[place])
        draw_bars(axes, bars, cut=False)
        axes.set_title(title, loc="left")
    return figure
