"""What each kind of result draws for `plot()`: a figure of its own, or one panel on a user's axes."""

from functools import partial, singledispatch
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ldfenv.drawing.fonts import any_script
from ldfenv.drawing.style import USER, Picture, colour, draw_failures, label, titled
from ldfenv.evaluation import Comparison, Evaluation, Headroom, LoadSweep, Recording
from ldfenv.reports.bars import draw_deficit_bars, draw_ranking, height_of
from ldfenv.reports.comparison.figures import (
    MOST_LINES,
    MOST_NAMED,
    Part,
    draw_agents,
    draw_deficits_over_time,
    draw_sweeps,
    stacked,
    trades_and_more,
)
from ldfenv.reports.comparison.headroom_plots import draw_climbs
from ldfenv.reports.comparison.headroom_tables import headroom_interval
from ldfenv.reports.comparison.tails import draw_tails
from ldfenv.scenarios import Scenario
from ldfenv.support.errors import InputError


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
    _draw_sweep(sweep, figure.add_subplot())
    return figure


@plot_of.register
def _headroom(room: Headroom) -> Picture:
    figure = titled(f"{label(room.scenario.name)}: headroom {headroom_interval(room)}", 8, 3.6)
    _draw_headroom(room, figure.add_subplot())
    return figure


@plot_of.register(Scenario)
def _fit(fit: Any) -> Picture:
    from ldfenv.reports.fits import fit_figure  # which loads SciPy's statistics

    return fit_figure(fit)


@plot_of.register
def _recording(run: Recording) -> Picture:
    figure = titled(f"{label(run.agent)} on {label(run.scenario.name)}, seed {run.seed}", 11, 4)
    deficits, failures = figure.subplots(2, sharex=True, height_ratios=(2, 1))
    _draw_recording(run, deficits)
    deficits.set_xlabel("")
    draw_failures(failures, run.failures, run.scenario.system.names, first_period=-0.5)
    failures.set_xlabel("period (failures in red)")
    return figure


def plot_on(result: Any, axes: Any) -> Axes:
    if not isinstance(axes, Axes):
        raise InputError(f"ax must be one of Matplotlib's Axes, as from pyplot.subplots(); got {type(axes).__name__}")
    _draw_panel(result, axes)
    with any_script(axes):  # it chooses the fonts now, since the user will draw the figure
        return axes


@singledispatch
def _draw_panel(result: Any, axes: Axes) -> None:
    from ldfenv.reports.leaderboard.plot import draw_benchmark

    draw_benchmark(result, axes)


@_draw_panel.register
def _draw_comparison(comparison: Comparison, axes: Axes) -> None:
    draw_deficit_bars(axes, comparison)


@_draw_panel.register
def _draw_evaluation(result: Evaluation, axes: Axes) -> None:
    _check_has_no_users(axes)
    draw_deficits_over_time(axes, result)
    _name_users(axes, result.scenario)


@_draw_panel.register
def _draw_sweep(sweep: LoadSweep, axes: Axes) -> None:
    first = next(iter(sweep.results.values()))
    draw_sweeps(axes, {first.agent: sweep})


@_draw_panel.register
def _draw_headroom(room: Headroom, axes: Axes) -> None:
    draw_climbs(axes, {room.agent: room})


@_draw_panel.register
def _draw_fit(fit: Scenario, axes: Axes) -> None:
    raise InputError("the plot of a fit has three panels for each law, so it takes no ax")


@_draw_panel.register
def _draw_recording(run: Recording, axes: Axes) -> None:
    _check_has_no_users(axes)
    periods = np.arange(len(run.deficits))
    for user, name in enumerate(run.scenario.system.names[:MOST_LINES]):
        axes.plot(periods, run.deficits[:, user], color=colour(user), lw=0.9, label=label(name), gid=USER)
    axes.set(xlabel="period", ylabel="deficit")
    _name_users(axes, run.scenario)


def _check_has_no_users(axes: Axes) -> None:
    if any(line.get_gid() == USER for line in axes.lines):
        raise InputError("these axes already have a line for each user of another run. Give each run axes of its own.")


def _name_users(axes: Axes, scenario: Scenario) -> None:
    if scenario.n_users <= MOST_NAMED:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
