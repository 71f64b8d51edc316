"""What every result can do in Python: print as text, and show itself in a notebook. Some also give a frame and a plot.

Results come from several layers, and all are worded and drawn by the last. So that none imports a later one, the
package names here the module that does it, and that loads when it is first needed.
"""

import importlib
from typing import TYPE_CHECKING, Any, overload

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame

_presenter = ""


def presented_by(module: str) -> None:
    global _presenter
    _presenter = module


def _present(form: str, *arguments: Any) -> Any:
    return getattr(importlib.import_module(_presenter), form)(*arguments)


class Shown:
    """A dataclass needs `repr=False` to keep these."""

    def __repr__(self) -> str:
        return _present("as_text", self)

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        return _present("as_html", self)


class Plotted(Shown):
    def to_frame(self) -> "DataFrame":
        """The figures as a pandas frame, with the ends of their 95% intervals. It needs pandas installed."""
        return _present("as_frame", self)

    @overload
    def plot(self, ax: None = None) -> "Figure": ...

    @overload
    def plot(self, ax: "Axes") -> "Axes": ...

    def plot(self, ax: "Axes | None" = None) -> "Figure | Axes":
        """Draw this result with Matplotlib.

        Arguments:
            ax: Axes of your own to draw on. A comparison, an evaluation or a recording has several panels, and then
                draws only that of the deficits.

        Returns:
            `ax`, or else a new figure, which needs no display. A notebook shows it, its `savefig` writes it, and its
            `show` opens it in a window.

        Raises:
            InputError: If `ax` is given for a plot that has several panels and no main one, such as that of a fit.
        """
        return _present("as_figure", self) if ax is None else _present("on_axes", self, ax)
