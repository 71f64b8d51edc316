"""Figures of a comparison. None needs a display."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ldfenv.drawing.style import FAILURES, colour, label, name_rows
from ldfenv.evaluation import Comparison, Evaluation, LoadSweep
from ldfenv.metrics.failures import LONGEST_COUNTED
from ldfenv.reports.comparison.headroom_plots import draw_headrooms
from ldfenv.reports.trade import draw_trades

MOST_NAMED, MOST_LINES = 10, 200  # users


def comparison_figure(comparison: Comparison) -> Figure:
    """Clustering against deficit, then any headrooms and sweeps, then each agent by itself."""
    searches = searches_of(comparison)
    heights = [4.2, *[4.0] * len(searches), 2.0 * len(comparison.results) + 0.4]
    figure = Figure((13, sum(heights) + 0.4), layout="constrained")
    figure.suptitle(label(comparison.scenario.name), fontweight="bold")
    trades, *parts, agents = figure.subfigures(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    draw_trades(trades, comparison)
    for draw, part in zip(searches.values(), parts):
        draw(part)
    draw_agents(agents, list(comparison.results.values()))
    return figure


def searches_of(comparison: Comparison) -> dict[str, Callable[[Any], None]]:
    """By its caption, what draws each kind of search that a comparison made, on a figure or a part of one."""
    searches: dict[str, Callable[[Any], None]] = {}
    if comparison.headrooms:
        searches["Headroom"] = lambda figure: draw_headrooms(figure, comparison.headrooms)
    if comparison.sweeps:
        limits = comparison.inner_limit, comparison.outer_limit
        searches["Deficit against load"] = lambda figure: draw_sweeps(figure.add_subplot(), comparison.sweeps, *limits)
    return searches


def draw_agents(figure: Any, results: Sequence[Evaluation]) -> None:
    """For each agent: deficits over time, a raster of failures and the gaps between them."""
    system, grid = results[0].scenario.system, figure.add_gridspec(len(results), 3)
    names, turns = system.names, "jobs" if system.jobs else "periods"
    for row, result in enumerate(results):
        over_time, raster, gaps = (figure.add_subplot(grid[row, column]) for column in range(3))
        counts = result.gap_counts[:, 1:LONGEST_COUNTED]
        shares = counts / np.maximum(result.gap_counts.sum(axis=1, keepdims=True), 1)
        for user, name in enumerate(names[:MOST_LINES]):
            over_time.plot(
                result.times, result.deficits_over_time[:, user], color=colour(user), lw=1, label=label(name)
            )
            seen = np.where(shares[user] > 1e-5, shares[user], np.nan)
            gaps.plot(np.arange(1, LONGEST_COUNTED), seen, ".-", color=colour(user), lw=1, ms=3)
        over_time.set_title(f"{label(result.agent)}: {result.stability.verdict}", loc="left", fontweight="bold")
        over_time.set(
            xlabel="period", ylabel="mean deficit", ylim=(min(result.deficits_over_time.min() * 1.05, 0), None)
        )
        end = result.warmup + result.periods
        extent = (end - len(result.recent_failures), end, len(names) - 0.5, -0.5)
        raster.imshow(
            result.recent_failures.T, FAILURES, vmin=0, vmax=1, aspect="auto", interpolation="nearest", extent=extent
        )
        raster.set_xlabel("period (failures in red, first seed)")
        raster.ticklabel_format(axis="x", useOffset=False, style="plain")
        name_rows(raster, names)
        gaps.set(xlabel=f"{turns} between failures", ylabel="share of gaps")
        if counts.any():
            gaps.set_yscale("log")
        else:
            gaps.text(0.5, 0.5, "no gaps to show", ha="center", transform=gaps.transAxes)
        for axes in (over_time, raster, gaps):
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    if len(names) <= MOST_NAMED:
        figure.legend(handles=figure.axes[0].lines, loc="outside lower center", ncols=len(names), frameon=False)


def draw_sweeps(
    axes: Axes, sweeps: Mapping[str, LoadSweep], inner_limit: float | None = None, outer_limit: float | None = None
) -> None:
    for index, (agent, sweep) in enumerate(sweeps.items()):
        loads, found = np.array(list(sweep.results)), list(sweep.results.values())
        value, low, high = (
            np.array([getattr(r.mean_total_deficit, end) for r in found]) for end in ("value", "low", "high")
        )
        stable = np.array([r.stability.verdict == "stable" for r in found])
        axes.plot(loads, value, color=colour(index), lw=1.2, label=label(agent))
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
