"""What was read from a file, and what became of each of its lines."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ldfenv.support.arrays import FloatArray
from ldfenv.traces.cells import Indices, unbroken

HEADER = "header"
BLANK = "blank"
MAX_LISTED = 20
_NEAR_AN_END = 50  # rows


@dataclass(frozen=True)
class LeftOut:
    """A line that gave no value.

    Attributes:
        line: Its number, from 1.
        text: What it says.
        reason: Why it was left out.
    """

    line: int
    text: str
    reason: str


@dataclass(frozen=True, eq=False)
class Account:
    """The lines that may still give a value. It opens with all of them, and a line leaves only with a reason."""

    kept: Indices  # counted from 0
    text: Callable[[int], str]  # of a whole line
    counts: dict[str, int] = field(default_factory=dict)  # by reason
    listed: tuple[LeftOut, ...] = ()  # the first few for each reason
    warnings: tuple[str, ...] = ()

    def without(self, lines: ArrayLike, reason: str, *, warn: bool = False) -> Self:
        """With these lines left out, unless they already are. Warn of lines that might have been data."""
        if not np.size(lines) or not (leaving := np.isin(self.kept, lines)).any():
            return self
        lines = self.kept[leaving]
        counts = self.counts | {reason: self.counts.get(reason, 0) + len(lines)}
        account = replace(self, kept=self.kept[unbroken(~leaving)], counts=counts)
        if reason in (HEADER, BLANK):
            return account
        listed = [LeftOut(line + 1, self.text(line).strip()[:120], reason) for line in lines[:MAX_LISTED].tolist()]
        account = replace(account, listed=(*self.listed, *listed))
        more = f", with {len(lines) - 1:,} more" if len(lines) > 1 else ""
        warning = f'line {listed[0].line}: "{listed[0].text}" was left out{more} ({reason})'
        return account.warning(warning) if warn else account

    def how_to_drop(self, line: int) -> str:
        """Advice for a row that may not be data."""
        above = int(np.searchsorted(self.kept, line))
        if above and len(self.kept) - above <= _NEAR_AN_END:
            return f"If the data end above this line, add footer = {len(self.kept) - above}."
        if above < _NEAR_AN_END:
            return f"If the data begin below this line, add skip = {line + 1}."
        return "If it is not data, remove it."

    def column(self, file: Path, name: str, values: FloatArray, unit: str | None, origin: Fraction | None) -> "Column":
        """Close the account, with a value for each line that is kept."""
        listed = tuple(sorted(self.listed, key=lambda left_out: left_out.line))
        count = sum(count for reason, count in self.counts.items() if reason not in (HEADER, BLANK))
        return Column(
            file, name, values, unit, listed, count, {"value": len(self.kept)} | self.counts, self.kept, origin
        )

    def warning(self, message: str) -> Self:
        return replace(self, warnings=(*self.warnings, message))


@dataclass(frozen=True, eq=False)
class Column:
    """The values of one column in the file's order, before any `scale`.

    Attributes:
        file: Its path.
        name: The column's heading.
        values: The numbers.
        unit: Theirs, if it is known.
        left_out: For each reason why lines gave no value, the first 20 of them, but for headers and blank lines.
        left_out_count: How many such lines there are in all.
        account: It counts every line of the file once: as a "value", the "header", "blank", or under such a reason.
        lines: The line of each value, counted from 0.
        origin: For instants, what they count from, so that floats hold them exactly. For dates it is since 1970.
    """

    file: Path
    name: str
    values: FloatArray = field(repr=False)
    unit: str | None = None
    left_out: tuple[LeftOut, ...] = ()
    left_out_count: int = 0
    account: dict[str, int] = field(default_factory=dict)
    lines: Indices = field(default_factory=lambda: np.zeros(0, np.int32), repr=False)
    origin: Fraction | None = None

    @property
    def lag_1(self) -> float | None:
        """The correlation of each value with the next. None if there are under three, or they never vary."""
        if len(self.values) < 3 or self.values.min() == self.values.max():
            return None
        centred = self.values / self.values.max()
        centred -= centred.mean()
        return float(centred[:-1] @ centred[1:] / (centred @ centred))

    def to_dict(self) -> dict[str, Any]:
        """The mean, the greatest and the correlation of instants are those of the gaps between them."""
        gaps = self.origin is not None and len(self.values) > 1
        shown = replace(self, values=np.diff(np.sort(self.values))) if gaps else self
        first = {} if self.origin is None else {"first_instant": float(self.origin) + float(self.values.min())}
        return first | {
            "file": str(self.file),
            "column": self.name,
            "rows": len(self.values),
            "mean": float(shown.values.mean()),
            "greatest": float(shown.values.max()),
            "lag_1": shown.lag_1,
            "unit": self.unit,
            "left_out": [asdict(line) for line in self.left_out],
            "left_out_count": self.left_out_count,
            "lines": sum(self.account.values()),
            "account": self.account,
        }
