"""What was read from a file, and what was not."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ldfenv.support.arrays import FloatArray

MAX_LISTED = 20


@dataclass(frozen=True)
class LeftOut:
    """A line that gave no value. Lines count from 1."""

    line: int
    text: str
    reason: str


@dataclass(frozen=True)
class Omissions:
    """The first few lines left out for each reason, the count of them all, and those that might have been data."""

    listed: tuple[LeftOut, ...] = ()
    count: int = 0
    doubtful: tuple[str, ...] = ()

    def plus(self, lines: ArrayLike, text: Callable[[int], str], reason: str, *, warn: bool = False) -> "Omissions":
        """With `lines` added, which count from 0."""
        found = np.asarray(lines)
        if not len(found):
            return self
        listed = tuple(LeftOut(line + 1, text(line).strip()[:120], reason) for line in found[:MAX_LISTED].tolist())
        more = f", with {len(found) - 1:,} more" if len(found) > 1 else ""
        warning = f'line {listed[0].line}: "{listed[0].text}" was left out{more} ({reason})'
        return Omissions(self.listed + listed, self.count + len(found), self.doubtful + (warning,) * warn)


@dataclass(frozen=True, eq=False)
class Column:
    """The values of one column in the file's order, before any `scale`.

    `left_out` lists the first lines left out for each reason, and `left_out_count` counts them all.
    """

    file: Path
    name: str
    values: FloatArray = field(repr=False)
    unit: str | None = None
    left_out: tuple[LeftOut, ...] = ()
    left_out_count: int = 0

    @property
    def lag_1(self) -> float | None:
        """The correlation of each value with the next. None if there are under three, or they never vary."""
        if len(self.values) < 3 or self.values.min() == self.values.max():
            return None
        centred = self.values / self.values.max()
        centred -= centred.mean()
        return float(centred[:-1] @ centred[1:] / (centred @ centred))

    def to_dict(self) -> dict[str, Any]:
        return {
            "file": str(self.file),
            "column": self.name,
            "rows": len(self.values),
            "mean": float(self.values.mean()),
            "greatest": float(self.values.max()),
            "lag_1": self.lag_1,
            "unit": self.unit,
            "left_out": [asdict(line) for line in self.left_out],
            "left_out_count": self.left_out_count,
        }
