"""Progress of long work. The library reports it to a display, which by default is a notebook's or a terminal's."""

import multiprocessing
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

from ldfenv.support.display.screens import Advance, usual_board

__all__ = ["Advance", "Display", "show_progress", "shown_by", "wanted", "working"]

Display = Callable[[str, float | None], AbstractContextManager[Advance]]

_choice: bool | None = None  # what `show_progress` last said


def wanted() -> bool:
    return os.environ.get("LDFENV_PROGRESS") != "0" if _choice is None else _choice


def _usual(description: str, total: float | None) -> AbstractContextManager[Advance]:
    board = usual_board() if wanted() and multiprocessing.parent_process() is None else None
    return nullcontext(lambda _: None) if board is None else board(description, total)


_display: ContextVar[Display | None] = ContextVar("display", default=_usual)


def working(description: str, total: float | None = None, *, main: bool = False) -> AbstractContextManager[Advance]:
    """Announce a piece of work. Call what this yields with each amount done.

    A log names each `main` piece as it begins, and the others only if they last.
    """
    display = _display.get()
    if main and (announce := getattr(display, "announce", None)):
        announce(description)
    return nullcontext(lambda _: None) if display is None else display(description, total)


@contextmanager
def shown_by(display: Display | None) -> Iterator[None]:
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)


class show_progress:
    """Turn the progress of long calls off or on, from now on, or in a `with` block for that block alone.

    It is on by default in a notebook and in a terminal, for calls that last over a second, unless the environment
    variable `LDFENV_PROGRESS` is 0. It is never written to a pipe or a file.

    Arguments:
        shown: Whether to show it.
    """

    def __init__(self, shown: bool = True) -> None:
        global _choice
        self._before, _choice = _choice, bool(shown)

    def __enter__(self) -> None:
        pass

    def __exit__(self, *_: object) -> None:
        global _choice
        _choice = self._before

    def __repr__(self) -> str:
        return f"Progress is {'on' if wanted() else 'off'}."
