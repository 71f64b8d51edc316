"""What was read from a file, and what was not."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ldfenv.support.arrays import FloatArray
from ldfenv.traces.account import LeftOut


@dataclass(frozen=True, eq=False)
class Column:
    """The values of one column in the file's order, before any `scale`.

    `account` counts every line of the file once: as a "value", the "header", "blank", or under the reason why it was
    left out. `left_out` lists the first lines for each such reason, and `left_out_count` counts them all.
    """

    file: Path
    name: str
    values: FloatArray = field(repr=False)
    unit: str | None = None
    left_out: tuple[LeftOut, ...] = ()
    left_out_count: int = 0
    account: dict[str, int] = field(default_factory=dict)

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
            "lines": sum(self.account.values()),
            "account": self.account,
        }
