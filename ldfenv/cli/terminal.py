"""Results go to standard output. Progress, warnings and errors go to standard error."""

import io
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import wraps
from typing import Annotated, Any

import typer
from rich.console import Console, RenderableType
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from ldfenv.support.errors import InputError, MissingExtraError
from ldfenv.support.files import to_json
from ldfenv.support.progress import Advance, shown_by
from ldfenv.support.text import printable

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON alone, in place of the tables.")]
_LOG_EVERY = 10  # seconds between lines of progress, where there is no terminal to draw a bar on


@dataclass(frozen=True)
class Output:
    """What a command has to say, in both forms. Only the one asked for is computed."""

    data: Callable[[], Any]
    tables: Callable[[], Iterable[RenderableType]]
    status: int = 0


def note(text: str) -> None:
    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)


@contextmanager
def _logged(description: str, total: float | None) -> Iterator[Advance]:
    done, last = 0.0, time.monotonic()
    note(f"{description} ...")

    def advance(amount: float) -> None:
        nonlocal done, last
        done += amount
        if total and time.monotonic() - last > _LOG_EVERY:
            last = time.monotonic()
            note(f"{description}: {done / total:.0%}")

    yield advance


@contextmanager
def _progress() -> Iterator[None]:
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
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
        with shown_by(_logged):
            yield


def command(function: Callable[..., Output]) -> Callable[..., None]:
    """Run a command with progress, print its output, and turn bad input into exit status 2."""

    @wraps(function)
    def run(**arguments: Any) -> None:
        if isinstance(sys.stdout, io.TextIOWrapper):  # a console in a legacy code page must not stop a report
            sys.stdout.reconfigure(**{"encoding": "utf-8"} if arguments["json"] else {"errors": "replace"})  # type: ignore[arg-type]
        try:
            # A user's agent may print, which must not end up in the JSON.
            with warnings.catch_warnings(), _progress(), redirect_stdout(sys.stderr):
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
