"""`ldfenv scenarios`."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ldfenv
from ldfenv.cli.arguments import check_outputs
from ldfenv.cli.terminal import AsJson, Output, note
from ldfenv.reports.tables import Table
from ldfenv.support.errors import InputError
from ldfenv.support.text import number


def scenarios(
    names: Annotated[
        list[str] | None, Argument(metavar="[SCENARIO]...", help="Names, scenario files or traces to check and list.")
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="Save the one scenario named as a scenario file.")] = None,
    json: AsJson = False,
) -> Output:
    """List the built-in scenarios, or check files and show what was read from their traces."""
    from ldfenv.scenarios.catalogue import built_in_path

    if out is not None and len(names or ()) != 1:
        raise InputError("--out saves one scenario; name it")
    check_outputs(None, out)
    listed, rows, columns = [], [], []
    for name in names or ldfenv.BUILT_IN:
        found, read = _open(name)
        record: dict[str, Any] = {"name": name}
        if found is not None:
            record = {"name": found.name, "users": found.system.names, "requirements": found.requirements}
            record |= {"fingerprint": found.fingerprint, "description": found.description}
            record |= {} if names else {"id": f"ldfenv/{found.name}-v0", "file": str(built_in_path(found.name))}
            rows.append([found.name, found.description, f"{found.n_users:,}"])
        listed.append(record | {"traces": read})
        columns += read
    if out is not None:
        ldfenv.save_scenario(found or name, out)
        note(f"Wrote {out}.")
    tables = [Table("Scenarios", ["name", "system", "users"], rows, words=2), *_trace_tables(columns)]
    return Output(lambda: listed, lambda: [table for table in tables if table.rows])


def _open(name: str) -> tuple[Any, list[dict[str, Any]]]:
    from ldfenv.scenarios.catalogue import built_in_name
    from ldfenv.scenarios.loader import read_scenario
    from ldfenv.traces import Sheet, is_trace_file

    if built_in_name(name) or not os.path.isfile(path := os.path.expanduser(name)):
        return ldfenv.load_scenario(name), []
    found, columns = (None, Sheet(path).numeric_columns()) if is_trace_file(Path(path)) else read_scenario(Path(path))
    return found, [column.to_dict() for column in columns]


def _trace_tables(columns: list[dict[str, Any]]) -> list[Table]:
    read = [
        [
            c["file"],
            c["column"],
            c["unit"] or "",
            f"{c['rows']:,}",
            f"{c['mean']:.6g}",
            f"{c['greatest']:.6g}",
            number(c["lag_1"], 3),
            f"{c['left_out_count']:,}",
        ]
        for c in columns
    ]
    lines = {
        (c["file"], f"{line['line']:,}", line["reason"], line["text"]): None for c in columns for line in c["left_out"]
    }
    header = ["file", "column", "unit", "rows", "mean", "greatest", "lag-1 correlation", "lines left out"]
    return [
        Table("Traces, as read and before any scale", header, read, words=3),
        Table("The first lines left out for each reason", ["file", "line", "reason", "text"], list(lines), words=4),
    ]
