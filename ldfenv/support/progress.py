"""Progress of long work. The library reports it, and stays silent unless a display is installed."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[float], None]
Display = Callable[[str, float | None], AbstractContextManager[Advance]]

_display: ContextVar[Display | None] = ContextVar("display", default=None)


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
