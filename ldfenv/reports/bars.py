"""Agents as bars with their intervals: the picture that a report opens on, and a leaderboard's plot."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ldfenv.drawing.style import Picture, label
from ldfenv.evaluation import Comparison, Evaluation
from ldfenv.evaluation.ranking import DEFICIT, leaders, stable, within_deficit_limit
from ldfenv.reports.trade import TITLES
from ldfenv.support.display.text import number
from ldfenv.support.errors import InputError

_LEADING, _OTHER, _UNSTABLE = "#2171b5", "#b4c3d3", "#b3261e"
_OF_A_BAR = "bar"  # the id of the text in each row
_BEHIND_TEXT = {"color": "w", "pad": 0.5}  # so that no line runs through a figure
_BEYOND = 3.0  # times the median bar; a longer one is cut, so that it does not flatten the rest


class Bar(NamedTuple):
    """`value` is NaN for one that has only its `text`."""

    name: str
    text: str
    value: float = math.nan
    low: float = math.nan
    high: float = math.nan
    leads: bool = False


def draw_bars(axes: Axes, bars: Sequence[Bar], *, named: bool = True, cut: bool = True) -> None:
    if any(map(_has_bars, axes.get_shared_y_axes().get_siblings(axes))):
        raise InputError("each plot of bars names its own rows, so it needs axes of its own, with sharey=False")
    beside_others = any(map(_has_bars, axes.get_shared_x_axes().get_siblings(axes)))
    reach_of_others = axes.get_xlim()[1] if beside_others else 0
    values = sorted(bar.value for bar in bars if bar.value > 0) or [1.0]
    longest = min(values[-1], _BEYOND * values[len(values) // 2]) if cut else values[-1]
    longest = max([longest, *(bar.high for bar in bars if bar.value <= longest and bar.high > 0)])
    for row, bar in enumerate(bars):
        if math.isnan(bar.value):
            shade = _UNSTABLE if bar.text == "unstable" else "0.4"
            axes.text(0.02 * longest, row, bar.text, va="center", color=shade, gid=_OF_A_BAR)
            continue
        end = min(bar.value, longest)
        hatch = "//" if bar.value > end else ""
        axes.barh(row, end, 0.7, color=_LEADING if bar.leads else _OTHER, hatch=hatch, ec="w")
        if bar.value == end and bar.high > bar.low:
            end = bar.high
            axes.plot([bar.low, end], [row, row], color="0.15", lw=1.2)
        axes.text(end + 0.02 * longest, row, bar.text, va="center", bbox=_BEHIND_TEXT, gid=_OF_A_BAR)
    axes.set_yticks(range(len(bars)), [label(bar.name) if named else "" for bar in bars])
    room = 1.8 if any(bar.text.endswith(("rising", "falling")) for bar in bars) else 1.3  # for the text
    axes.set(xlim=(0, max(room * longest, reach_of_others)), ylim=(len(bars) - 0.4, -0.6))
    axes.xaxis.set_major_locator(MaxNLocator(4))
    axes.tick_params(axis="y", length=0)
    axes.spines[["top", "right"]].set_visible(False)


def _has_bars(axes: Any) -> bool:
    return any(text.get_gid() == _OF_A_BAR for text in axes.texts)


def _bars_of(results: Mapping[str, Evaluation | None], figure: str) -> list[Bar]:
    """Those that lead are marked, by the rule of the conclusion. None leaves a row empty."""
    run = [result for result in results.values() if result is not None]
    ranked = stable(run) if figure == DEFICIT else within_deficit_limit(run)
    first, bars = leaders(ranked, figure)[0], []
    for name, result in results.items():
        if result is None:
            bars.append(Bar(name, ""))
        elif result.stability.verdict == "stable":
            found = getattr(result, figure)
            text = number(found.value, 4 if found.value < 1 else 3)
            if figure == DEFICIT and result.stability.drift:
                text += f", {result.stability.drift}"
            bars.append(Bar(name, text, found.value, found.low, found.high, result in first))
        else:
            bars.append(Bar(name, result.stability.verdict))
    return bars


def height_of(rows: int) -> float:
    return 0.27 * rows + 0.9


def draw_ranking(figure: Any, comparison: Comparison) -> None:
    """By deficit, and beside it by repeats, on a figure or a part of one."""
    deficits, repeats = figure.subplots(1, 2)
    draw_deficit_bars(deficits, comparison)
    draw_bars(repeats, _bars_of(_by_deficit(comparison), "repeat_failures"), named=False)
    repeats.set_xlabel(TITLES["repeat_failures"])


def draw_deficit_bars(axes: Axes, comparison: Comparison) -> None:
    draw_bars(axes, _bars_of(_by_deficit(comparison), DEFICIT))
    axes.set_xlabel("mean total deficit")


def _by_deficit(comparison: Comparison) -> dict[str, Evaluation]:
    return dict(sorted(comparison.results.items(), key=lambda item: item[1].mean_total_deficit.value))


def ranking_figure(comparison: Comparison) -> Picture:
    figure = Picture((13, height_of(len(comparison.results))), layout="constrained")
    draw_ranking(figure, comparison)
    return figure


def panels_figure(panels: Mapping[str, Mapping[str, Evaluation | None]]) -> Picture:
    """The same agents on several systems, by deficit."""
    figure = Picture((13, 3.2))
    grid = figure.subplots(1, len(panels), gridspec_kw={"left": 0.115, "right": 0.99, "top": 0.82, "bottom": 0.18})
    for axes, (title, results) in zip(grid, panels.items()):
        draw_bars(axes, _bars_of(results, DEFICIT), named=axes is grid[0])
        axes.set_title(title, loc="left", fontsize=10)
        axes.set_xlabel("mean total deficit")
    return figure
