"""Colours and labels for every figure, and saving one."""

import base64
import io
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.backends.registry import BackendFilter, backend_registry
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from ldfenv.drawing.fonts import any_script
from ldfenv.support.arrays import BoolArray
from ldfenv.support.display.text import printable
from ldfenv.support.errors import InputError
from ldfenv.support.storage.files import check_writable, write_atomically

FAILURES = ListedColormap(["#eef1f4", "#c0392b"])
MARKERS = {"o": "●", "s": "■", "^": "▲", "D": "◆", "v": "▼"}

AGENT, USER = "agent", "user"  # the ids of the lines that stand for one
_NO_WINDOW = (
    "the figure cannot be shown, since Matplotlib has no display or no toolkit for windows, such as Tk or PyQt. "
    'Write it to a file with savefig("figure.png").'
)


class Picture(Figure):
    """A figure that a notebook shows even if pyplot was never imported, and that saves names in any script."""

    def savefig(self, *args: Any, **options: Any) -> None:
        with any_script(self):
            super().savefig(*args, **options)

    def show(self, warn: bool = True) -> None:
        """Open the figure in a window. A script then waits until it is closed, as it does for `pyplot.show`.

        Arguments:
            warn: Whether to say so if no window can be opened, as on a machine with no display.
        """
        from matplotlib import pyplot

        for_files = backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE)  # type: ignore[no-untyped-call]
        if matplotlib.get_backend().lower() in for_files:
            if warn:
                warnings.warn(_NO_WINDOW, stacklevel=2)
            return
        if not any(pyplot.figure(number) is self for number in pyplot.get_fignums()):
            pyplot.figure(FigureClass=lambda **_: self)  # type: ignore[arg-type]
        with any_script(self):
            pyplot.show()

    def _repr_png_(self) -> bytes:
        return _drawn(self, format="png", dpi=100)


def titled(title: str, width: float, height: float) -> Picture:
    """`height` is that of what goes under the title."""
    figure = Picture((width, height + 0.4), layout="constrained")
    figure.suptitle(title, fontweight="bold")
    return figure


def label(text: str) -> str:
    """Users' text for matplotlib, which would read $...$ as mathematics and hide a leading underscore."""
    short = printable(text if len(text) <= 28 else text[:27] + "…").replace("$", r"\$")
    return f" {short}" if short.startswith("_") else short


def colour(index: int) -> Any:
    return colormaps["tab20"](index % 10 * 2 + index // 10 % 2)


def agents_drawn(axes: Axes) -> int:
    """How many agents already have a line here, so that one which is added takes the next colour."""
    return sum(line.get_gid() == AGENT for line in axes.lines)


def check_figure_path(path: Path) -> None:
    check_writable(path)
    if path.suffix.lower()[1:] not in ("png", "svg", "pdf", "jpg", "jpeg"):
        raise InputError(f"{path}: a figure's name must end in .png, .svg, .pdf or .jpg")


def save(figure: Figure, path: Path) -> None:
    check_figure_path(path)
    write_atomically(path, _drawn(figure, format=path.suffix.lower()[1:], dpi=110))


def _drawn(figure: Figure, **options: Any) -> bytes:
    with any_script(figure):
        Figure.savefig(figure, out := io.BytesIO(), **options)  # a `Picture`'s own would find the fonts again
    return out.getvalue()


def name_rows(axes: Axes, names: tuple[str, ...], most: int = 16) -> None:
    rows = range(0, len(names), -(-len(names) // most) or 1)
    axes.set_yticks(rows, [label(names[row]) for row in rows], fontsize=8)


def draw_failures(axes: Axes, failures: BoolArray, names: tuple[str, ...], first_period: float) -> None:
    """A row for each user, and a column for each period."""
    blend = "nearest" if len(failures) <= 800 else "antialiased"  # past that, periods share pixels
    extent = (first_period, first_period + len(failures), len(names) - 0.5, -0.5)
    axes.imshow(failures.T, FAILURES, vmin=0, vmax=1, aspect="auto", interpolation=blend, extent=extent)
    name_rows(axes, names)


def marks(index: int) -> dict[str, str]:
    """An agent's colour and marker."""
    return {
        "color": matplotlib.colors.to_hex(colour(index)),
        "marker": list(MARKERS)[(index + index // 10) % len(MARKERS)],
    }


def embedded(figure: Figure, kind: str = "svg") -> str:
    """The figure as an image's source, for a page that needs no other file."""
    bare = {"Date": None, "Creator": None} if kind == "svg" else {"Software": None}
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "ldfenv"}):
        image = _drawn(figure, format=kind, metadata=bare, dpi=100)
    return f"data:image/{'svg+xml' if kind == 'svg' else kind};base64,{base64.b64encode(image).decode()}"
