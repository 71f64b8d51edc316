"""`ldfenv scenarios`."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from rich.console import RenderableType
from typer import Argument, Option

import ldfenv
from ldfenv.cli.arguments import (
    Comments,
    Decimal,
    Delimiter,
    Encoding,
    Footer,
    Header,
    Missing,
    Rows,
    SheetName,
    Skip,
    Where,
    check_outputs,
    conditions_in,
    name_or_position,
)
from ldfenv.cli.terminal import AsJson, Output, note
from ldfenv.reports.tables import Table
from ldfenv.support.display.text import number
from ldfenv.support.errors import InputError

_MOST_SHOWN = 100  # columns in the tables; the JSON has them all
_KEYS_AS_OPTIONS = "Here each key is an option, as in --skip 3, --where thread=0 or --no-header."


def scenarios(
    names: Annotated[
        list[str] | None, Argument(metavar="[SCENARIO]...", help="Names, scenario files or traces to check and list.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Save the one scenario named as a scenario file.")] = None,
    json: AsJson = False,
    column: Annotated[str | None, Option(help="A trace's column, by name or position. Default: each.")] = None,
    where: Where = None,
    unit: Annotated[str | None, Option(help="Convert to this unit, such as ms or kbit.")] = None,
    scale: Annotated[float | None, Option(help="Multiply the values.")] = None,
    missing: Missing = None,
    sheet: SheetName = None,
    encoding: Encoding = None,
    delimiter: Delimiter = None,
    decimal: Decimal = None,
    header: Header = None,
    comments: Comments = None,
    skip: Skip = None,
    footer: Footer = None,
    joint: Annotated[bool | None, Option(help="Check that the columns share their rows.")] = None,
    order: Annotated[str | None, Option(metavar="random|recorded", help="Changes no figure shown here.")] = None,
    rows: Rows = None,
) -> Output:
    """List the built-in scenarios, or check files and show what was read from them and their traces.

    The options from --column on are the keys of a trace, for a data file that is named by itself.
    """
    from ldfenv.reports.scenario_tables import scenario_pieces
    from ldfenv.scenarios.catalogue import built_in_path

    given = {
        "column": name_or_position(column),
        "where": conditions_in(where) if where else None,
        "rows": rows,
        "unit": unit,
        "scale": scale,
        "missing": missing,
        "sheet": name_or_position(sheet),
        "encoding": encoding,
        "delimiter": "\t" if delimiter == r"\t" else delimiter,
        "decimal": decimal,
        "header": header,
        "comments": comments,
        "skip": skip,
        "footer": footer,
        "joint": joint,
        "order": order,
    }
    keys = {key: value for key, value in given.items() if value is not None}
    if out is not None and len(names or ()) != 1:
        raise InputError("--out saves one scenario; name it")
    check_outputs(None, out)
    listed = []
    scenario_rows = []
    in_detail = []
    for name in names or ldfenv.BUILT_IN:
        found, columns = _open(name, keys, None if json else 2 * _MOST_SHOWN)
        record: dict[str, Any] = {"name": name}
        if found is not None:
            record = {"name": found.name, "users": found.system.names, "requirements": found.requirements}
            record |= {"fingerprint": found.fingerprint, "description": found.description}
            record |= {} if names else {"id": f"ldfenv/{found.name}-v0", "file": str(built_in_path(found.name))}
            scenario_rows.append([found.name, found.description, f"{found.n_users:,}"])
            in_detail += [found] if names else []
        listed.append(record | {"traces": [column.to_dict() for column in columns]})
    if out is not None:
        ldfenv.save_scenario(found or name, out)
        note(f"Wrote {out}.")
    traces = _trace_tables([column for record in listed for column in record["traces"]], scale)

    def shown() -> Iterator[RenderableType]:
        if scenario_rows:
            yield Table("Scenarios", ["name", "system", "users"], scenario_rows, words=2)
        for scenario in in_detail:
            yield from scenario_pieces(scenario)
        yield from (table for table in traces if table.rows)

    return Output(lambda: listed, shown)


def _open(name: str, keys: dict[str, Any], most: int | None) -> tuple[Any, list[Any]]:
    """The scenario, unless this is a data file, and the columns that were read."""
    from ldfenv.scenarios.catalogue import built_in_name
    from ldfenv.scenarios.loader import read_scenario
    from ldfenv.traces import is_trace_file

    path = os.path.expanduser(name)
    is_file = not built_in_name(name) and os.path.isfile(path)
    if is_file and is_trace_file(path):
        return None, _read_trace(path, keys, most)
    opened = read_scenario(Path(path)) if is_file else (ldfenv.load_scenario(name), [])
    if keys:
        raise InputError(f"--{next(iter(keys))} is for a data file, but {name} is a scenario, which has its own keys")
    return opened


def _read_trace(path: str, keys: dict[str, Any], most: int | None) -> list[Any]:
    from ldfenv.support.storage.documents import validate
    from ldfenv.traces import Sheet, Trace

    trace = validate(Trace, {"file": path} | keys, path)
    try:
        sheet = Sheet(path, trace)
        columns = sheet.numeric_columns(most) if trace.column is None else [_column_or_dates(sheet, trace)]
    except InputError as error:
        if " = " not in str(error):
            raise
        raise type(error)(f"{error}\n{_KEYS_AS_OPTIONS}") from None
    return [replace(column, values=column.values * trace.scale) for column in columns] if "scale" in keys else columns


def _column_or_dates(sheet: Any, trace: Any) -> Any:
    try:
        return sheet.column(trace)
    except InputError:
        if not sheet.has_dates(trace.column):
            raise
        return sheet.instants(trace)


def _trace_tables(columns: list[dict[str, Any]], scale: float | None) -> list[Table]:
    title = "Traces, as read and before any scale" if scale is None else f"Traces, as read and times {scale:g}"
    if len(columns) > _MOST_SHOWN:
        title += f": the first {_MOST_SHOWN} columns. Give --column for another, or --json for all"
    figures = []
    accounts = []
    left_out: dict[tuple[str, ...], None] = {}
    for column in columns[:_MOST_SHOWN]:
        place = [column["file"], column["column"]]
        spread = [f"{column['mean']:.6g}", f"{column['greatest']:.6g}", number(column["lag_1"], 3)]
        name = f"gaps in {column['column']}" if "first_instant" in column else column["column"]
        figures.append(
            [
                column["file"],
                name,
                column["unit"] or "",
                f"{column['rows']:,}",
                *spread,
                f"{column['left_out_count']:,}",
            ]
        )
        uses = " + ".join(f"{count:,} {reason}" for reason, count in column["account"].items())
        accounts.append([*place, f"{column['lines']:,} = {uses}"])
        for line in column["left_out"]:
            left_out[column["file"], f"{line['line']:,}", line["reason"], line["text"]] = None
    header = ["file", "column", "unit", "rows", "mean", "greatest", "lag-1 correlation", "lines left out"]
    return [
        Table(title, header, figures, words=3),
        Table("What became of every line", ["file", "column", "lines"], accounts, words=3),
        Table("The first lines left out for each reason", ["file", "line", "reason", "text"], list(left_out), words=4),
    ]
