"""What became of each line of a file."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ldfenv.traces.cells import Indices

VALUE = "value"
HEADER = "header"
BLANK = "blank"
MAX_LISTED = 20
_NEAR_AN_END = 50  # rows


@dataclass(frozen=True)
class LeftOut:
    """A line that gave no value. Lines count from 1."""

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
        account = replace(self, kept=self.kept[~leaving], counts=counts)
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

    def warning(self, message: str) -> Self:
        return replace(self, warnings=(*self.warnings, message))
