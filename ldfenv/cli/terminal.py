"""Results go to standard output. Progress, warnings and errors go to standard error."""

import errno
import io
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import wraps
from typing import Annotated, Any

import typer
from rich.console import Console, RenderableType
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from ldfenv.support.errors import InputError, MissingExtraError
from ldfenv.support.files import to_json
from ldfenv.support.notices import heard_by
from ldfenv.support.progress import Advance, shown_by
from ldfenv.support.text import printable

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON alone, in place of the tables.")]
_WRITE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EBADF, errno.EPIPE)
_LOG_AFTER, _LOG_EVERY = 1.5, 5.0  # seconds before the first line of progress, and between lines


@dataclass(frozen=True)
class Output:
    """What a command has to say, in both forms. Only the one asked for is computed."""

    data: Callable[[], Any]
    tables: Callable[[], Iterable[RenderableType]]
    status: int = 0


def note(text: str) -> None:
    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)


class _Log:
    """Progress where there is no terminal. Each main piece of work gets a line, and so does a long wait."""

    def __init__(self) -> None:
        self._open: list[tuple[str, float | None, float, list[float]]] = []
        self.finished = threading.Event()

    def announce(self, description: str) -> None:
        if not self._open:
            note(f"{description} ...")

    @contextmanager
    def __call__(self, description: str, total: float | None) -> Iterator[Advance]:
        done = [0.0]

        def advance(amount: float) -> None:
            done[0] += amount

        self._open.append(task := (description, total, time.monotonic(), done))
        try:
            yield advance
        finally:
            self._open.remove(task)

    def watch(self) -> None:
        wait = _LOG_AFTER
        while not self.finished.wait(wait):
            tasks = list(self._open)
            wait = _LOG_EVERY if tasks else _LOG_AFTER / 4
            if tasks:
                note("; ".join(self._line(*task) for task in tasks[:1] + tasks[1:][-1:]))

    @staticmethod
    def _line(description: str, total: float | None, start: float, done: list[float]) -> str:
        if not total or not 0 < (share := done[0] / total) < 1:
            return f"{description} ..."
        return f"{description}: {share:.0%}, about {(time.monotonic() - start) * (1 / share - 1):,.0f} s left"


@contextmanager
def _progress() -> Iterator[None]:
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn())
    bars = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)

    @contextmanager
    def bar(description: str, total: float | None) -> Iterator[Advance]:
        task = bars.add_task(printable(description), total=total)
        try:
            yield lambda amount: bars.advance(task, amount)
        finally:
            bars.remove_task(task)

    if sys.stderr.isatty():
        with bars, shown_by(bar):
            yield
    else:
        log = _Log()
        watcher = threading.Thread(target=log.watch, daemon=True)
        watcher.start()
        try:
            with shown_by(log):
                yield
        finally:
            log.finished.set()
            watcher.join()


@contextmanager
def reporting_failed_output() -> Iterator[None]:
    """Turn a failure to print, as to a full disk, into one line and exit status 2."""
    try:
        try:
            yield
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()
    except OSError as error:
        if error.filename is not None or error.errno not in _WRITE_ERRORS:
            raise
        with suppress(OSError):
            note(f"error: the output cannot be written: {error.strerror}")
        for descriptor in (1, 2):  # or Python would try again as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)
        sys.exit(2)


def command(function: Callable[..., Output]) -> Callable[..., None]:
    """Run a command with progress, print its output, and turn bad input into exit status 2."""

    @wraps(function)
    def run(**arguments: Any) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # a console in a legacy code page must not stop a report
            sys.stdout.reconfigure(**{"encoding": "utf-8"} if arguments["json"] else {"errors": "replace"})  # type: ignore[arg-type]
        try:
            # A user's agent may print, which must not end up in the JSON.
            with warnings.catch_warnings(), _progress(), heard_by(note), redirect_stdout(sys.stderr):
                warnings.showwarning = lambda message, *_, **__: note(f"warning: {message}")
                output = function(**arguments)
                shown = [to_json(output.data())] if arguments["json"] else list(output.tables())
        except (InputError, MissingExtraError) as error:
            note(f"error: {error}")
            raise typer.Exit(2) from None
        console = Console(width=None if sys.stdout.isatty() else 130, highlight=False)
        for piece in shown:
            print(piece, end="") if arguments["json"] else console.print(piece)
        raise typer.Exit(output.status)

    return run
