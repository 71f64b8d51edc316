"""Results go to standard output. Progress, warnings and errors go to standard error."""

import errno
import io
import os
import shlex
import shutil
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console, RenderableType

from ldfenv.support.display.notices import heard_by
from ldfenv.support.display.progress import shown_by, wanted
from ldfenv.support.display.screens import Board, Log, Terminal
from ldfenv.support.display.text import printable
from ldfenv.support.errors import InputError, MissingExtraError
from ldfenv.support.storage.files import to_json

AsJson = Annotated[bool, typer.Option("--json", help="Print JSON alone, in place of the tables.")]
_WRITE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EBADF, errno.EPIPE)
_terminal = Terminal()


@dataclass(frozen=True)
class Output:
    """What a command has to say, in both forms. Only the one asked for is computed."""

    data: Callable[[], Any]
    tables: Callable[[], Iterable[RenderableType]]
    status: int = 0


def note(text: str) -> None:
    _terminal.clear()
    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr, flush=True)


def _display() -> Board | None:
    return Board(_terminal if sys.stderr.isatty() else Log(note)) if wanted() else None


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
            with warnings.catch_warnings(), shown_by(_display()), heard_by(note), redirect_stdout(sys.stderr):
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


def program_name() -> str:
    """What a user can type to run this program again, also if it is not on their path, as after `make run`."""
    started = sys.argv[0]
    if started.endswith("__main__.py"):
        return "python -m ldfenv"
    is_off_the_path = Path(started).name == "ldfenv" and shutil.which("ldfenv") != started
    return shlex.quote(started) if is_off_the_path else "ldfenv"
