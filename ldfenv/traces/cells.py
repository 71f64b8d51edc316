"""The cells of one column, and the numbers in them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.traces.lines import Indices, Lines, fill, tally
from ldfenv.traces.spelling import Spelling, as_number, fold, is_word, shape_of, spell

_CHUNK = 1 << 16
_EXACT = 15  # digits that a float64 holds exactly


@dataclass(frozen=True, eq=False)
class Cells:
    shapes: list[str]
    ids: Indices  # the shape of each cell
    starts: Indices  # where each cell's digits begin, or its place in `stored`
    lines: Indices
    digits: bytes = b""
    stored: FloatArray | None = None  # the values of a file that holds numbers, not text

    @classmethod
    def of_numbers(cls, values: FloatArray, unit: str = "") -> "Cells":
        rows = np.arange(len(values), dtype=np.int32)
        return cls([f"0{unit}", "NaN"], np.isnan(values).astype(np.int32), rows, rows, stored=values)

    @classmethod
    def of_texts(cls, texts: Iterable[object]) -> "Cells":
        lines = Lines.of("\n".join("" if t is None else " ".join(str(t).split()) for t in texts).encode())
        return cls(lines.shapes, lines.ids, lines.starts, np.arange(len(lines.ids), dtype=np.int32), lines.digits)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: slice | BoolArray | IntArray | list[int]) -> "Cells":
        return replace(self, ids=self.ids[rows], starts=self.starts[rows], lines=self.lines[rows])

    def shape(self, row: int) -> str:
        return self.shapes[self.ids[row]]

    def text(self, row: int) -> str:
        if self.stored is not None:
            return f"{self.stored[self.starts[row]]:.15g}"
        return fill(self.shape(row), self.digits, int(self.starts[row]))

    @cached_property
    def counts(self) -> dict[str, int]:
        """How many cells have each shape."""
        counts = tally(self.ids, len(self.shapes))
        return {self.shapes[i]: int(counts[i]) for i in np.flatnonzero(counts).tolist()}

    @cached_property
    def numeric(self) -> bool:
        """Whether numbers are at least as common as words."""
        numbers = sum(count for shape, count in self.counts.items() if as_number(shape))
        return numbers > 0 and numbers >= sum(count for shape, count in self.counts.items() if is_word(shape))

    def mask(self, test: Callable[[str], object]) -> BoolArray:
        """Which cells have a shape that passes the test."""
        passed = {shape for shape in self.counts if test(shape)}
        if len(passed) in (0, len(self.counts)):
            return np.full(len(self), bool(passed))
        return np.array([shape in passed for shape in self.shapes])[self.ids]

    def begin_with_zero(self) -> BoolArray:
        """For cells that all have a digit."""
        return np.frombuffer(self.digits, np.uint8)[self.starts] == ord("0")

    def equal_to(self, text: str) -> BoolArray:
        text = fold(text)
        if self.numeric and (number := spell(shape_of(text), ".")) and not number.unit:
            return self.numbers(".") == Cells.of_texts([text]).numbers(".")[0]
        equal = self.mask(lambda shape: fold(shape) == shape_of(text))
        for place, digit in enumerate(filter(str.isdigit, text)):
            equal[equal] = np.frombuffer(self.digits, np.uint8)[self.starts[equal] + place] == ord(digit)
        return equal

    def distinct(self, most: int) -> list[str]:
        """The texts of the cells in the order that they appear, up to `most` of them."""
        texts: list[str] = []
        rest = self
        while len(rest) and len(texts) < most:
            texts.append(rest.text(0))
            rest = rest[1:][~rest.equal_to(texts[-1])[1:]]
        return texts

    def numbers(self, mark: str) -> FloatArray:
        """Each cell's value under this decimal mark, exactly as `float` would give it. NaN where there is none."""
        if self.stored is not None:
            return self.stored[self.starts]
        values = np.full(len(self), np.nan)
        for start in range(0, len(self), _CHUNK):
            ids, starts, part = (array[start : start + _CHUNK] for array in (self.ids, self.starts, values))
            for i in np.flatnonzero(np.bincount(ids)).tolist():
                if "0" in self.shapes[i] and (spelling := spell(self.shapes[i], mark)):
                    rows = np.flatnonzero(ids == i)
                    part[rows] = self._read(starts[rows], spelling)
        return values

    def _read(self, starts: Indices, spelling: Spelling) -> FloatArray:
        stream, size = np.frombuffer(self.digits, np.uint8), spelling.digits
        if size <= _EXACT and not spelling.power:
            whole = np.zeros(len(starts), np.int64)
            for place in range(size):
                whole *= 10
                whole += stream[place:].take(starts)
            values = (whole - ord("0") * (10**size // 9)) / 10.0**spelling.decimals
        else:
            shape = "0" * (size - spelling.decimals) + "." + "0" * spelling.decimals + "e" * bool(spelling.power)
            template = np.frombuffer((shape + spelling.power).encode(), np.uint8)
            texts, places = np.tile(template, (len(starts), 1)), np.flatnonzero(template == ord("0"))
            texts[:, places] = sliding_window_view(stream, len(places))[starts]
            values = np.fromiter(map(float, texts.view(f"S{len(template)}").ravel().tolist()), float, len(starts))
        if spelling.grouped:  # no group of thousands begins with a zero
            values[stream[starts] == ord("0")] = np.nan
        return -values if spelling.negative else values


def counts_up(values: FloatArray) -> bool:
    """Whether these look like row numbers."""
    return len(values) > 1 and bool((np.diff(values) == 1).all())
