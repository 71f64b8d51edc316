"""Where progress is shown: a terminal, a notebook or a log. A `Board` draws the open activities on one of these."""

import html
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Protocol

from ldfenv.support.display.text import printable

Advance = Callable[[float], None]

_FIRST_WAIT = 1.0  # seconds, so that short calls show nothing
_BAR = 12  # characters


@dataclass(eq=False)
class Activity:
    description: str
    total: float | None
    done: float = 0.0
    start: float = field(default_factory=time.monotonic)
    seconds_done: float = 0.0  # the time that `done` took. An estimate from the present would climb between advances.

    def advance(self, amount: float) -> None:
        self.done += amount
        self.seconds_done = time.monotonic() - self.start

    @property
    def share(self) -> float | None:
        return share if self.total and 0 < (share := self.done / self.total) < 1 else None

    def __str__(self) -> str:
        description, seconds = printable(self.description), time.monotonic() - self.start
        if (share := self.share) is not None:
            return f"{description}: {share:.0%}, about {self.seconds_done * (1 / share - 1):,.0f} s left"
        return f"{description} ..." if seconds < 60 else f"{description}: still at work after {seconds // 60:.0f} min"


class Screen(Protocol):
    interval: float  # seconds between drawings

    def draw(self, activities: Sequence[Activity]) -> None: ...

    def clear(self) -> None: ...


class Terminal:
    """One line on standard error, which vanishes at the end. It never moves up, over what the program has printed."""

    interval = 0.2

    def __init__(self) -> None:
        self._is_shown = False

    def draw(self, activities: Sequence[Activity]) -> None:
        filled = next((round(_BAR * activity.share) for activity in activities if activity.share), None)
        bar = "" if filled is None else f"[{'=' * filled:{_BAR}}] "
        self._is_shown = True
        self._write(bar + "; ".join(map(str, activities)), " ")

    def clear(self) -> None:
        if self._is_shown:
            self._is_shown = False
            self._write("", "\r")

    @staticmethod
    def _write(line: str, end: str) -> None:
        """The line is padded over the last, and cut so that it does not wrap."""
        from rich.cells import set_cell_size

        columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
        print(f"\r{set_cell_size(line, columns - 2)}", end=end, file=sys.stderr, flush=True)


class Notebook:
    """Bars in the cell's output, in plain HTML, so that they need no widgets."""

    interval = 0.3

    def __init__(self) -> None:
        self._handle: Any = None

    def draw(self, activities: Sequence[Activity]) -> None:
        bars = (
            f'<progress value="{activity.share:.3f}">' if activity.share else "<progress>" for activity in activities
        )
        rows = (f"{bar}</progress> {html.escape(str(activity))}" for bar, activity in zip(bars, activities))
        page = f'<div class="tex2jax_ignore mathjax_ignore">{"<br>".join(rows)}</div>'
        shown = {"text/html": page, "text/plain": "\n".join(map(str, activities))}
        if self._handle is None:
            self._handle = sys.modules["IPython"].display.display(shown, raw=True, display_id=True)
        else:
            self._handle.update(shown, raw=True)

    def clear(self) -> None:
        if self._handle is not None:
            self._handle.update({"text/plain": ""}, raw=True)
            self._handle = None


class Log:
    """A line now and then, for a pipe or a file. It never says the same thing twice."""

    interval = 5.0

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._said: set[str] = set()

    def draw(self, activities: Sequence[Activity]) -> None:
        news = [line for line in map(str, activities) if line not in self._said]
        self._said.update(news)
        if news:
            self._write("; ".join(news))

    def clear(self) -> None:
        pass


class Board:
    """A display, for `progress.shown_by`. Its thread ends with the last activity, so a fork between calls is safe."""

    def __init__(self, screen: Screen) -> None:
        self._screen = screen
        self._activities: list[Activity] = []
        self._lock = threading.Lock()
        self._idle = threading.Event()
        self._watcher: threading.Thread | None = None

    def announce(self, description: str) -> None:
        if isinstance(self._screen, Log) and not self._activities:
            self._screen.draw([Activity(description, None)])

    @contextmanager
    def __call__(self, description: str, total: float | None) -> Iterator[Advance]:
        activity = Activity(description, total)
        try:
            with self._lock:
                self._activities.append(activity)
                if self._watcher is None:
                    self._idle.clear()
                    watcher = threading.Thread(target=self._watch, daemon=True)
                    watcher.start()
                    self._watcher = watcher
            yield activity.advance
        finally:
            with self._lock:
                self._activities = [other for other in self._activities if other is not activity]
                if not self._activities and self._watcher is not None:
                    watcher, self._watcher = self._watcher, None
                    self._idle.set()
                    watcher.join()

    def _watch(self) -> None:
        """Draw the outermost activity and the innermost."""
        wait = _FIRST_WAIT
        with suppress(OSError, ValueError):  # a closed stream must not stop the work
            while not self._idle.wait(wait):
                activities = list(self._activities)
                self._screen.draw(activities[:1] + activities[1:][-1:])
                wait = self._screen.interval
            self._screen.clear()


@cache
def _board_of(kind: Callable[[], Screen], process: int) -> Board:
    return Board(kind())


def usual_board() -> Board | None:
    """This process's, if it is a notebook's kernel or has a terminal."""
    shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
    if hasattr(shell, "kernel"):
        return _board_of(Notebook, os.getpid())
    with suppress(AttributeError, ValueError):  # standard error may be None, or closed
        if sys.stderr.isatty():
            return _board_of(Terminal, os.getpid())
    return None
