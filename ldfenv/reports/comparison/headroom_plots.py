"""Headrooms as pictures: each agent's as a bar, and how its failures climb with the work."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ldfenv.drawing.style import AGENT, agents_drawn, colour, label
from ldfenv.evaluation import Headroom
from ldfenv.reports.bars import Bar, draw_bars
from ldfenv.reports.comparison.headroom_tables import headroom_interval, headroom_value
from ldfenv.support.display.text import UNDEFINED

_MARKERS = {"stable": "o", "inconclusive": ".", "unstable": "x"}
_TOP = 3.0  # times the allowance. Greater losses are drawn at this edge.
_AROUND = 1.3  # the multiples that are drawn lie within this factor of a headroom


def draw_headrooms(figure: Any, rooms: Mapping[str, Headroom]) -> None:
    bars, curves = figure.subplots(1, 2, width_ratios=(2, 3))
    _draw_ranking(bars, rooms)
    draw_climbs(curves, rooms)


def _draw_ranking(axes: Axes, rooms: Mapping[str, Headroom]) -> None:
    best = max(room.low for room in rooms.values())
    bars = [
        Bar(name, headroom_value(room), float(room), room.low, room.high, leads=room.high > best)
        if 0 < float(room) < math.inf and headroom_value(room) != UNDEFINED
        else Bar(name, headroom_interval(room))
        for name, room in sorted(rooms.items(), key=lambda item: -item[1].low)
    ]
    draw_bars(axes, bars, cut=False)
    axes.set_xlabel("headroom (1 is the work as it is)")


def draw_climbs(axes: Axes, rooms: Mapping[str, Headroom]) -> None:
    """Against the multiple of work, the loss of the user who has used most of its allowance."""
    earlier = agents_drawn(axes)
    for index, (name, room) in enumerate(rooms.items(), earlier):
        near = {at: found for at, found in room.results.items() if room.low / _AROUND <= at <= room.high * _AROUND}
        multiples = np.array(list(near))
        used = np.minimum([found.allowance_used.max() for found in near.values()], _TOP)
        axes.plot(multiples, used, color=colour(index), lw=1.2, label=label(name), gid=AGENT)
        for verdict, marker in _MARKERS.items():
            chosen = np.array([found.stability.verdict == verdict for found in near.values()], bool)
            axes.plot(multiples[chosen], used[chosen], marker, color=colour(index), ms=5, clip_on=False)
        if 0 < float(room) < math.inf:
            axes.axvspan(room.low, room.high, color=colour(index), alpha=0.2, lw=0)
    if not earlier:
        axes.axhline(1, color="0.3", ls="--", lw=1, label="the allowance")
    axes.set_xlabel("multiple of all work (large dots: stable; crosses: unstable; shaded: the headroom)")
    axes.autoscale(axis="y")
    axes.set(ylabel="worst user's loss over its allowance", ylim=(0, min(axes.get_ylim()[1], _TOP)))
    axes.legend(fontsize=8, loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False)
