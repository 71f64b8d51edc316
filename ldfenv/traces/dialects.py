"""Which way of cutting lines a file uses."""

import re
from dataclasses import replace

from ldfenv.support.errors import InputError
from ldfenv.traces.cells import Cells, counts_up
from ldfenv.traces.lines import COMMENT, LineError, Lines
from ldfenv.traces.spelling import as_number, fold, is_word, shape_of
from ldfenv.traces.splitting import (
    DELIMITERS,
    Dialect,
    Pattern,
    aligned,
    number_places,
    trimmed,
    words,
    words_with_units,
)
from ldfenv.traces.trace import Trace

DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)

_ONE_OR_TWO = '"{}" could be one number or two columns. Add delimiter = "{}" for columns, or decimal = "," or "."'


def _stated(lines: Lines, trace: Trace) -> str | None:
    declared = DECLARATION.fullmatch(lines.shape(lines.head[0]))
    return trace.delimiter or (declared[1] if declared else None)


def no_numbers(lines: Lines) -> InputError:
    last = lines.text(lines.head[-1]).strip()
    return InputError(f'the file has no values: no cell is a number in lines such as "{last:.60}"')


def choose(lines: Lines, trace: Trace) -> Dialect:
    if stated := _stated(lines, trace):
        return _spaced(lines) if stated == " " else Dialect.of(stated)
    patterns = {d: Pattern.of(lines, Dialect.of(d).split) for d in (*DELIMITERS, " ", "")}
    if not (most := max(pattern.rows for pattern in patterns.values())):
        raise no_numbers(lines)
    likely = [d for d in (*DELIMITERS, " ") if 2 * patterns[d].rows >= most and patterns[d].width > 1]
    for d in likely:
        if d == "," != likely[0] and _commas_are_in_numbers(lines, Dialect.of(likely[0])):
            break
        if d != " " and _has_header(lines, Dialect.of(d)):
            return Dialect.of(d)
    spaced = _spaced(lines) if " " in likely else None
    if likely and likely[0] in "\t;|":
        padded = "\t\t" in patterns[likely[0]].shape
        return spaced if spaced and padded and _has_header(lines, spaced) else Dialect.of(likely[0])
    rows = [shape.strip() for shape in lines.sample if re.match(r"\s*[-+\"]?0", shape)]
    broken = [row for row in rows if not as_number(row) and ("," in row or _has_two_numbers(row))]
    if not broken and 2 * patterns[""].rows >= most:
        return _lone(lines, trace, likely, named=False)
    if spaced and _has_header(lines, spaced):
        return spaced
    if spaced and "," in likely and _commas_are_in_numbers(lines, spaced):
        if trace.decimal or all(map(as_number, words(patterns[" "].shape))):
            return spaced
        raise InputError('columns could be parted by commas or by spaces. Add delimiter = "," or " ".')
    if "," in likely or not spaced:
        return Dialect.of(max(",;\t|", key=lambda d: patterns[d].rows))
    return spaced


def choose_by_name(lines: Lines, trace: Trace, name: str) -> tuple[Dialect, int] | None:
    """The dialect and the line of a header that has this name, for files that do not show which line is the header."""
    name, head, stated = fold(name), lines.head, _stated(lines, trace)
    found = []
    for d in stated or (*DELIMITERS, " "):
        dialect = Dialect.of(d)
        width = Pattern.of(lines, dialect.split).width
        for line in head:
            text = lines.text(line)
            cells = dialect.split(text)
            if COMMENT.match(text) and (d == " " or name not in map(fold, cells)):
                cells = dialect.split(COMMENT.sub("", text, 1))
            if name in map(fold, cells) and (d != " " or len(cells) == width):
                # A title may repeat the column's name, but has fewer cells than the header.
                found.append(((sum(map(bool, cells)), not COMMENT.match(text), -line), len(cells), dialect, line))
            shapes = trimmed(dialect.split(lines.shape(line)))
            if as_number(shape_of(name)) and number_places(shapes) and len(shapes) >= width:
                break  # a number further down is data
    if not found:
        return None
    _, width, dialect, line = max(found, key=lambda candidate: candidate[0])
    if width == 1 and not stated:
        dialect = _lone(lines, trace, [","] * (Pattern.of(lines, Dialect.of(",").split).width > 1), named=True)
    return dialect, line


def _commas_are_in_numbers(lines: Lines, dialect: Dialect) -> bool:
    rows = [cells for cells in map(dialect.split, lines.sample) if number_places(cells)]
    return all(as_number(cell) and cell[-1] != "," for cells in rows for cell in cells if "," in cell)


def _has_two_numbers(shape: str) -> bool:
    return len(number_places(words(shape))) > 1


def _above(lines: Lines, dialect: Dialect) -> list[str]:
    """The shapes of the lines above the first usual row."""
    usual, shapes = set(Pattern.of(lines, dialect.split).numbers), []
    for shape in map(lines.shape, lines.head):
        if not COMMENT.match(shape) and usual <= set(number_places(dialect.split(shape))):
            break
        shapes.append(shape)
    return shapes


def _has_header(lines: Lines, dialect: Dialect) -> bool:
    pattern = Pattern.of(lines, dialect.split)
    above = _above(lines, dialect)
    if dialect.delimiter == ",":  # prose has commas too
        last = [shape for shape in above if not COMMENT.match(shape)][-1:]
        above = [s for s in above if ", " not in s or not COMMENT.match(s)] if not last or "," in last[0] else []
    for shape in above:
        cells = trimmed(dialect.split(COMMENT.sub("", shape, 1) if COMMENT.match(shape) else shape))
        if dialect.delimiter == "," and len(cells) > 1 and not COMMENT.match(shape) and not number_places(cells):
            return True
        places = pattern.numbers[-1:] if " " in shape else pattern.numbers  # a title may end in a number
        if len(cells) == pattern.width and (any(is_word(cells[k]) for k in places) or not cells[0]):
            return dialect.delimiter != " " or not COMMENT.match(shape) or "," not in pattern.shape
    return False


def _lone(lines: Lines, trace: Trace, likely: list[str], named: bool) -> Dialect:
    """Every row reads as one number. But "1,5" and "1 200" also read as two."""
    lone = Dialect.of("")
    if not likely:
        return lone
    cut = Dialect.of(d := likely[0])
    if any(len(number_places(cut.split(shape))) < 2 for shape in lines.sample if as_number(shape.strip())):
        return lone
    if d == " " and _has_header(lines, _spaced(lines)):
        return _spaced(lines)
    rows = [lines.text(line).strip() for line in lines.head if as_number(lines.shape(line).strip())]
    if trace.decimal or not rows:
        return lone
    firsts = Cells.of_texts(cut.split(row)[0] for row in rows).numbers(".")
    numbered = len(rows) > 2 and firsts[0] in (0, 1) and counts_up(firsts)
    titled = named or any(not COMMENT.match(shape) for shape in _above(lines, lone))
    if numbered and titled and d == ",":
        first = next(line for line in lines.head if as_number(lines.shape(line).strip()))
        raise LineError(first, _ONE_OR_TWO.format(rows[0], d) + " for one number.")
    if numbered:
        return cut
    return lone if titled else replace(cut, doubt=_ONE_OR_TWO.format(rows[0], d) + " for one number.")


def _spaced(lines: Lines) -> Dialect:
    """Words, unless the header or empty cells show that some cells have several words or none."""
    plain = Dialect.of(" ")
    usual = Pattern.of(lines, words)
    rows = [shape for shape in lines.sample if number_places(words(shape))]
    even = len({len(words(row)) for row in rows}) <= 1
    for dialect in (plain, Dialect(" ", words_with_units)):
        if even and rows and _has_header(lines, dialect):
            return dialect
    rows = [row for row in rows if len(row.rstrip()) == len(usual.shape.rstrip()) or row.count("  ")]
    if rows and not any("\t" in row or '"' in row for row in rows) and any("  " in row for row in rows):
        columns = Dialect(" ", aligned(rows), aligned=True)
        cells = columns.split(usual.shape)
        intact = [cells[k] for k in number_places(cells)] == [words(usual.shape)[k] for k in usual.numbers]
        if intact and (_has_header(lines, columns) or (not even and number_places(cells) == usual.numbers)):
            return columns
    united = Dialect(" ", words_with_units)
    return united if rows and not _has_header(lines, plain) and _has_header(lines, united) else plain
