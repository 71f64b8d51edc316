"""Figures of a comparison. None needs a display."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ldfenv.drawing.style import AGENT, USER, Picture, agents_drawn, colour, draw_failures, label, titled
from ldfenv.evaluation import Comparison, Evaluation, LoadSweep
from ldfenv.metrics.failures import LONGEST_COUNTED
from ldfenv.reports.comparison.headroom_plots import draw_headrooms
from ldfenv.reports.comparison.tails import draw_tails
from ldfenv.reports.trade import draw_trades

MOST_NAMED, MOST_LINES = 10, 200  # users
Part = tuple[float, Callable[[Any], None]]  # of a figure: its height, and what draws it


def comparison_figure(comparison: Comparison) -> Picture:
    """Clustering against deficit, then any response times, headrooms and sweeps, then each agent by itself."""
    results = list(comparison.results.values())
    agents = height_of_agents(results), lambda figure: draw_agents(figure, results)
    return stacked(comparison, 13, [*trades_and_more(comparison, height=4.2), agents])


def stacked(result: Comparison | Evaluation, width: float, parts: Sequence[Part]) -> Picture:
    heights = [height for height, _ in parts]
    figure = titled(label(result.scenario.name), width, sum(heights))
    for place, (_, draw) in zip(figure.subfigures(len(parts), height_ratios=heights, squeeze=False)[:, 0], parts):
        draw(place)
    return figure


def trades_and_more(comparison: Comparison, height: float) -> list[Part]:
    drawings = [lambda figure: draw_trades(figure, comparison), *further_charts(comparison).values()]
    return [(height, draw) for draw in drawings]


def further_charts(comparison: Comparison) -> dict[str, Callable[[Any], None]]:
    """By its caption, what draws each chart that only some comparisons have, on a figure or a part of one."""
    charts: dict[str, Callable[[Any], None]] = {}
    results = list(comparison.results.values())
    if all(result.responses for result in results):
        charts["Response times"] = lambda figure: draw_tails(figure, results)
    if comparison.headrooms:
        charts["Headroom"] = lambda figure: draw_headrooms(figure, comparison.headrooms)
    if comparison.sweeps:
        limits = comparison.inner_limit, comparison.outer_limit
        charts["Deficit against load"] = lambda figure: draw_sweeps(figure.add_subplot(), comparison.sweeps, *limits)
    return charts


def height_of_agents(results: Sequence[Evaluation]) -> float:
    return 2.0 * len(results) + 0.4


def draw_agents(figure: Any, results: Sequence[Evaluation]) -> None:
    """For each agent: deficits over time, a raster of failures and the gaps between them."""
    system, grid = results[0].scenario.system, figure.add_gridspec(len(results), 3)
    names, turns = system.names, "jobs" if system.jobs else "periods"
    for row, result in enumerate(results):
        over_time, raster, gaps = (figure.add_subplot(grid[row, column]) for column in range(3))
        counts = result.gap_counts[:, 1:LONGEST_COUNTED]
        shares = counts / np.maximum(result.gap_counts.sum(axis=1, keepdims=True), 1)
        draw_deficits_over_time(over_time, result)
        for user in range(min(len(names), MOST_LINES)):
            seen = np.where(shares[user] > 1e-5, shares[user], np.nan)
            gaps.plot(np.arange(1, LONGEST_COUNTED), seen, ".-", color=colour(user), lw=1, ms=3)
        first_shown = result.warmup + result.periods - len(result.recent_failures)
        draw_failures(raster, result.recent_failures, names, first_shown)
        raster.set_xlabel("period (failures in red, first seed)")
        raster.ticklabel_format(axis="x", useOffset=False, style="plain")
        gaps.set(xlabel=f"{turns} between failures", ylabel="share of gaps")
        if counts.any():
            gaps.set_yscale("log")
        else:
            gaps.text(0.5, 0.5, "no gaps to show", ha="center", transform=gaps.transAxes)
        for axes in (raster, gaps):
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    if len(names) <= MOST_NAMED:
        figure.legend(handles=figure.axes[0].lines, loc="outside lower center", ncols=len(names), frameon=False)


def draw_deficits_over_time(axes: Axes, result: Evaluation) -> None:
    for user, name in enumerate(result.scenario.system.names[:MOST_LINES]):
        deficits = result.deficits_over_time[:, user]
        axes.plot(result.times, deficits, color=colour(user), lw=1, label=label(name), gid=USER)
    axes.set_title(f"{label(result.agent)}: {result.stability.verdict}", loc="left", fontweight="bold")
    axes.set(xlabel="period", ylabel="mean deficit")
    axes.update_datalim([(result.times[0], 0)])  # so that it reaches 0, and yet scales to whatever shares its axes
    axes.lines[-1].sticky_edges.y.append(0)
    axes.autoscale_view()
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))


def draw_sweeps(
    axes: Axes, sweeps: Mapping[str, LoadSweep], inner_limit: float | None = None, outer_limit: float | None = None
) -> None:
    for index, (agent, sweep) in enumerate(sweeps.items(), agents_drawn(axes)):
        loads, found = np.array(list(sweep.results)), list(sweep.results.values())
        value, low, high = (
            np.array([getattr(r.mean_total_deficit, end) for r in found]) for end in ("value", "low", "high")
        )
        stable = np.array([r.stability.verdict == "stable" for r in found])
        axes.plot(loads, value, color=colour(index), lw=1.2, label=label(agent), gid=AGENT)
        axes.fill_between(loads, low, high, color=colour(index), alpha=0.2, lw=0)
        axes.plot(loads[stable], value[stable], "o", loads[~stable], value[~stable], "x", color=colour(index), ms=4)
    if inner_limit is not None:
        axes.axvline(inner_limit, color="0.3", ls=":", label="R_IB: every w-LDF is stable below")
    if outer_limit is not None:
        axes.axvline(outer_limit, color="0.3", ls="--", label="no policy is stable above")
    least = min(r.mean_total_deficit.value for sweep in sweeps.values() for r in sweep.results.values())
    axes.set_yscale("log" if least > 0 else "symlog")
    axes.set(xlabel="load (dots: stable; crosses: not shown to be)", ylabel="mean total deficit")
    axes.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
