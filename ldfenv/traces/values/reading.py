"""From a table to the values of one column, with a reason for each row that gives none."""

from fractions import Fraction

import numpy as np

from ldfenv.support.arrays import BoolArray, FloatArray
from ldfenv.support.errors import InputError
from ldfenv.traces.cells import Indices, unbroken
from ldfenv.traces.lines import LineError
from ldfenv.traces.spelling import as_number, conversion, is_gap
from ldfenv.traces.table import DataTable
from ldfenv.traces.trace import Trace
from ldfenv.traces.values import instants, units
from ldfenv.traces.values.decimals import decimal_mark
from ldfenv.traces.values.summaries import Summaries

_SUMMARY = "a summary of other rows; footer = 0 keeps it"


class Reading:
    """One column of workloads as it is read. Its `cells` and its `account` narrow together."""

    origin: Fraction | None = None  # from which instants count
    values: FloatArray
    _wanted, _ways_past_gaps = "a workload must be finite and not negative", '"skip" or "zero"'

    def __init__(self, table: DataTable, place: int, trace: Trace, summaries: Summaries | None) -> None:
        self.title = f'column "{table.name(place)}"' if table.headings[place].name else table.name(place)
        self.cells = table.cells(place)
        self.account = table.account
        if len(self.cells) < len(self.account.kept):
            self.account = self.account.without(np.setdiff1d(self.account.kept, self.cells.lines), "of another column")
        chosen = table.chosen_rows(self.cells, trace.where)
        if trace.footer:
            self._leave_out(np.arange(len(self.cells)) >= len(self.cells) - trace.footer, "footer")
        self._leave_out(~chosen[: len(self.cells)], "not chosen by where")
        if summaries:
            self._leave_out(summaries.labelled(self.cells), _SUMMARY, warn=True)
        in_range = self._lines_of(*trace.rows) if trace.rows else None
        self._leave_out_gaps(trace)
        self._read_values(table, place, trace, summaries)
        if in_range is not None:  # last, so that every range of a column takes its numbers and units alike
            wanted = np.isin(self.cells.lines, in_range)
            if wanted.sum() < len(in_range) and not trace.missing:  # a column that is shorter than its neighbours
                raise self._past_the_end()
            self._leave_out(~wanted, "outside rows")
            self.values = self.values[wanted]

    def _read_values(self, table: DataTable, place: int, trace: Trace, summaries: Summaries | None) -> None:
        mark = trace.decimal or decimal_mark(self.cells, lambda: table.decimal_marks, table.continental)
        self.values = self.cells.numbers(mark)
        if trace.missing == "zero":
            self.values[self.cells.mask(is_gap)] = 0
        if not (self.values.min() >= 0 and self.values.max() < np.inf):
            raise self._fault(np.isfinite(self.values) & (self.values >= 0), mark, table)
        if summaries and _SUMMARY not in self.account.counts:
            summaries.check_unlabelled(self.cells, self.values)
        self.unit = units.convert(self.values, self.cells, table, place, trace.unit)
        if trace.unit and not self.unit:
            self._warn_of_no_unit()

    def _warn_of_no_unit(self) -> None:
        self.account = self.account.warning(f"{self.title} has no unit, so none was converted. {units.USE_SCALE}")

    def _lines_of(self, first: int, last: int) -> Indices:
        """Rows with a gap count too, so that a range means the same stretch in every column."""
        if last > len(self.cells):
            raise self._past_the_end()
        return self.cells.lines[first - 1 : last]

    def _past_the_end(self) -> InputError:
        return InputError(f'{self.title} has {len(self.cells):,} rows, and the range in "rows" goes past its end')

    def _leave_out(self, rows: BoolArray, reason: str, warn: bool = False) -> None:
        if rows.all():
            raise InputError(
                f"{self.title} has no values" + (f" that are not left out ({reason})" if len(rows) else "")
            )
        if rows.any():
            self.account = self.account.without(self.cells.lines[rows], reason, warn=warn)
            self.cells = self.cells[unbroken(~rows)]

    def _leave_out_gaps(self, trace: Trace) -> None:
        gaps = self.cells.mask(is_gap)
        if trace.missing == "skip":
            if trace.joint and gaps.any():
                raise InputError(f'{self.title}: missing = "skip" would put joint columns out of step')
            self._leave_out(gaps, f"no value in {self.title}")
        elif gaps[-1] and not trace.missing and not trace.joint:  # a column may be shorter than its neighbours
            empty = self.cells.mask(lambda shape: not shape)
            self._leave_out(np.logical_and.accumulate(empty[::-1])[::-1], f"no value in {self.title}", warn=True)

    def _fault(self, is_sound: BoolArray, mark: str, table: DataTable) -> LineError:
        """What is wrong with the first value that is not sound."""
        row = int(is_sound.argmin())
        line = int(self.cells.lines[row])
        text = self.cells.text(row)
        problem = f'"{text:.40}" is not a number' if text else "the cell is empty"
        if not np.isnan(self.values[row]):
            problem = f"{self._wanted}; got {text:.40}"
        elif is_gap(text):
            problem += f". Add missing = {self._ways_past_gaps} to read past such cells."
        elif as_number(self.cells.shape(row)):
            problem += f' with "{mark}" as its decimal mark'
        elif row == 0 and instants.are_dates(self.cells):
            problem += '. For the instants at which jobs came, use "arrivals".'
        elif 0 < row < min(20, len(self.cells) - 1) and text.lstrip("#%")[:1].isalpha():
            problem += f". If this line is the header, add skip = {line}."
        else:
            problem += f". {table.account.how_to_drop(line)}"
        return LineError(line, f"{self.title}: {problem}")


class ReadingOfInstants(Reading):
    """One column of the instants at which jobs came."""

    _wanted, _ways_past_gaps = "an instant must be finite", '"skip"'

    def _read_values(self, table: DataTable, place: int, trace: Trace, summaries: Summaries | None) -> None:
        if trace.missing == "zero":
            raise InputError(
                'an instant that is missing cannot count as zero. To leave its row out, use missing = "skip".'
            )
        if (gaps := self.cells.mask(is_gap)).any():
            self.values = np.full(len(gaps), np.nan)
            raise self._fault(~gaps, ".", table)
        if instants.are_dates(self.cells):
            self.origin, self.values = instants.from_dates(self.cells, self.title, trace.unit)
            self.unit = trace.unit
            if len(bare := self.cells.where(lambda shape: shape.count("0") <= len("YYYYMMDD"))):
                self.account = self.account.warning(f"line {bare[0] + 1}: a date with no time was taken for midnight")
        else:
            self.origin, self.values = self._from_numbers(table, place, trace)

    def _from_numbers(self, table: DataTable, place: int, trace: Trace) -> instants.Instants:
        mark = trace.decimal or decimal_mark(self.cells, lambda: table.decimal_marks, table.continental)
        self.values = self.cells.numbers(mark)
        if not np.isfinite(self.values).all():
            raise self._fault(np.isfinite(self.values), mark, table)
        found = instants.from_numbers(self.cells, self.values, mark, self.title)
        factors = np.ones(len(self.cells))
        self.unit = units.convert(factors, self.cells, table, place, trace.unit)
        if not self.unit and "scale" not in trace.model_fields_set:
            self._check_unix_unit(found.origin, trace.unit)
        if trace.unit and not self.unit:
            self._warn_of_no_unit()
        if np.ptp(factors):  # the cells are in several units
            return instants.Instants(Fraction(0), self.values * factors)
        return found.times(Fraction(f"{factors[0]:.15g}"))

    def _check_unix_unit(self, first: Fraction, wanted: str | None) -> None:
        """For bare numbers. Their size cannot prove what they are in, but it may belie what was asked for."""
        unit = instants.unit_as_unix_time(first)
        if (factor := conversion(unit, wanted or "s") if unit else None) is None or factor == 1:
            return
        if wanted:
            raise InputError(
                f"{self.title} names no unit, so it cannot be converted to {wanted}. If it is Unix time in {unit}, as "
                f"it seems, put scale = {float(factor):g} in place of unit. If not, give the scale that is right."
            )
        self.account = self.account.warning(
            f"{self.title} seems to be Unix time in {unit}, and was not converted. For a scenario in seconds, add "
            f"scale = {float(factor):g}. For one in {unit}, add scale = 1."
        )
