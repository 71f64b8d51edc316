"""The Learning track's figures: score against budget, and performance profiles."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ldfenv.benchmark.learning_board import MOST_PAIRED, THRESHOLDS, LearningBoard, baseline_scores
from ldfenv.metrics.aggregates import interquartile_mean, performance_profile
from ldfenv.reports.leaderboard.learning_tables import BASELINE_TITLES

Styles = dict[str, dict[str, str]]

_BASELINE_LINES = {"ldf": ":", "max-weight": "--"}


def _axes() -> Any:
    axes = Figure((4.8, 3.5)).add_axes((0.13, 0.14, 0.84, 0.76))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.93")
    return axes


def _name_baselines(axes: Any) -> None:
    axes.legend(loc="lower center", bbox_to_anchor=(0.47, 1), ncols=2, fontsize=8, frameon=False)


def against_budget(board: LearningBoard, styles: Styles) -> Figure:
    axes, budgets = _axes(), list(board.standings)
    by_name = [{row.name: row for row in board.standings[budget]} for budget in budgets]
    for name in board.results:
        value, low, high = np.array([rows[name].iqm for rows in by_name]).T
        axes.plot(budgets, value, lw=1.4, ms=5, clip_on=False, **styles[name])
        axes.fill_between(budgets, low, high, color=styles[name]["color"], alpha=0.15, lw=0)
    for name, line in _BASELINE_LINES.items():
        axes.axhline(interquartile_mean(baseline_scores(name)), color="0.2", ls=line, lw=1, label=BASELINE_TITLES[name])
    axes.set(xscale="log", xlabel="periods of training", ylabel="IQM of scores", ylim=(0, max(axes.get_ylim()[1], 1)))
    axes.set_xticks(budgets, [f"{budget:,}" for budget in budgets])
    axes.margins(x=0.1)
    axes.minorticks_off()
    _name_baselines(axes)
    return axes.figure


def profiles(board: LearningBoard, budget: int, styles: Styles) -> Figure:
    axes, rows = _axes(), board.standings[budget][:MOST_PAIRED]
    for row in rows:
        axes.plot(THRESHOLDS, row.profile.value, lw=1.4, ms=4, markevery=20, **styles[row.name])
        axes.fill_between(
            THRESHOLDS, row.profile.low, row.profile.high, color=styles[row.name]["color"], alpha=0.15, lw=0
        )
    for name, line in _BASELINE_LINES.items():
        shares = performance_profile(baseline_scores(name), THRESHOLDS)
        axes.plot(THRESHOLDS, shares, color="0.2", ls=line, lw=1, label=BASELINE_TITLES[name])
    widest = max(1.0, *(float(row.scores.max()) for row in rows)) + 0.05
    axes.set(xlabel="score", ylabel="share of runs above it", xlim=(0, widest), ylim=(-0.01, 1.01))
    _name_baselines(axes)
    return axes.figure
