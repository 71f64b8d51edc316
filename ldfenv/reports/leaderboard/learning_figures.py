"""The Learning track's figures: learning curves and performance profiles, each beside the floor and our best agent."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ldfenv.benchmark import Result
from ldfenv.benchmark.learning_board import MOST_PAIRED, LearningBoard, Yardsticks, curve_of, lines_on, placing_of
from ldfenv.drawing.style import Picture, label, marks, titled
from ldfenv.metrics.aggregates import performance_profile, with_interval
from ldfenv.reports.leaderboard.learner_report import budgets_of, groups_of, rivals_of
from ldfenv.reports.leaderboard.learning_tables import LINE_TITLES, NOT_COMPARABLE

Styles = dict[str, dict[str, str]]

LINE_STYLES: dict[str, dict[str, Any]] = {
    line: {"color": "0.2", "ls": dashes, "lw": 1.1, "label": LINE_TITLES[line]}
    for line, dashes in (("told", "--"), ("floor", ":"))
}


def against_budget(board: LearningBoard, styles: Styles, key: str = "one-task") -> Figure:
    axes, table = _axes(), board.tables[key]
    for row in table.ranked(max(table.placings))[:MOST_PAIRED]:
        _draw_learner(axes, board.results[row.name], table.scenarios, styles[row.name])
    _draw_lines(axes, table.lines, max(table.placings))
    _name_lines(axes)
    return axes.figure


def profiles(board: LearningBoard, budget: int, styles: Styles, key: str = "one-task") -> Figure:
    axes, table = _axes(), board.tables[key]
    rows = table.ranked(budget)[:MOST_PAIRED]
    thresholds = np.linspace(0, 1.05 * max([table.lines.told.max(), *(row.scores.max() for row in rows)]), 201)
    for row in rows:
        shares = with_interval(lambda scores: performance_profile(scores, thresholds), row.scores)
        axes.plot(thresholds, shares.value, lw=1.4, ms=4, markevery=20, **styles[row.name])
        axes.fill_between(thresholds, shares.low, shares.high, color=styles[row.name]["color"], alpha=0.15, lw=0)
    for line, style in LINE_STYLES.items():
        axes.plot(thresholds, performance_profile(getattr(table.lines, line)[None], thresholds), **style)
    axes.set(xlabel="score", ylabel="share of runs above it", xlim=(0, thresholds[-1]), ylim=(-0.01, 1.01))
    _name_lines(axes)
    return axes.figure


def learner_figure(result: Result) -> Picture:
    """What a learner's result gives for `plot()`: a panel for each table, on the scenarios that it ran."""
    groups = groups_of(result)
    title = label(result.name) if result.comparable else f"{label(result.name)} {NOT_COMPARABLE}"
    figure = titled(title, 5.5 * len(groups), 4.4)
    rival_styles: Styles = {}
    for axes, (heading, scenarios) in zip(figure.subplots(1, len(groups), squeeze=False)[0], groups.items()):
        draw_curves(axes, result, heading, scenarios, rival_styles)
    return figure


def draw_curves(axes: Any, result: Result, heading: str, scenarios: list[str], rival_styles: Styles) -> None:
    """A learner beside our own entries. Those that `rival_styles` lacks are added to it."""
    budgets = budgets_of(result)
    _draw_learner(axes, result, scenarios, marks(0) | {"label": label(result.name)})
    by_budget = [rivals_of(result, scenarios, budget) for budget in budgets]
    for name in by_budget[-1]:
        style = rival_styles.setdefault(name, marks(1 + len(rival_styles)))
        means = [found[name].mean() for found in by_budget]
        axes.plot(budgets, means, ls="", ms=6, mfc="none", label=f"{name}, our entry", **style)
    _draw_lines(axes, lines_on(scenarios, result), budgets[-1])
    _tidy(axes)
    ran = label(scenarios[0]) if len(scenarios) == 1 else f"{len(scenarios)} scenarios"
    axes.set_title(f"{heading}: {ran}", loc="left")
    title = "Marks: the runs at each budget. Curve: those with the largest, as they went.\nBars and bands: 95%."
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.17)}
    axes.legend(**place, ncols=2, fontsize=8, frameon=False, title=title, title_fontsize=8)


def _draw_learner(axes: Any, result: Result, scenarios: Sequence[str], style: dict[str, str]) -> None:
    """A mark for each budget, and the curve of the runs with the greatest, if they have one."""
    budgets = budgets_of(result)
    placings = [placing_of(result, scenarios, budget) for budget in budgets]
    value, low, high = np.transpose([row.mean for row in placings if row])
    errors = np.abs([value - low, high - value])
    if curve := curve_of(result, scenarios, budgets[-1]):
        axes.plot(curve.periods, curve.mean.value, color=style["color"], lw=1.4)
        axes.fill_between(curve.periods, curve.mean.low, curve.mean.high, color=style["color"], alpha=0.18, lw=0)
    else:  # nothing was measured between the budgets
        axes.plot(budgets, value, color=style["color"], lw=0.8, alpha=0.35)
    axes.errorbar(budgets, value, errors, ls="", ms=5, capsize=2, elinewidth=1, **style)


def _draw_lines(axes: Any, lines: Yardsticks, budget: int) -> None:
    for line, style in LINE_STYLES.items():
        axes.axhline(getattr(lines, line).mean(), **style)
    axes.autoscale(axis="y")  # in case it is shared with an earlier plot
    top = 1.04 * max(axes.get_ylim()[1], lines.told.mean())
    axes.set(xlabel="periods of training", ylabel="mean score", xlim=(-0.02 * budget, 1.05 * budget), ylim=(0, top))
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.xaxis.set_major_formatter("{x:,.0f}")


def _axes() -> Any:
    axes = Figure((4.8, 3.5)).add_axes((0.13, 0.14, 0.83, 0.76))
    _tidy(axes)
    return axes


def _tidy(axes: Any) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.93")


def _name_lines(axes: Any) -> None:
    axes.legend(loc="lower center", bbox_to_anchor=(0.47, 1), ncols=2, fontsize=8, frameon=False)
