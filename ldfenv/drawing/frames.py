"""One period, drawn: the schedule as a Gantt chart, the deficits and recent failures."""

import math
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from ldfenv.drawing.fonts import any_script
from ldfenv.drawing.period import RECENT, Frame
from ldfenv.drawing.style import FAILURES, colour, label, name_rows

_SIZE, _DPI = (9.6, 6.4), 100  # 960 by 640 pixels: multiples of 16, as video codecs want


class Canvas:
    """Draws off screen, unless it is `on_screen`, when it opens a window where there is a display."""

    def __init__(self, on_screen: bool) -> None:
        self._pyplot: Any = None
        if on_screen:
            from matplotlib import pyplot

            self._pyplot = pyplot
        self._figure = self._pyplot.figure(figsize=_SIZE, dpi=_DPI) if on_screen else Figure(_SIZE, _DPI)
        grid = self._figure.add_gridspec(2, 2, left=0.12, right=0.97, top=0.9, bottom=0.08, hspace=0.32, wspace=0.06)
        self._axes = [self._figure.add_subplot(cell) for cell in (grid[0, :], grid[1, 0], grid[1, 1])]

    @property
    def has_window(self) -> bool:
        return self._figure.canvas.required_interactive_framework is not None

    def pixels(self, frame: Frame) -> np.ndarray:
        self._draw(frame)
        canvas = FigureCanvasAgg(self._figure)
        with any_script(self._figure):
            canvas.draw()  # type: ignore[no-untyped-call]
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()  # type: ignore[no-untyped-call]

    def show(self, frame: Frame, seconds: float) -> None:
        self._draw(frame)
        with any_script(self._figure):
            self._pyplot.pause(seconds)

    def close(self) -> None:
        if self._pyplot is not None:
            self._pyplot.close(self._figure)

    def _draw(self, frame: Frame) -> None:
        top, deficits, failures = self._axes
        for axes in self._axes:
            axes.clear()
        names, n = frame.scenario.system.names, frame.scenario.n_users
        order = " > ".join(label(names[user]) for user in frame.priority[:8]) + " > …" * (len(frame.priority) > 8)
        self._figure.suptitle(f"{label(frame.scenario.name)}, period {frame.period:,}", fontweight="bold")
        top.set_title(f"priority: {order}" if order else "", fontsize=9)
        if frame.schedule.lanes:
            _gantt(top, frame)
        else:
            _bars(top, frame.payoffs, names, "payoff")
        _bars(deficits, frame.deficits, names, "deficit")
        recent = np.zeros((n, RECENT))
        recent[:, RECENT - len(frame.failures) :] = frame.failures.T
        extent = (-RECENT, 0, n - 0.5, -0.5)
        failures.imshow(recent, FAILURES, vmin=0, vmax=1, aspect="auto", interpolation="nearest", extent=extent)
        failures.set(yticks=[], xticks=range(10 - RECENT, 1, 10), xlabel="failures in recent periods")


def _boxes(axes: Any, spans: list[tuple[float, float, int]], **style: Any) -> None:
    corners = [[(a, row - 0.4), (b, row - 0.4), (b, row + 0.4), (a, row + 0.4)] for a, b, row in spans]
    axes.add_collection(PolyCollection(corners, **style))


def _bars(axes: Any, values: np.ndarray, names: tuple[str, ...], title: str) -> None:
    _boxes(
        axes, [(0, value, user) for user, value in enumerate(values)], facecolors=list(map(colour, range(len(names))))
    )
    reach = 2.0 ** math.ceil(math.log2(max(np.abs(values).max(), 2)))  # in steps, so that a video holds still
    axes.set(xlim=(-reach if values.min() < 0 else 0, reach), ylim=(len(names) - 0.5, -0.5), xlabel=title)
    name_rows(axes, names)


def _gantt(axes: Any, frame: Frame) -> None:
    schedule, names = frame.schedule, frame.scenario.system.names
    shades = [colour(piece.user) for piece in schedule.slices]
    _boxes(axes, [(s.working, s.end, s.lane) for s in schedule.slices], facecolors=shades, edgecolors="white")
    switches = [(s.start, s.working, s.lane) for s in schedule.slices if s.working > s.start]
    _boxes(axes, switches, facecolors="0.85", edgecolors="0.5", hatch="///", linewidths=0)
    for piece in schedule.slices if len(schedule.lanes) <= 16 else ():
        room, user = (piece.end - piece.working) / schedule.period * 125, names[piece.user]
        options = [user] if piece.task == user else [f"{user}: {piece.task}", piece.task]
        if text := next((option for option in options if len(option) < room), ""):
            axes.text((piece.working + piece.end) / 2, piece.lane, label(text), ha="center", va="center", fontsize=8)
    axes.set(xlim=(0, schedule.period), ylim=(len(schedule.lanes) - 0.5, -0.5))
    axes.set_xlabel("time in the period (hatched: switching class)" if switches else "time in the period")
    name_rows(axes, schedule.lanes)
