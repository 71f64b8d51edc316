"""A text file as the shapes of its lines, plus one stream of all its digits.

Ten million rows of numbers have a few dozen shapes. Each shape is split and judged once, in Python, so the layout rests
on every line of the file while NumPy does all that is done per row.
"""

import itertools
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ldfenv.support.arrays import BoolArray, IntArray
from ldfenv.support.errors import InputError, LimitError
from ldfenv.support.progress import working
from ldfenv.traces.spelling import plain_digits

Indices = NDArray[np.int32]

MAX_ROWS = 100_000_000
MAX_COLUMNS = 20_000
HEAD = 1000  # lines in which to look for the header
COMMENT = re.compile(r" *(#+|%+|//) *")

_CHUNK = 1 << 18
_SAMPLE = 300
_ZEROS = bytes.maketrans(b"123456789", b"0" * 9)
_NOT_DIGITS = bytes(set(range(256)) - set(b"0123456789"))


class LineError(InputError):
    """A fault at a line, which counts from 0. `Sheet` adds the file's name."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line + 1}: {problem}")


@dataclass(frozen=True, eq=False)
class Lines:
    shapes: list[str]  # bytes that are not UTF-8 stay as surrogates, until `decoded`
    ids: Indices  # the shape of each line
    starts: Indices  # where each line's digits begin
    digits: bytes

    @classmethod
    def of(cls, data: bytes, description: str = "Reading") -> "Lines":
        if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if (count := data.count(b"\n") + 1) > MAX_ROWS:
            raise LimitError(f"the file has {count:,} lines; the limit is {MAX_ROWS:,}")
        known: defaultdict[bytes, int] = defaultdict(itertools.count().__next__)
        ids, start, line = np.empty(count, np.int32), 0, 0
        with working(description, len(data)) as advance:
            while line < count:
                end = found if (found := data.find(b"\n", start + _CHUNK)) >= 0 else len(data)
                chunk = data[start:end].translate(_ZEROS).split(b"\n")
                ids[line : line + len(chunk)] = np.fromiter(map(known.__getitem__, chunk), np.int32, len(chunk))
                advance(end - start)
                start, line = end + 1, line + len(chunk)
        starts = np.zeros(count, np.int32)
        np.cumsum(np.array([shape.count(b"0") for shape in known], np.int32)[ids[:-1]], out=starts[1:])
        shapes = [shape.decode(errors="surrogateescape").lstrip("\ufeff").rstrip("\r\x1a") for shape in known]
        return cls(shapes, ids, starts, data.translate(None, _NOT_DIGITS))

    @cached_property
    def legacy(self) -> bool:
        return any(re.search("[\udc80-\udcff]", shape) for shape in self.shapes if not shape.isascii())

    def decoded(self, code_page: str) -> "Lines":
        """These lines, read in `code_page` unless they are UTF-8, and with the digits of every script as ours."""
        lines = self
        if self.legacy:
            raw = (shape.encode(errors="surrogateescape") for shape in self.shapes)
            lines = replace(self, shapes=[shape.decode(code_page, errors="replace") for shape in raw])
        if any(plain_digits(shape) != shape for shape in lines.shapes if not shape.isascii()):
            return Lines.of(plain_digits("\n".join(map(lines.text, range(len(self.ids))))).encode())
        return lines

    def shape(self, line: int) -> str:
        return self.shapes[self.ids[line]]

    def text(self, line: int) -> str:
        return fill(self.shape(line), self.digits, int(self.starts[line]))

    def rewritten(self, changes: dict[int, str]) -> "Lines":
        """With new shapes for some lines. The digits stay where they are."""
        if not changes:
            return self
        added = {shape: number for number, shape in enumerate(dict.fromkeys(changes.values()), len(self.shapes))}
        ids = self.ids.copy()
        ids[list(changes)] = [added[shape] for shape in changes.values()]
        return replace(self, shapes=[*self.shapes, *added], ids=ids)

    def having(self, chosen: Iterable[object]) -> Indices:
        """The lines whose shape is chosen, given a truth value for each shape."""
        mask: BoolArray = chosen if isinstance(chosen, np.ndarray) else np.fromiter(map(bool, chosen), bool)
        return np.flatnonzero(mask[self.ids]).astype(np.int32) if mask.any() else np.empty(0, np.int32)

    @cached_property
    def counts(self) -> IntArray:
        return tally(self.ids, len(self.shapes))

    @cached_property
    def head(self) -> list[int]:
        """The first lines that are not blank."""
        lines = (line for line, shape in enumerate(self.ids[: 100 * HEAD]) if self.shapes[shape].strip())
        return list(itertools.islice(lines, HEAD))

    @cached_property
    def sample(self) -> dict[str, int]:
        """The commonest shapes that have digits, with their counts. Comments are among them only if nothing else is."""
        found = [i for i in np.argsort(-self.counts, kind="stable").tolist() if "0" in self.shapes[i]]
        found = [i for i in found if self.counts[i]]
        plain = list(itertools.islice((i for i in found if not COMMENT.match(self.shapes[i])), _SAMPLE))
        return {self.shapes[i]: int(self.counts[i]) for i in plain or found[:_SAMPLE]}


def tally(ids: Indices, size: int) -> IntArray:
    """As `np.bincount`, without its wide copy of all the ids."""
    counts = np.zeros(size, np.int64)
    for start in range(0, len(ids), 1 << 20):
        counts += np.bincount(ids[start : start + (1 << 20)], minlength=size)
    return counts


def fill(shape: str, digits: bytes, start: int) -> str:
    """The text that has this shape, and the digits from `start` on."""
    first, *rest = shape.split("0")
    return first + "".join(map(str.__add__, digits[start : start + len(rest)].decode(), rest))
