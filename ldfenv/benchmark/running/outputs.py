"""A run's hold on its output, and writing a result without losing a better one.

A new result that fails everywhere, or where the old file has figures, goes to `OUT.failed`. One that is quick where the
old was full, or leaves out scenarios, takes its place, and the old goes to `OUT.previous`. The output may be a symbolic
link, a pipe or a device, and for the last two, progress is kept in the current folder. A second run on a busy output is
refused.
"""

import itertools
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ldfenv.benchmark.results import MAX_MEGABYTES, Result, read_result
from ldfenv.benchmark.running.journal import Journal
from ldfenv.support.display.notices import log, say
from ldfenv.support.errors import InputError
from ldfenv.support.storage.destinations import beside, destination, working_folder
from ldfenv.support.storage.documents import read_json
from ldfenv.support.storage.files import check_writable, write_atomically
from ldfenv.support.storage.locks import claimed

_MOST_NAMED = 13


@contextmanager
def journal_for(out: Path | None, run: str) -> Iterator[Journal]:
    """Lock `out`, and give the journal of the run with this digest."""
    if out is None:
        yield Journal(None, run)
        return
    target = destination(out)
    # Different runs may all write to their own /dev/stdout, or to /dev/null.
    place = target.path if target.has_folder else working_folder() / f"benchmark-{run}"
    folder = beside(place, ".partial")
    check_writable(folder / f"{run}.job")
    with claimed(place, out):
        yield Journal(folder, run)


def store(result: Result, out: Path) -> None:
    """Write `result` to `out`, or beside it if it failed where the file there did not."""
    target = destination(out)
    if not target.is_stream and target.path.exists() and target.path.stat().st_size:
        try:
            old = read_result(out)
        except InputError:
            old = None
        if failed := _failure(result, old):
            aside = _unused(target.path, ".failed")
            say(f"Kept {out} as it was, since {failed}. This run's result goes to {aside}.")
            out = aside
        elif loss := _loss(result, old) if old else _other_suite(out):
            aside = _unused(target.path, ".previous")
            write_atomically(aside, target.path.read_bytes())
            say(f"{out} held {loss}, so it is kept as {aside}.")
        elif old and old.name != result.name:
            say(f'Replacing the result of "{old.name}" in {out}.')
    result.write(out)
    log.info("Wrote %s.", out)


def _finished(result: Result) -> list[str]:
    return [name for name, entry in result.entries.items() if entry.error is None]


def _failure(new: Result, old: Result | None) -> str | None:
    if not _finished(new):
        return "every scenario failed"
    failed = [name for name in (_finished(old) if old else ()) if name in new.entries and name not in _finished(new)]
    return f"it has figures for {_some(failed)}, which failed now" if failed else None


def _loss(new: Result, old: Result) -> str | None:
    if old.suite != new.suite:
        return "a result of another suite"
    if bool(old.learning) != bool(new.learning):
        return "a learner's result" if old.learning else "an agent's result"
    if old.settings != new.settings:
        return "a result with other settings"
    if old.comparable and not new.comparable and _finished(old):
        return "a full result, and this run is a quick one"
    missing = [name for name in _finished(old) if name not in new.entries]
    return f"figures for {_some(missing)}, which this run left out" if missing else None


def _some(names: list[str]) -> str:
    if len(names) > _MOST_NAMED:
        return f"{names[0]} and {len(names) - 1} more"
    return ", ".join(names)


def _other_suite(path: Path) -> str | None:
    with suppress(InputError):
        if {"suite", "scenarios"} <= read_json(path, MAX_MEGABYTES, "a result").keys():
            return "a result that this ldfenv cannot read"
    return None


def _unused(path: Path, suffix: str) -> Path:
    """It does not end in .json, so that a leaderboard of the folder passes over it."""
    names = (beside(path, f"{suffix}.{count}" if count > 1 else suffix) for count in itertools.count(1))
    return next(name for name in names if not name.exists() and not name.is_symlink())
