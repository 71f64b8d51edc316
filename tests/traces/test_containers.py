import bz2
import gzip
import io
import lzma
import pickle
import sys
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ldfenv.support.errors import InputError, LimitError, MissingExtraError
from ldfenv.traces import is_trace_file
from ldfenv.traces.formats import containers

CSV = b"run,ms\n1,4\n2,6\n3,5\n"
# Sheet "runs" has a title, run and ms, the values 4, 6, 5.5 and their total. In sheet "broken" the 6 is #DIV/0!.
XLS = Path(__file__).with_name("runs.xls").read_bytes()
VALUES = np.array([4.0, 6, 5])


def saved(save, *args, **keys):
    save(file := io.BytesIO(), *args, **keys)
    return file.getvalue()


def zipped(file, content):
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("t.csv", content)


def workbook(file, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)


def open_document(file, **sheets):
    def cell(value):
        if isinstance(value, str):
            kind = 'calcext:value-type="error"' if value.startswith("#") else ""
            text = 'office:string-value=""' if kind else ""
            start = f'<table:table-cell office:value-type="string" {text} {kind}>'
            return f"{start}<text:p>{value}</text:p></table:table-cell>"
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    tables = ""
    for name, rows in sheets.items():
        body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
        tables += f'<table:table table:name="{name}">{body}</table:table>'
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f"<office:spreadsheet>{tables}</office:spreadsheet>")


def parquet(file, **columns):
    pq.write_table(pa.table(columns), file)


FILES = {
    "gzip": (gzip.compress(CSV), "ms"),
    "bz2": (bz2.compress(CSV), "ms"),
    "xz": (lzma.compress(CSV), "ms"),
    "zip": (saved(zipped, CSV), "ms"),
    "npy": (saved(np.save, VALUES.astype(">i2")), None),
    "npy row": (saved(np.save, VALUES[None]), None),
    "npy table": (saved(np.save, np.array([[1, 2, 3], VALUES]).T), 2),
    "npy records": (saved(np.save, np.rec.fromarrays([[1, 2, 3], VALUES], names="run,ms")), "ms"),
    "npz": (saved(np.savez_compressed, seeds=[1, 2], ms=VALUES, rate=3), "ms"),
    "xlsx": (saved(workbook, data=[["May"], [], [None, "job", "ms"], *([None, "a", v] for v in VALUES)]), "ms"),
    "ods": (saved(open_document, data=[["job", "ms"], *(["a", value] for value in VALUES)]), "ms"),
    "parquet": (saved(parquet, job=["a", "b", "c"], ms=VALUES, __index_level_0__=[7, 8, 9]), None),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_file_is_known_by_its_content(read, kind):
    assert read(*FILES[kind]).values.tolist() == [4, 6, 5]


@pytest.mark.parametrize("kind", FILES)
def test_a_file_that_was_cut_short_is_refused(read, kind):
    content, column = FILES[kind]
    with pytest.raises(InputError, match="damaged"):
        read(content[:-5], column)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(np.save, np.array([4, None])), "pickled"),
        (pickle.dumps([4, 6]), "pickle"),
        (saved(np.save, np.array([4, np.nan, 5])), "row 2.* missing ="),
        (saved(np.save, np.ones((2, 2, 2))), r"shape \(2, 2, 2\)"),
        (saved(parquet, ms=[4, None, 5]), "row 2.* missing ="),
        (saved(workbook, a=[["ms"], [4], ["#N/A"], [5]]), "line 3.* error"),
        (saved(workbook, a=[["ms"], ["#N/A"], [4], [5]]), "line 2.* error"),
        (saved(workbook, a=[["job", "ms"], ["a", 4], ["b", "#DIV/0!"]]), "line 3.* error"),
        (saved(workbook, a=[["ms"], [4], ["=A2*2"], [5]]), "line 3.* error"),
        (saved(workbook, a=[[4]], b=[[5]]), "sheet ="),
        (bytes(range(256)), "not a text file"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_a_container_hides_is_named(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_sheet_is_chosen_by_name_or_position(read):
    content = saved(workbook, a=[[4]], b=[[1.234], [987]])
    assert read(content, sheet="B").values.tolist() == read(content, sheet=3).values.tolist() == [1.234, 987]


@pytest.mark.parametrize(
    "content",
    [
        saved(workbook, a=[["run", "ms"], [1, 4], [2, 6], [3, 5], [], ["Összesen", 15]]),
        saved(parquet, job=["a", "b", "c", "All"], ms=[4, 6, 5, 15]),
    ],
    ids=["xlsx", "parquet"],
)
def test_a_total_is_found_in_any_container(read, content):
    with pytest.warns(UserWarning, match="summary"):
        assert read(content, "ms").values.tolist() == [4, 6, 5]


ODS = saved(
    open_document,
    runs=[["Night run"], ["run", "ms"], [1, 4], [2, 6], [3, 5.5], ["Total", 15.5]],
    broken=[["run", "ms"], [1, 4], [2, "#DIV/0!"], [3, 5.5]],
)


@pytest.mark.parametrize("content", [XLS, ODS], ids=["xls", "ods"])
def test_older_and_open_workbooks_are_read_like_any_other(read, content):
    with pytest.raises(InputError, match='sheet = "runs"'):
        read(content, "ms")
    with pytest.warns(UserWarning, match="line 6.* summary"):
        assert read(content, "ms", sheet="runs").values.tolist() == [4, 6, 5.5]
    with pytest.raises(InputError, match=r"line 3.* error.* missing ="):
        read(content, "ms", sheet=2)
    assert read(content, "ms", sheet=2, missing="zero").values.tolist() == [4, 0, 5.5]
    with pytest.raises(InputError, match="damaged"):
        read(content[:600], "ms", sheet=1)


def test_durations_are_read_in_seconds(read):
    column = read(saved(np.save, np.array([4, 1500], "m8[ms]")))
    assert (column.values.tolist(), column.unit) == ([0.004, 1.5], "s")


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, lambda data: saved(zipped, data)])
def test_unpacking_stops_at_the_limit(read, monkeypatch, pack):
    monkeypatch.setattr(containers, "MAX_MEGABYTES", 1)
    with pytest.raises(LimitError, match="unpacks to more"):
        read(pack(b"4\n" * 600_000))


def test_parquet_without_its_extra_says_what_to_install(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(MissingExtraError, match=r"\[parquet]"):
        read(*FILES["parquet"])


def test_scenario_files_are_told_from_data(write, tmp_path):
    scenario = 'period = 9\n[[users]]\nname = "a"\n'
    assert all(is_trace_file(write(name, CSV)) for name in ("t.csv", "t"))
    others = [write("s.toml", "broken ["), write("s.txt", scenario), write("s", scenario.encode("utf-16"))]
    assert not any(map(is_trace_file, [*others, tmp_path, "Wireless"]))


def test_a_workbook_that_is_cut_anywhere_is_refused(read):
    """Before 0.11, python-calamine panics at most of these, with an exception that `except Exception` misses."""
    for length in range(512, len(XLS) - 200, 97):
        with pytest.raises(InputError, match="damaged"):
            read(XLS[:length], "ms", sheet=1)
