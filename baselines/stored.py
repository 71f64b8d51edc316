"""The tables that take long to measure. A script stores its own in `measured/`, and the manual's pages show them."""

import csv
import io
from pathlib import Path

from ldfenv.support.display.text import with_margin
from ldfenv.support.storage.files import write_atomically

FOLDER = Path(__file__).with_name("measured")


def store(name, header, rows, *, whole=True):
    """Print each row as it comes, and then keep the table. One that is not `whole`, as from a trial, is not kept."""
    table = [header]
    print(*header, sep=" | ")
    for row in rows:
        table.append(row)
        print(*row, sep=" | ", flush=True)
    if whole:
        csv.writer(text := io.StringIO(), lineterminator="\n").writerows(table)
        write_atomically(FOLDER / f"{name}.csv", text.getvalue())
        print(f"Stored {name}.csv. To put it on its page, run: make tables")


def stored_tables():
    """By name, each as its header and then its rows."""
    return {path.stem: list(csv.reader(path.read_text("utf-8").splitlines())) for path in FOLDER.glob("*.csv")}


def deficit_cell(evaluation):
    mean, verdict = evaluation.mean_total_deficit, evaluation.stability.verdict
    figure = with_margin(mean.value, mean.high, 3)
    return {"stable": figure, "inconclusive": f"{figure}, inconclusive", "unstable": "unstable"}[verdict]
