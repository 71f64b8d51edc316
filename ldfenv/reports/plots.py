"""The figure that each kind of result gives for `plot()`."""

from functools import partial, singledispatch
from typing import Any

import numpy as np

from ldfenv.drawing.style import Picture, colour, draw_failures, label, titled
from ldfenv.evaluation import Comparison, Evaluation, Headroom, LoadSweep, Recording
from ldfenv.reports.bars import draw_ranking, height_of
from ldfenv.reports.comparison.figures import (
    MOST_LINES,
    MOST_NAMED,
    Part,
    draw_agents,
    draw_sweeps,
    stacked,
    trades_and_more,
)
from ldfenv.reports.comparison.headroom_plots import draw_climbs
from ldfenv.reports.comparison.headroom_tables import headroom_interval
from ldfenv.reports.comparison.tails import draw_tails
from ldfenv.scenarios import Scenario


@singledispatch
def plot_of(result: Any) -> Picture:
    """What is not registered below is the benchmark's, which is loaded only for those who need it."""
    from ldfenv.reports.leaderboard.plot import benchmark_figure

    return benchmark_figure(result)


@plot_of.register
def _comparison(comparison: Comparison) -> Picture:
    parts: list[Part] = [(height_of(len(comparison.results)), lambda figure: draw_ranking(figure, comparison))]
    return stacked(comparison, 11, parts + trades_and_more(comparison, height=3.8))


@plot_of.register
def _evaluation(result: Evaluation) -> Picture:
    if result.responses:
        parts: list[Part] = [
            (2.8, partial(draw_agents, results=[result])),
            (2.8, partial(draw_tails, results=[result])),
        ]
        return stacked(result, 11, parts)
    figure = titled(label(result.scenario.name), 11, 2.8)
    draw_agents(figure, [result])
    return figure


@plot_of.register
def _sweep(sweep: LoadSweep) -> Picture:
    first = next(iter(sweep.results.values()))
    figure = titled(label(first.scenario.name), 8, 3.6)
    draw_sweeps(figure.add_subplot(), {first.agent: sweep})
    return figure


@plot_of.register
def _headroom(room: Headroom) -> Picture:
    figure = titled(f"{label(room.scenario.name)}: headroom {headroom_interval(room)}", 8, 3.6)
    draw_climbs(figure.add_subplot(), {room.agent: room})
    return figure


@plot_of.register(Scenario)
def _fit(fit: Any) -> Picture:
    from ldfenv.reports.fits import fit_figure  # which loads SciPy's statistics

    return fit_figure(fit)


@plot_of.register
def _recording(run: Recording) -> Picture:
    names, periods = run.scenario.system.names, len(run.deficits)
    figure = titled(f"{label(run.agent)} on {label(run.scenario.name)}, seed {run.seed}", 11, 4)
    deficits, failures = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    for user, name in enumerate(names[:MOST_LINES]):
        deficits.plot(np.arange(periods), run.deficits[:, user], color=colour(user), lw=0.9, label=label(name))
    deficits.set_ylabel("deficit")
    if len(names) <= MOST_NAMED:
        deficits.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
    draw_failures(failures, run.failures, names, first_period=-0.5)
    failures.set_xlabel("period (failures in red)")
    return figure
