"""Clustering against deficit: what each agent pays for spacing its failures, beside what tuned rules achieve."""

from collections.abc import Iterable, Mapping
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ldfenv.agents.tuning.trials import DEFICIT_LIMIT
from ldfenv.drawing.style import label, marks
from ldfenv.evaluation import Comparison, Estimate

TITLES = {"repeat_failures": "repeat failures a period", "worst_sd_ratio": "worst SD ratio"}

Point = tuple[float, float]


def lower_edge(points: Iterable[Point]) -> list[Point]:
    """The points that no other beats on both deficit and the measure, by rising deficit."""
    edge: list[Point] = []
    for point in sorted(point for point in points if point[1] == point[1]):
        if not edge or point[1] < edge[-1][1]:
            edge.append(point)
    return edge


def plain_log_scale(axes: Axes, which: str, values: list[float]) -> None:
    """A logarithmic axis with ordinary numbers, if the values span enough for one."""
    if values and max(values) > 4 * min(values) > 0:
        axes.set(**{f"{which}scale": "log"})
        axis = getattr(axes, f"{which}axis")
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if max(values) < 300 * min(values) else (1,)))
        axis.set_major_formatter(
            FuncFormatter(lambda value, _: f"{value:g}" if value >= 1e-4 else f"{value:.12f}".rstrip("0"))
        )
        axis.set_minor_formatter(NullFormatter())


def draw_trade(
    axes: Axes,
    title: str,
    agents: Mapping[str, tuple[Estimate, Estimate]],
    styles: Mapping[str, Mapping[str, Any]],
    family: Iterable[Point],
    limit: float | None,
) -> None:
    """`agents` holds each stable agent's deficit and measure, and `family` those of tuned rules."""
    if edge := lower_edge(family):
        axes.plot(*zip(*edge), ".-", color="0.45", lw=1.2, ms=4, zorder=1, label="frontier of the tuned rules")
    if limit:
        axes.axvline(
            limit, color="0.45", ls=":", lw=1.2, label=f"{DEFICIT_LIMIT:g} times the best tuned rule's deficit"
        )
    for name, (x, y) in agents.items():
        margins = {"xerr": x.high - x.value, "yerr": y.high - y.value}
        axes.errorbar(x.value, y.value, **margins, ls="", ms=7, alpha=0.85, label=label(name), **styles[name])
    if not agents:
        axes.text(0.5, 0.5, "no stable agent", ha="center", transform=axes.transAxes)
    shown = [*edge, *((x.value, y.value) for x, y in agents.values() if y.value == y.value)]
    plain_log_scale(axes, "x", [x for x, _ in shown])
    plain_log_scale(axes, "y", [y for _, y in shown])
    axes.set(xlabel="mean total deficit", ylabel=title)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="0.93")


def draw_trades(figure: Any, comparison: Comparison) -> None:
    """A panel for each measure, on a figure or a part of one."""
    results, mk = comparison.results, next(iter(comparison.results.values())).mk
    titles = TITLES | ({"broken_windows": f"share of windows that break ({mk[0]},{mk[1]})"} if mk else {})
    styles = {name: marks(index) for index, name in enumerate(results)}
    sound = {name: result for name, result in results.items() if result.stability.verdict == "stable"}
    family = [result for result in comparison.frontier if result.stability.verdict == "stable"]
    limit = DEFICIT_LIMIT * min((result.mean_total_deficit.value for result in family), default=0.0)
    for axes, (measure, title) in zip(figure.subplots(1, len(titles)), titles.items()):
        agents = {name: (result.mean_total_deficit, getattr(result, measure)) for name, result in sound.items()}
        points = [(result.mean_total_deficit.value, getattr(result, measure).value) for result in family]
        draw_trade(axes, title, agents, styles, points, limit)
    for name in (name for name in results if name not in sound):
        axes.plot([], [], " ", label=f"{label(name)}: {results[name].stability.verdict}")
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False, fontsize=8.5)


def trade_figure(comparison: Comparison) -> Figure:
    figure = Figure((13, max(4.4, 0.2 * len(comparison.results) + 0.8)))
    draw_trades(figure, comparison)
    figure.subplots_adjust(left=0.065, right=0.79, bottom=0.12, top=0.98, wspace=0.25)  # a layout engine draws twice
    return figure
