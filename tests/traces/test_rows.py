"""The key `rows`, which picks a range of a trace."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import ldfenv
from ldfenv import InputError
from ldfenv.cli import app
from ldfenv.traces import Sheet, Trace

TIMES = "Decoder\nthread,time\n0,11\n1,12\n# restarted\n0,13\n1,\n\n0,15\n1,16\n"


@given(st.lists(st.integers(0, 999), min_size=4, max_size=30), st.data())
def test_two_ranges_that_meet_hold_every_row_once_and_account_for_every_line(read, values, data):
    cut, text = data.draw(st.integers(1, len(values) - 1)), "time\n" + "".join(f"{value}\n" for value in values)
    first, second = (read(text, rows=rows, footer=0) for rows in ([1, cut], [cut + 1, len(values)]))
    assert (first.values.tolist(), second.values.tolist()) == (values[:cut], values[cut:])
    assert first.account == {"value": cut, "header": 1, "outside rows": len(values) - cut}


@pytest.mark.parametrize(
    ("keys", "values"),
    [
        ({"rows": [2, 5], "missing": "skip"}, [12, 13, 15]),  # a gap is a row, but a title, comment or blank is not
        ({"rows": [2, 5], "missing": "zero"}, [12, 13, 0, 15]),
        ({"rows": [2, 3], "where": {"thread": 0}}, [13, 15]),
    ],
)
def test_rows_are_counted_among_those_that_are_chosen(read, keys, values):
    assert read(TIMES, "time", **keys).values.tolist() == values


def test_a_range_takes_its_decimal_mark_from_the_whole_column(read):
    assert read("run;time\n1;1,250\n2;2,500\n3;3,5\n", "time", rows=[1, 2]).values.tolist() == [1.25, 2.5]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("[1, 7]", "has 6 rows, and the range in .rows. goes past its end"),
        ("[4, 4]", "no values that are not left out"),
        *(
            (rows, "the first row and the last, counted from 1")
            for rows in ("[0, 2]", "[3, 2]", "3", "[1.0, 2]", '"1-2"')
        ),
    ],
)
def test_a_range_that_makes_no_sense_is_refused(write, rows, message):
    write("t.csv", TIMES)
    trace = f'{{ distribution = "trace", file = "t.csv", column = "time", missing = "skip", rows = {rows} }}'
    with pytest.raises(InputError, match=message):
        ldfenv.load_scenario(
            write("s.toml", f'period = 20\n[[users]]\nname = "a"\nrequirement = 0.5\nworkload = {trace}')
        )


def test_joint_columns_need_the_same_range(write):
    write("t.csv", "a,b\n1,5\n2,6\n3,7\n4,9\n")
    user = '[[users]]\nname = "{0}"\nrequirement = 0.5\nworkload = {{ distribution = "trace", file = "t.csv", '
    user += 'column = "{0}", joint = true, order = "recorded", rows = {1} }}\n'
    scenario = ldfenv.load_scenario(
        write("s.toml", "period = 9\n" + user.format("a", [2, 3]) + user.format("b", [2, 3]))
    )
    assert [law.values.tolist() for law in scenario.system.sampler.laws] == [[2, 3], [6, 7]]
    with pytest.raises(InputError, match="same rows as the other joint columns"):
        ldfenv.load_scenario(write("s.toml", "period = 9\n" + user.format("a", [1, 2]) + user.format("b", [2, 3])))


def test_joint_columns_that_are_chosen_by_where_need_it_too(write):
    sheet = Sheet(write("t.csv", "run,a,b\n" + "0,1,2\n0,3,4\n" * 2))
    keys = {"file": "t.csv", "joint": True, "where": {"run": 0}}
    sheet.column(Trace(column="a", rows=[1, 2], **keys))
    with pytest.raises(InputError, match="same rows as the other joint columns"):
        sheet.column(Trace(column="b", rows=[3, 4], **keys))


def test_a_range_cannot_run_into_the_empty_end_of_a_short_column(read):
    with pytest.raises(InputError, match="has 2 rows, and the range"):
        read("a,b\n1,5\n2,6\n3,\n4,\n", "b", rows=[2, 3])


def test_the_command_takes_a_range(write):
    done = CliRunner().invoke(
        app,
        [
            "scenarios",
            str(write("t.csv", TIMES)),
            *["--column", "time", "--missing", "skip", "--rows", "1", "3", "--json"],
        ],
    )
    [trace] = json.loads(done.stdout)[0]["traces"]
    assert (trace["column"], trace["rows"], trace["mean"]) == ("time (rows 1 to 3)", 3, 12)
