"""The finished cases of runs that have not ended, one file each, so that a killed run can resume."""

import itertools
import json
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from ldfenv.benchmark.running.cases import Case, Outcome
from ldfenv.benchmark.running.learners import TrainingPlan
from ldfenv.benchmark.suite import Plan
from ldfenv.support.storage.documents import read_json
from ldfenv.support.storage.files import write_atomically
from ldfenv.systems.base import digest

FORMAT = 2  # in which a case is called a "job"
_MAX_MEGABYTES = 64


class Progress(NamedTuple):
    """A run's finished cases, and how many more files are `damaged`, or belong to `others`."""

    cases: list[tuple[Case, Outcome]]
    damaged: int
    others: int


class Journal:
    """`run` is a digest of what was asked for. Other runs may have files in `folder`. With none, nothing is kept."""

    def __init__(self, folder: Path | None, run: str) -> None:
        self.folder, self._run = folder, run

    def _files(self, pattern: str) -> list[Path]:
        return sorted(self.folder.glob(pattern)) if self.folder else []

    def read(self) -> Progress:
        found, own = [], self._files(f"{self._run}-*.job")
        for path in own:
            with suppress(ValueError, KeyError, TypeError):  # a damaged case just runs again
                record = read_json(path, _MAX_MEGABYTES, "a finished case")
                if record["format"] == FORMAT and record["checksum"] == digest([record["job"], record["outcome"]]):
                    scenario, load, plan, *rest = record["job"]
                    case = Case(scenario, load, Plan(**plan), training=TrainingPlan(*rest) if rest else None)
                    found.append((case, record["outcome"]))
        return Progress(found, len(own) - len(found), len(self._files("*.job")) - len(own))

    def add(self, case: Case, outcome: Outcome) -> None:
        if self.folder:
            asked = [case.scenario, case.load, case.plan.model_dump(), *(case.training or ())]
            record = {"format": FORMAT, "job": asked, "outcome": outcome, "checksum": digest([asked, outcome])}
            write_atomically(self.folder / f"{self._run}-{quote(case.key, safe='')}.job", json.dumps(record))

    def set_aside(self) -> Path:
        """Move this run's cases to a new folder inside its own, where nothing reads or removes them."""
        assert self.folder
        names = (self.folder / f"previous-{count}" for count in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        aside.mkdir()
        for path in self._files(f"{self._run}-*.job"):
            path.rename(aside / path.name)
        return aside

    def clear(self) -> None:
        """Remove this run's cases and any half-written file. The caller holds the lock on the output."""
        for path in self._files(f"{self._run}-*.job") + self._files(".*.tmp"):
            path.unlink()
        if self.folder:
            with suppress(OSError):
                self.folder.rmdir()
