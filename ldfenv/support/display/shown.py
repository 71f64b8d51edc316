"""What every result can do in Python: print as text, and show itself in a notebook. Some also give a frame and a plot.

Results come from several layers, and all are worded and drawn by the last. So that none imports a later one, the
package names here the module that does it, and that loads when it is first needed.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_presenter = ""


def presented_by(module: str) -> None:
    global _presenter
    _presenter = module


def _present(form: str, result: Any) -> Any:
    return getattr(importlib.import_module(_presenter), form)(result)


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

    def plot(self) -> "Figure":
        """A Matplotlib figure, which a notebook shows, and `savefig` writes. It needs no display."""
        return _present("as_figure", self)
