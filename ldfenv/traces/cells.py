"""Many short texts, kept as their shapes plus one stream of all their digits.

Ten million rows of numbers have a few dozen shapes. Each shape is split and judged once, in Python, so the layout rests
on every line of the file while NumPy does all that is done per row.
"""

import itertools
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.support.display.progress import working
from ldfenv.traces.spelling import Spelling, as_number, fold, is_word, shape_of, spell

Indices = NDArray[np.int32]

_CHUNK = 1 << 17  # bytes or cells to handle at once, so that no copy is large
_EXACT = 15  # digits that a float64 holds exactly
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_NOT_DIGITS = bytes(set(range(256)) - set(b"0123456789"))


@dataclass(frozen=True, eq=False)
class Cells:
    shapes: list[str]  # bytes that are not UTF-8 stay as surrogates
    ids: Indices  # the shape of each cell
    starts: Indices  # where each cell's digits begin, or its place in `stored`
    lines: Indices  # the line of each cell, from 0
    digits: bytes = b""
    stored: FloatArray | None = None  # the values of a file that holds numbers, not text

    @classmethod
    def of_lines(cls, data: bytes, description: str = "Reading") -> Self:
        size = len(data) - data.endswith(b"\n")  # the last line break begins no line
        ids = np.empty(data.count(b"\n", 0, size) + 1, np.int32)
        known: defaultdict[bytes, int] = defaultdict(itertools.count().__next__)
        start = line = 0
        with working(description, size) as advance:
            while line < len(ids):
                end = found if (found := data.find(b"\n", start + _CHUNK)) >= 0 else size
                chunk = data[start:end].translate(_ZEROS).split(b"\n")
                ids[line : line + len(chunk)] = np.fromiter(map(known.__getitem__, chunk), np.int32, len(chunk))
                advance(end - start)
                start = end + 1
                line += len(chunk)
        starts = np.zeros_like(ids)
        np.cumsum(np.array([shape.count(b"0") for shape in known], np.int32)[ids[:-1]], out=starts[1:])
        shapes = [shape.decode(errors="surrogateescape").lstrip("\ufeff").rstrip("\r\x1a") for shape in known]
        return cls(shapes, ids, starts, np.arange(len(ids), dtype=np.int32), data.translate(None, _NOT_DIGITS))

    @classmethod
    def of_texts(cls, texts: Iterable[object]) -> Self:
        lines = (" ".join(str("" if text is None else text).split()) + "\n" for text in texts)
        return cls.of_lines("".join(lines).encode())

    @classmethod
    def of_numbers(cls, values: FloatArray, unit: str = "") -> Self:
        rows = np.arange(len(values), dtype=np.int32)
        return cls([f"0{unit}", "NaN"], np.isnan(values).astype(np.int32), rows, rows, stored=values)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, rows: slice | BoolArray | IntArray | Indices) -> Self:
        return replace(self, ids=self.ids[rows], starts=self.starts[rows], lines=self.lines[rows])

    def shape(self, row: int) -> str:
        return self.shapes[self.ids[row]]

    def text(self, row: int) -> str:
        start = int(self.starts[row])
        if self.stored is not None:
            return f"{self.stored[start]:.15g}"
        first, *rest = self.shape(row).split("0")
        return first + "".join(map(str.__add__, self.digits[start : start + len(rest)].decode(), rest))

    @cached_property
    def counts(self) -> Counter[str]:
        """How many cells have each shape."""
        counts: Counter[str] = Counter()
        for start in range(0, len(self), _CHUNK):
            found = np.bincount(self.ids[start : start + _CHUNK])
            for i in np.flatnonzero(found).tolist():
                counts[self.shapes[i]] += int(found[i])
        return counts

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

    def where(self, test: Callable[[str], object]) -> Indices:
        """The lines of the cells whose shape passes the test."""
        return self.lines[self.mask(test)]

    def on_lines(self, lines: Indices) -> Self:
        """A cell for each of these lines, empty where there is none."""
        cells = self[np.searchsorted(self.lines[:-1], lines)]
        ids = np.where(cells.lines == lines, cells.ids, np.int32(len(self.shapes)))
        return replace(cells, shapes=[*self.shapes, ""], ids=ids, lines=lines)

    def in_step_with(self, other: "Cells") -> bool:
        """Whether each cell has one of the `other`, on its line or before the next pair begins."""
        if self.lines is other.lines or len(self) != len(other):
            return len(self) == len(other)
        return bool((np.maximum(self.lines, other.lines)[:-1] < np.minimum(self.lines, other.lines)[1:]).all())

    def equal_to(self, text: str) -> BoolArray:
        text = fold(text)
        if self.numeric and (number := spell(shape_of(text), ".")) and not number.unit:
            return self.numbers(".") == Cells.of_texts([text]).numbers(".")[0]
        equal = self.mask(lambda shape: fold(shape) == shape_of(text))
        for place, digit in enumerate(filter(str.isdigit, text)):
            equal[equal] = np.frombuffer(self.digits, np.uint8)[self.starts[equal] + place] == ord(digit)
        return equal

    def different_texts(self, most: int) -> list[str]:
        """The texts of the cells in the order that they appear, up to `most` of them."""
        texts: list[str] = []
        rest = self
        while len(rest) and len(texts) < most:
            texts.append(rest.text(0))
            rest = rest[1:][~rest.equal_to(texts[-1])[1:]]
        return texts

    def as_labels(self) -> tuple[list[str], IntArray]:
        """The different texts, in the order in which they appear, and each cell's place among them."""
        keys = self.ids.astype(np.int64)  # cells with one key have one shape, and the same digits so far
        if self.stored is not None:
            keys = keys * len(self) + np.unique(self.stored[self.starts], return_inverse=True)[1]
        else:
            sizes = np.array([shape.count("0") for shape in self.shapes])[self.ids]
            for place in range(sizes.max()):
                if keys.max() > 2**58:
                    keys = np.unique(keys, return_inverse=True)[1]
                digits = np.frombuffer(self.digits, np.uint8).take(self.starts + place, mode="clip") - ord("0")
                keys = 10 * keys + digits * (place < sizes)
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        texts = [self.text(row) if self.shape(row) else "" for row in np.sort(firsts).tolist()]
        return texts, firsts.argsort().argsort()[places]

    def numbers(self, mark: str) -> FloatArray:
        """Each cell's value under this decimal mark, exactly as `float` would give it. NaN where there is none."""
        if self.stored is not None:
            return self.stored[self.starts]
        values = np.full(len(self), np.nan)
        for start in range(0, len(self), _CHUNK):
            ids = self.ids[start : start + _CHUNK]
            for i in np.flatnonzero(np.bincount(ids)).tolist():
                if "0" in self.shapes[i] and (spelling := spell(self.shapes[i], mark)):
                    rows = start + np.flatnonzero(ids == i)
                    values[rows] = self._read(self.starts[rows], spelling)
        return values

    def _read(self, starts: Indices, spelling: Spelling) -> FloatArray:
        stream = np.frombuffer(self.digits, np.uint8)
        size = spelling.digits
        if size <= _EXACT and not spelling.power:
            whole = np.zeros(len(starts), np.int64)
            for place in range(size):
                whole *= 10
                whole += stream[place:].take(starts)
            values = (whole - ord("0") * (10**size // 9)) / 10.0**spelling.decimals
        else:
            shape = "0" * (size - spelling.decimals) + "." + "0" * spelling.decimals + ("e" if spelling.power else "")
            template = np.frombuffer((shape + spelling.power).encode(), np.uint8)
            places = np.flatnonzero(template == ord("0"))
            texts = np.tile(template, (len(starts), 1))
            texts[:, places] = sliding_window_view(stream, len(places))[starts]
            values = np.fromiter(map(float, texts.view(f"S{len(template)}").ravel().tolist()), float, len(starts))
        if spelling.grouped:  # no group of thousands begins with a zero
            values[stream[starts] == ord("0")] = np.nan
        return -values if spelling.negative else values


def unbroken(rows: BoolArray | Indices) -> slice | BoolArray | Indices:
    """A mask or rising indices, as a slice if they leave no gap. That spares copying a long file's columns."""
    if not len(rows):
        return rows
    if rows.dtype == bool:
        stretch = slice(rows.argmax(), rows.argmax() + np.count_nonzero(rows))
        return stretch if rows[stretch].all() else rows
    return slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] + 1 == len(rows) else rows


def counts_up(values: FloatArray) -> bool:
    """Whether these look like row numbers."""
    return len(values) > 1 and bool((np.diff(values) == 1).all())
