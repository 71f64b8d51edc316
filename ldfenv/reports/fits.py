"""The tables and the figure that say whether to trust a fit."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from rich.text import Text

from ldfenv.drawing.style import Picture, colour, label, titled
from ldfenv.fitting import FittedScenario
from ldfenv.fitting.evidence import Overlay
from ldfenv.reports.tables import Table, paragraph
from ldfenv.scenarios import Scenario
from ldfenv.support.display.text import UNDEFINED, counted
from ldfenv.systems import Constant, ResourceSystem

_MOST_PLOTTED = 16


def fit_pieces(fit: Scenario) -> Iterator[Table | Text]:
    assert isinstance(fit, FittedScenario)
    system, log = fit.system, fit.account.to_dict()
    assert isinstance(system, ResourceSystem)
    lines = " + ".join(f"{count:,} {'jobs' if use == 'value' else use}" for use, count in log["account"].items())
    kind = "preemptive" if system.resources[0].preemptive else "not preemptive"
    yield paragraph(
        f"{fit.name}: {fit.description[0].lower()}{fit.description[1:]}. Its {log['lines']:,} lines are {lines}."
    )
    yield paragraph(
        f"It has {counted(system.n_cores, 'core')}, {kind}, and a period of {system.period:g} between decisions."
    )
    yield paragraph("")
    rows = []
    for user in fit.users:
        options = f"{user.keys['deadline']:g}", user.keys["late"], "yes" if user.keys["known_work"] else "no"
        rows.append([user.name, f"{user.jobs:,}", f"{user.stopped:,}", user.releases, *options])
    yield Table(
        "Users",
        ["user", "jobs", "stopped", "releases", "deadline", "late", "work known ahead"],
        rows,
        words=(0, 3, 5, 6),
    )
    rows = []
    for law in fit.records():
        held_back = UNDEFINED if law["held_back_distance"] is None else f"{law['held_back_distance']:.3f}"
        figures = f"{law['mean']:.4g}", f"{law['distance']:.3f}", held_back
        rows.append([law["user"], law["quantity"], law["law"], law["reason"], *figures])
    yield Table("Laws", ["user", "of its", "law", "why", "mean", "error", "held back"], rows, words=4)
    yield paragraph(
        "The error is the greatest difference between the law and the log in the share of values below any point.",
        '"Held back" is that of a fit to the first three quarters, on the last.',
    )
    if left_out := [[f"{line['line']:,}", line["reason"], line["text"]] for line in log["left_out"]]:
        yield Table("The first lines left out for each reason", ["line", "reason", "text"], left_out, words=3)
    yield from map(paragraph, fit.limits)


def fit_figure(fit: FittedScenario) -> Picture:
    laws = [(user.name, law) for user in fit.users for law in user.laws]
    varying = [(name, law) for name, law in laws if not isinstance(law.choice.law, Constant)] or laws
    shown = varying[:_MOST_PLOTTED]
    some = f": the first {len(shown)} of {len(varying)} laws" if len(shown) < len(varying) else ""
    figure = titled(f"{label(fit.name)}, and its log{some}", 11, 0.3 + 1.9 * len(shown))
    grid = figure.subplots(len(shown), 3, squeeze=False)
    for (name, law), (own, held_back, levels) in zip(shown, grid):
        _draw_overlay(own, law.own, law.quantity)
        own.set_ylabel(f"{label(name)}\nshare above")
        if law.held_back:
            _draw_overlay(held_back, law.held_back, law.quantity)
        else:
            held_back.text(0.5, 0.5, "too few rows", ha="center", transform=held_back.transAxes)
        levels.stairs(law.levels, np.linspace(0, 100, len(law.levels) + 1), baseline=None, color=colour(0))
        levels.axhline(law.choice.law.expectation, color=colour(1), ls="--")
        levels.set(xlabel="% of the rows", ylabel=f"mean {law.quantity}", ylim=(0, 1.15 * law.levels.max() or 1))
    for axes, title in zip(
        grid[0], ("All rows", "The last quarter, and a fit to the rest", "The level through the log")
    ):
        axes.set_title(title, fontsize=10)
    grid[0, 0].legend(frameon=False, loc="upper right")
    return figure


def _draw_overlay(axes: Axes, overlay: Overlay, quantity: str) -> None:
    axes.step(overlay.points, overlay.logged, where="post", color=colour(0), lw=2, label="log")
    axes.step(overlay.points, overlay.fitted, where="post", color=colour(1), ls="--", label="fit")
    axes.set(ylim=(0.5 / overlay.rows, 1.5), xlabel=quantity)
    axes.set_yscale("log")
