"""Each agent's own three plots, as the shapes of a page's SVG. Matplotlib would take a third of a second an agent."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import to_hex
from matplotlib.ticker import MaxNLocator

from ldfenv.drawing.style import colour
from ldfenv.evaluation import Evaluation
from ldfenv.metrics.failures import LONGEST_COUNTED
from ldfenv.support.arrays import FloatArray

WIDTH, HEIGHT = 330, 120  # of a plot's inside
MOST_USERS = 64
_RAREST = 1e-5  # share of gaps


class Scale(NamedTuple):
    """From values between `first` and `last` to places between 0 and `length`."""

    first: float
    last: float
    length: int

    def place(self, value: Any) -> Any:
        return (value - self.first) / (self.last - self.first or 1) * self.length

    def ticks(self, *, whole: bool = True) -> list[tuple[float, str]]:
        low, high = sorted((self.first, self.last))
        values = MaxNLocator(4, integer=whole).tick_values(low, high)
        return [(round(self.place(x), 1), f"{x:,.10g}") for x in values if low <= x <= high]


def _line(xs: FloatArray, ys: FloatArray) -> str:
    """A path, broken where `ys` is NaN. Each piece begins with a step of no length, so that a lone point shows."""
    steps, drawing = [], False
    for x, y in zip(xs.tolist(), ys.tolist()):
        if y == y:
            steps.append(f"L{x:.1f} {y:.1f}" if drawing else f"M{x:.1f} {y:.1f}h0")
        drawing = y == y
    return "".join(steps)


def _over_time(result: Evaluation) -> dict[str, Any]:
    deficits = result.deficits_over_time[:, :MOST_USERS]
    x = Scale(result.warmup, result.warmup + result.periods, WIDTH)
    y = Scale(max(1.05 * deficits.max(), 0) or 1.0, min(1.05 * deficits.min(), 0), HEIGHT)
    lines = [_line(x.place(result.times), y.place(column)) for column in deficits.T]
    return {"title": "Mean deficit, by period", "x": x.ticks(), "y": y.ticks(whole=False), "lines": lines}


def _failures(result: Evaluation) -> dict[str, Any]:
    failures, end = result.recent_failures[:, :MOST_USERS], result.warmup + result.periods
    across, down = WIDTH / len(failures), HEIGHT / failures.shape[1]
    marks = [
        "".join(f"M{across * (row + 0.5):.1f} {down * user:.1f}v{0.9 * down:.1f}" for row in np.flatnonzero(column))
        for user, column in enumerate(failures.T)
    ]
    ticks = Scale(end - len(failures), end, WIDTH).ticks()
    return {
        "title": "The first seed's last failures, a row a user",
        "x": ticks,
        "y": [],
        "lines": marks,
        "mark": across,
    }


def _gaps(result: Evaluation) -> dict[str, Any]:
    counts = result.gap_counts[:MOST_USERS]
    shares = counts[:, 1:LONGEST_COUNTED] / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    longest = int(np.flatnonzero((shares > _RAREST).any(axis=0)).max(initial=1)) + 1
    x, y = Scale(0, longest + 0.5, WIDTH), Scale(0, np.log10(_RAREST), HEIGHT)
    logs = np.log10(np.where(shares > _RAREST, shares, np.nan))[:, :longest]
    lines = [_line(x.place(np.arange(1, longest + 1)), y.place(row)) for row in logs]
    ticks = [(y.place(power), f"{10.0**power:g}") for power in (0, -2, -4)]
    turns = "jobs" if result.scenario.system.jobs else "periods"
    return {"title": f"Share of gaps between failures, by {turns}", "x": x.ticks(), "y": ticks, "lines": lines}


def strip_of(result: Evaluation) -> dict[str, Any]:
    plots = [_over_time(result), _failures(result), _gaps(result)]
    return {"agent": result.agent, "verdict": result.stability.verdict, "plots": plots}


def user_colours(names: tuple[str, ...]) -> list[tuple[str, str]]:
    return [(name, to_hex(colour(user))) for user, name in enumerate(names[:MOST_USERS])]
