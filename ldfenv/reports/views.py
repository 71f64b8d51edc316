"""The forms in which Python shows a result. `support/display/shown.py` calls these by name."""

import io
from typing import Any

from rich.console import Console

from ldfenv.reports.frames import frame_of as as_frame
from ldfenv.reports.pages import render
from ldfenv.reports.pieces import with_notes

__all__ = ["as_figure", "as_frame", "as_html", "as_text", "on_axes"]

_WIDTH = 130  # as when a command is piped


def as_text(result: Any) -> str:
    out = io.StringIO()
    console = Console(file=out, width=_WIDTH, color_system=None, force_jupyter=False, force_terminal=False)
    for piece in with_notes(result):
        console.print(piece)
    return "\n".join(line.rstrip() for line in out.getvalue().rstrip().split("\n"))


def as_html(result: Any) -> str:
    return render("notebook.html", pieces=with_notes(result))


def as_figure(result: Any) -> Any:
    from ldfenv.reports.plots import plot_of

    return plot_of(result)


def on_axes(result: Any, axes: Any) -> Any:
    from ldfenv.reports.plots import plot_on

    return plot_on(result, axes)
