"""The lines of a text file."""

import itertools
import re
from dataclasses import replace
from functools import cached_property

from ldfenv.support.errors import InputError, LimitError
from ldfenv.traces.cells import Cells
from ldfenv.traces.spelling import plain_digits

MAX_ROWS = 100_000_000
MAX_COLUMNS = 20_000
HEAD = 1000  # lines in which to look for the header
COMMENT = re.compile(r" *(#+|%+|//) *")

_SAMPLE = 300


class LineError(InputError):
    """A fault at a line, which counts from 0. `Sheet` adds the file's name."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line + 1}: {problem}")


class Lines(Cells):
    @classmethod
    def of(cls, data: bytes, description: str = "Reading") -> "Lines":
        if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
            data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if len(data) > MAX_ROWS and (count := data.count(b"\n")) > MAX_ROWS:
            raise LimitError(f"the file has {count:,} lines; the limit is {MAX_ROWS:,}")
        return cls.of_lines(data, description)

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
            return Lines.of(plain_digits("".join(f"{lines.text(line)}\n" for line in range(len(self)))).encode())
        return lines

    def rewritten(self, changes: dict[int, str]) -> "Lines":
        """With new shapes for some lines. The digits stay where they are."""
        added = {shape: number for number, shape in enumerate(dict.fromkeys(changes.values()), len(self.shapes))}
        ids = self.ids.copy()
        ids[list(changes)] = [added[shape] for shape in changes.values()]
        return replace(self, shapes=[*self.shapes, *added], ids=ids)

    @cached_property
    def head(self) -> list[int]:
        """The first lines that are not blank."""
        return self.where(str.strip)[:HEAD].tolist()

    @cached_property
    def sample(self) -> dict[str, int]:
        """The commonest shapes that have digits, with their counts. Comments are among them only if nothing else is."""
        found = [shape for shape, _ in self.counts.most_common() if "0" in shape]
        plain = list(itertools.islice(itertools.filterfalse(COMMENT.match, found), _SAMPLE))
        return {shape: self.counts[shape] for shape in plain or found[:_SAMPLE]}
