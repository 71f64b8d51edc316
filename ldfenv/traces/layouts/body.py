"""Which lines of a text table are rows, and why each other line is not."""

import re
from collections import defaultdict
from itertools import takewhile

import numpy as np

from ldfenv.traces.column import BLANK, HEADER, Account
from ldfenv.traces.layouts.dialects import MARKUP, Dialect, uncommented
from ldfenv.traces.layouts.header import Top
from ldfenv.traces.layouts.splitting import CONTINUED, number_places, trimmed
from ldfenv.traces.layouts.tools import SIDE_DATA
from ldfenv.traces.lines import COMMENT, LineError
from ldfenv.traces.spelling import as_number, is_word, shape_of
from ldfenv.traces.trace import Trace

_INCOMPLETE = "incomplete"
_FOOTER = 50  # lines of text that may follow the rows
_PRINTED_SIZE = re.compile(r"\[0+ rows x 0+ columns]|\(0+ rows?\)|.*\bdtype: \w+")
_FREE_TEXT = "Free text is read by position where its lines are alike. Or save the values alone, one to a line."


class Body:
    """Judges each shape once: as a row, as a fault, or as a reason to leave its lines out."""

    def __init__(self, dialect: Dialect, top: Top, trace: Trace) -> None:
        self.width = max(len(top.headings), 0 if top.binding else dialect.width)
        self._lines = dialect.lines
        self._dialect = dialect
        self._top = top
        self._trace = trace
        self._first_cells = [cells[0] for cells in map(dialect.split, self._lines.sample) if number_places(cells)]
        self._left_out: defaultdict[str, set[str]] = defaultdict(set)  # the shapes for each reason
        self._faults: dict[str, str] = {}

    def judge(self, shape: str, cells: list[str]) -> None:
        if reason := self._reason(shape, cells):
            self._left_out[reason].add(shape)
        elif not self._dialect.row and (fault := self._misfit(cells)):
            self._faults[shape] = fault

    def rows(self, account: Account) -> Account:
        """The account with only the rows kept, once every shape is judged."""
        lines = self._lines
        account = account.without(self._top.lines, HEADER)
        for reason, shapes in self._left_out.items():
            account = account.without(lines.where(shapes.__contains__), reason, warn=reason == _INCOMPLETE)
        # A line of # beside a comment is part of it, and not a cell that a spreadsheet found too narrow.
        if len(hashes := lines.where(lambda shape: set(shape.strip()) == {"#"})):
            comments = np.setdiff1d(lines.where(COMMENT.match), hashes)
            account = account.without(np.intersect1d(hashes, [comments - 1, comments + 1]), "comment")
        titles = account.kept[account.kept < self._top.body].tolist()
        account = account.without(list(filter(self._is_like_row, titles)), "above the header", warn=True)
        account = account.without(titles, "title")
        account = account.without(self._repeats(titles), "the header again, so the rows below were read too", warn=True)
        if not self._dialect.row:
            notes = takewhile(self._is_note, account.kept[:0:-1][:_FOOTER])
            account = account.without(list(notes), "a note below the rows", warn=True)
        rows = account.kept[: max(0, len(account.kept) - (self._trace.footer or 0))]
        if self._faults and len(faulty := lines[rows].where(self._faults.__contains__)):
            advice = f" {account.how_to_drop(faulty[0])} {_FREE_TEXT}" if self._dialect.by_words else ""
            raise LineError(faulty[0], self._faults[lines.shape(faulty[0])] + advice)
        return account

    def _reason(self, shape: str, cells: list[str]) -> str | None:
        if shape == CONTINUED:
            return "inside a quoted cell"
        if not any(cells):
            return None if shape.strip() == '""' else BLANK  # how pandas writes a gap in a lone column
        if self._dialect.row:
            other = _INCOMPLETE if re.match(r" *0+[:.]", shape) else "not a measurement"
            return None if self._dialect.row.match(shape) else "comment" if COMMENT.match(shape) else other
        if self._is_comment(shape, cells):
            return "comment"
        if "0" not in shape and MARKUP.fullmatch(shape) and (self.width > 1 or shape.strip("-")):
            return "markup"
        return "side data" if not self._top.binding and SIDE_DATA.match(shape) else None

    def _is_comment(self, shape: str, cells: list[str]) -> bool:
        """A line that begins like a comment may be a row whose label begins so."""
        if not self._dialect.begins_as_comment(shape):
            return bool(self._trace.comments) and set(shape.strip()) == {"#"}
        if self._trace.comments is not None:
            return self._trace.comments
        numbers = self._dialect.numbers
        if len(cells) <= numbers[-1] or self._misfit(cells) or not any(map(as_number, self._dialect.values(cells))):
            return True
        hashed = shape.lstrip().startswith("#")
        label = uncommented(cells[0])
        among_numbers = numbers[0] == 0 and (hashed or sum(map(is_word, self._first_cells)) < 2)
        if among_numbers or (label in self._first_cells and (label or hashed)):
            return True
        if hashed and not as_number(label) and not COMMENT.match(self._dialect.usual):
            self._faults[shape] = "this could be a comment or a row. Add comments = true or false."
        return False

    def _misfit(self, cells: list[str]) -> str | None:
        """Why a row's cells may not be in their columns."""
        dialect = self._dialect
        used = len(trimmed(cells))
        after = dialect.numbers[-1] + 1
        if used == self.width:
            return None
        problem = f"{used} cells, but {'the header has' if self._top.binding else 'other rows have'} {self.width}."
        if dialect.by_words:  # only words after the last number may vary, since a gap or a second word moves the rest
            in_place = dialect.has_values(cells) and not number_places(cells[after:][:1])
            return None if in_place and after < self.width == dialect.width else problem
        if dialect.delimiter == ",":
            problem += " Decimal commas need semicolons or quotes."
        if not self._top.binding:
            return problem if len(cells) < after or number_places(cells[self.width :][:1]) else None
        if used > self.width:
            labels = f' If the first cells are row numbers, add delimiter = "{dialect.delimiter}".'
            return f"{problem}{labels if used == self.width + 1 else ''} If that is a title, add header = false."
        # A gap between the header's names may be padding, which would put a name over the wrong column.
        gaps = [place for place in range(used) if cells[place] and not self._top.headings[place].name]
        if gaps and not self._trace.delimiter and (len(cells) < self.width or (gaps[-1] and dialect.delimiter == "\t")):
            return f'{problem} Column {gaps[-1] + 1} has no name. Add delimiter = " " for padded tabs, or else its own.'
        return None

    def _is_like_row(self, line: int) -> bool:
        cells = self._dialect.cells(line)
        return len(cells) == self._dialect.width and self._dialect.has_values(cells)

    def _repeats(self, titles: list[int]) -> list[int]:
        """Files that were joined end to end repeat their header and titles, and so do some tools."""
        top = [*titles, *self._top.lines] if self._top.binding else []
        texts = {self._lines.text(line) for line in top if not self._is_like_row(line)}
        shapes = {shape for shape in map(shape_of, texts) if self._lines.counts[shape] > 1}
        return [line for line in self._lines.where(shapes.__contains__) if self._lines.text(line) in texts]

    def _is_note(self, line: int) -> bool:
        shape = self._lines.shape(line)
        cells = self._dialect.cells(line)
        spaced = self._dialect.delimiter == " "
        if MARKUP.fullmatch(shape) or _PRINTED_SIZE.fullmatch(shape):
            return True
        values = filter(None, self._dialect.values(cells) if spaced else cells)
        if not cells or not is_word(cells[0]) or re.match(r"\W?0", cells[0]) or not all(map(is_word, values)):
            return False
        prose = " " in shape.strip() or (self.width > 1 and self._dialect.numbers[0] == 0)
        uneven = self.width == 1 or spaced or len(cells) != self._dialect.width
        return (prose and uneven) or not self._lines.shape(line - 1).strip()
