"""The finished jobs of a run that has not ended, one file each, so that a killed run can resume."""

import contextlib
import json
from pathlib import Path

from ldfenv.benchmark.jobs import Outcome
from ldfenv.benchmark.results import FORMAT
from ldfenv.support.files import to_json, write_atomically


class Journal:
    """`run` is a digest of all that decides the outcomes. With no `folder`, nothing is kept."""

    def __init__(self, folder: Path | None, run: str) -> None:
        self._folder, self._run = folder, run

    def read(self) -> dict[str, Outcome]:
        found = {}
        for path in self._folder.glob(f"{self._run}-*.job") if self._folder else ():
            with contextlib.suppress(OSError, ValueError, KeyError, TypeError):  # a damaged job just runs again
                record = json.loads(path.read_bytes())
                if record["format"] == FORMAT:
                    found[record["job"]] = dict(record["outcome"])
        return found

    def add(self, job: str, outcome: Outcome) -> None:
        if self._folder:
            write_atomically(
                self._folder / f"{self._run}-{job}.job", to_json({"format": FORMAT, "job": job, "outcome": outcome})
            )

    def clear(self) -> None:
        if self._folder and self._folder.is_dir():
            for path in [*self._folder.glob("*.job"), *self._folder.glob(".*.tmp")]:
                path.unlink()
            with contextlib.suppress(OSError):
                self._folder.rmdir()
