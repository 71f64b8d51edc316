"""The table in a scenario file that names a trace."""

from collections.abc import Hashable
from typing import Any, Literal

from pydantic import Field, field_validator

from ldfenv.support.errors import check_choice
from ldfenv.support.storage.documents import Model
from ldfenv.traces.spelling import UNITS


class Trace(Model):
    """A column of a data file, as a scenario file names it for a workload.

    The keys from `sheet` on settle what a file leaves open about its own layout. An error says when one is needed.

    - `order`: the warning comes if the correlation is above 0.15, and beyond chance, at any lag up to 64 in the first
      100,000 rows, with the largest twentieth of the values clipped. To catch rare bursts, it also comes above 0.3 at
      lag 1 with only the 20 largest clipped.
    - `rows`: they count among those that `where`, `skip` and `footer` leave. A row with an empty cell counts, so a
      range is the same stretch in every column. The whole column is read and checked first.
    - `where`: the threads of cyclictest, the events of perf and the streams of ffprobe are never mixed without it.
    - `missing`: a cell is missing if it is empty, NA, "not counted" or a spreadsheet's error. In a key=value log, so is
      a line that lacks the key, such as a lost reply of `ping -O`. A column that just ends early needs no key, and
      draws a warning.
    - `decimal`: among whole numbers, a 1.234 is never guessed. If every value has three decimals after a point, they
      are read as decimals, unless the file has semicolons or decimal commas.
    - `unit`: a lone letter in the next column, such as B, may be a label, so under a header it is a unit only if that
      column is called "unit".

    `ldfenv scenarios FILE --json` has the `account` of the file's lines by reason, and the first 20 that were
    `left_out` for each.

    Arguments:
        file: Its path, from the scenario file's folder.
        column: A heading, or a position from 1. Leave it out if the file has one column of numbers.
        order: "random" resamples the rows, and "recorded" plays them in their order. By default they are
            resampled, with a warning if they come in bursts.
        joint: All such columns of one file take the same row in each period.
        scale: Multiplies the values.
        where: Keeps only the rows that have these values in these columns.
        rows: Keeps only those from the first to the last of this pair, counted from 1.
        unit: The one to convert the values to, such as "ms".
        missing: Whether to "skip" an empty cell or count it as "zero".
        sheet: Of a workbook or an archive, by name or position.
        encoding: A legacy code page, such as "cp1251".
        delimiter: What parts the columns.
        decimal: The decimal mark.
        header: Whether the first line holds names.
        comments: Whether a line that begins with # is a comment.
        skip, footer: So many lines at the top, and rows at the end, are not data.
    """

    distribution: Literal["trace"] = "trace"
    file: str = Field(min_length=1, pattern=r"^[^\x00]*$")
    column: str | int | None = None
    order: Literal["recorded", "random"] | None = None
    joint: bool = Field(default=False, strict=True)
    scale: float = Field(default=1.0, gt=0, le=1e15, strict=True)
    where: dict[str, str] = Field(default_factory=dict)
    rows: tuple[int, int] | None = None  # the first and the last, counted from 1
    unit: str | None = None
    missing: Literal["skip", "zero"] | None = None
    # The rest settle what a file leaves open about its own layout.
    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: Literal[",", ";", "\t", "|", ":", " "] | None = None
    decimal: Literal[".", ","] | None = None
    header: bool | None = Field(default=None, strict=True)
    comments: bool | None = Field(default=None, strict=True)
    skip: int = Field(default=0, ge=0, strict=True)
    footer: int | None = Field(default=None, ge=0, strict=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        state["__dict__"].setdefault("rows", None)  # ldfenv 0.1 pickled none
        super().__setstate__(state)

    @property
    def opening(self) -> Hashable:
        """Traces of one file that agree in this can share a `Sheet`."""
        layout = self.delimiter, self.decimal, self.header, self.comments, self.skip, self.footer
        return self.sheet, self.encoding, *layout

    @field_validator("column", "sheet", mode="before")
    @classmethod
    def _name_or_position(cls, value: Any) -> Any:
        if value is None or (isinstance(value, str) and value) or (type(value) is int and value >= 1):
            return value
        raise ValueError(f"must be a name in quotes, or a position from 1, not {value!r:.60}")

    @field_validator("rows", mode="before")
    @classmethod
    def _first_and_last(cls, value: Any) -> Any:
        is_pair = isinstance(value, list | tuple) and len(value) == 2 and all(type(end) is int for end in value)
        if value is None or (is_pair and 1 <= value[0] <= value[1]):
            return value
        raise ValueError(f"must be the first row and the last, counted from 1, as in [1, 1000]; got {value!r:.60}")

    @field_validator("where", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        return {str(key): str(item) if type(item) in (int, float, bool) else item for key, item in value.items()}

    @field_validator("unit")
    @classmethod
    def _known_unit(cls, value: str | None) -> str | None:
        if value is not None:
            check_choice("unit", value, UNITS)
        return value
