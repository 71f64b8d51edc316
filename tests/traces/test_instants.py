"""Recorded instants, as people log them."""

import datetime as dt
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ldfenv
from ldfenv.traces import Sheet, Trace


@pytest.fixture
def read(tmp_path):
    def read(text, **keys):
        (path := tmp_path / "log.csv").write_text(text)
        trace = Trace(file="log.csv", **keys)
        return Sheet(path, trace).instants(trace)

    return read


def log(*times, heading="time"):
    return f"{heading},tokens\n" + "".join(f"{time},{7 * row % 5}\n" for row, time in enumerate(times))


@pytest.mark.parametrize(
    "times",
    [
        ("2023-11-16T23:59:59", "2023-11-17T00:00:00.5"),
        ("2023-11-16 23:59:59.0000000", "2023-11-17 00:00:00.5000000"),
        ("2023-11-16T23:59:59Z", "2023-11-17T01:00:00.5+01:00"),
        ("2023-11-16 18:29:59-0530", "2023-11-17 00:00:00.500 UTC"),
        ("2023-11-17 08:59:59+09", "2023-11-16 16:00:00.5 -08:00"),
        ("20231116T235959Z", "20231117T000000.5Z"),
        ("2023/11/16 23:59:59", "2023/11/17 0:00:00.5"),
        ('"2023-11-16 23:59:59,000"', '"2023-11-17 00:00:00,500"'),
    ],
)
def test_dates_are_read_however_iso_8601_writes_them(read, times):
    column = read(log(*times), column="time", unit="ms")
    assert column.values.tolist() == [0, 1500]
    assert column.origin == 1000 * dt.datetime(2023, 11, 16, 23, 59, 59, tzinfo=dt.UTC).timestamp()


@settings(max_examples=30)
@given(st.lists(st.datetimes(dt.datetime(1990, 1, 1), dt.datetime(2090, 1, 1)), min_size=2, max_size=6), st.data())
def test_any_dates_in_any_zones_are_those_that_python_reads(tmp_path_factory, naive, data):
    zones = (dt.timezone(dt.timedelta(minutes=data.draw(st.integers(-720, 840)))) for _ in naive)
    times = [time.replace(tzinfo=zone) for time, zone in zip(naive, zones)]
    (path := tmp_path_factory.mktemp("log") / "log.csv").write_text(log(*(time.isoformat() for time in times)))
    found = Sheet(path).instants(Trace(file="log.csv", column="time", unit="s")).values
    assert found == pytest.approx([(time - min(times)).total_seconds() for time in times], abs=1e-6)


@pytest.mark.parametrize(
    ("heading", "times", "keys"),
    [
        ("time", ("2023-11-16 18:17:03.999999999", "2023-11-16 18:17:04.000000002"), {"unit": "ns"}),
        ("time_s", ("1700158623.999999999", "1700158624.000000002"), {"unit": "ns"}),
        ("time (ms)", ("1700158623999.999999", "1700158624000.000002"), {"unit": "ns"}),
        ("time_us", ("1700158623999999.999", "1700158624000000.002"), {"unit": "ns"}),
        ("time", ("1700158623999999999", "1700158624000000002"), {"scale": 1}),
    ],
)
def test_nanoseconds_survive_though_a_float_could_not_hold_them(read, heading, times, keys):
    assert read(log(*times, heading=heading), column=1, **keys).values == pytest.approx([0, 3], abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        "{}\n{}\n{}\n",
        "time\n{}\n{}\n{}\n",
        "# a log\ntime,user\n{},chat\n{},code\n\n{},chat\n",
        'time,user\n# restarted\n{},"two\nlines"\n{},b\n{},c\n',
        "Exported,2023-11-20 09:00:00\ntime,user\n{},a\n{},b\n{},c\n",
        "| time | user |\n|:---|:---|\n| {} | a |\n| {} | b |\n| {} | c |\n",
        "{} INFO served\n{} INFO served\n{} WARNING slow\n",
        "[{}] chat 480\n[{}] code 7\n[{}] chat 31\n",
        "time;user\r\n{};chat\r\n{};code\r\n{};chat\r\n",
    ],
)
def test_a_log_may_be_laid_out_in_any_way_and_needs_no_column_of_numbers(read, text):
    times = "2023-11-16 18:17:03.25", "2023-11-16 18:17:04", "2023-11-16 18:17:04"
    column = "time" if "time" in text else 1
    assert read(text.format(*times), column=column, unit="s").values.tolist() == [0, 0.75, 0.75]


def test_a_comma_after_the_seconds_is_a_fraction_or_a_delimiter_and_is_never_guessed(read):
    stamps = "2023-11-16 18:17:03,100{0}\n2023-11-16 18:17:03,900{0}\n2023-11-16 18:17:04,250{0}\n"
    as_fraction, as_column = pytest.approx([0, 0.8, 1.15]), [0, 0, 1]
    assert read(stamps.format(" - app - INFO - served"), column=1, unit="s").values == as_fraction
    assert read("time,tokens\n" + stamps.format(""), column=1, unit="s").values.tolist() == as_column
    with pytest.raises(ldfenv.InputError, match="could be"):
        read("2023-11-16 18:17:03,5 chat 480\n2023-11-16 18:17:03,75 code 7\n", column=1, unit="s")
    for rest in ("", ",INFO"):
        with pytest.raises(
            ldfenv.InputError, match=r"could be (its fraction or another column|one number or two columns)"
        ):
            read(stamps.format(rest), column=1, unit="s")
        assert read(stamps.format(rest), column=1, unit="s", decimal=",").values == as_fraction
        assert read(stamps.format(rest), column=1, unit="s", delimiter=",").values.tolist() == as_column


def test_a_clock_of_twelve_hours_is_refused_also_where_spaces_part_the_columns(read):
    with pytest.raises(ldfenv.InputError, match="a clock of 12 hours"):
        read("2023-11-16 11:59:00 AM 5\n2023-11-16 01:00:00 PM 7\n", column=1, unit="s")


def test_unix_time_that_may_need_a_scale_draws_a_warning_until_it_has_one(read):
    with pytest.warns(UserWarning, match=r"seems to be Unix time in ms.*add scale = 0.001"):
        read(log(1700158623999, 1700158624000), column=1)
    with warnings.catch_warnings(action="error"):
        read(log(1700158623999, 1700158624000), column=1, scale=1)


def test_parquet_and_workbooks_hold_dates_too(tmp_path):
    times = pd.to_datetime(["2023-11-16 23:59:58.5", "2023-11-17 00:00:00.0", "2023-11-17 00:00:01.25"]).as_unit("ns")
    frame = pd.DataFrame(
        {"naive": times, "zoned": times.tz_localize("Asia/Tokyo"), "unix_ns": np.add(times.asi8, [0, 1, 0])}
    )
    frame.to_parquet(tmp_path / "log.parquet")
    book = openpyxl.Workbook()
    for row in [("naive", "tokens"), *((time, 5) for time in times.to_pydatetime())]:
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    for file, column in [("log.xlsx", "naive"), *(("log.parquet", column) for column in frame)]:
        with warnings.catch_warnings(action="ignore"):  # a workbook leaves out the time at midnight
            found = Sheet(tmp_path / file).instants(Trace(file=file, column=column, unit="s")).values
        assert found == pytest.approx([0, 1.5 + 1e-9 * (column == "unix_ns"), 2.75], abs=1e-12)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (("01/02/2024 10:00:00", "01/02/2024 10:00:01"), "line 2: .* is ambiguous, since the day or the month"),
        (("16.11.23 10:00", "16.11.23 10:01"), "line 2: .* is ambiguous, since the day or the month"),
        (("2024-01-02 10:00 CST", "2024-01-02 10:01 CST"), 'line 2: .* "CST" may name several time zones'),
        (("2024-01-02 10:00Z", "2024-01-02 10:01"), "line 3: .* has no time zone, but line 2 has one"),
        (("2024-01-02 10:00 AM", "2024-01-02 10:01 PM"), "line 2: .* a clock of 12 hours"),
        (("2024-01-02 10:00", "2024-02-30 10:00"), "line 3: .* day out of range"),
        (("2024-01-02 10:00", "2024-13-01 10:00"), "line 3: .* month out of range"),
        (("2024-01-02", "2024-01-03"), "line 2: .* has no time of day"),
        (("10:00:01.5", "10:00:02"), "line 2: .* has no date"),
        (("Jan 2 10:00:01", "Jan 2 10:00:02"), "line 2: .* is not a date and time in ISO 8601"),
        (("2024-01-02 10:00", "", "2024-01-02 10:01"), 'line 3: .* is empty. Add missing = "skip" to'),
        (("2024-01-02 10:00", "soon", "2024-01-02 10:01"), 'line 3: .*"soon" is not a date'),
        (("20231116181759", "20231116181800"), "line 2: .* may be a date or a number"),
        (("2024-01-02 10:00+99:99", "2024-01-02 10:01Z"), "line 2: .* an offset that no time zone has"),
        (("1.70016E+12", "1.70016E+12"), "line 2: .* so the times were rounded"),
        (("1700158623999", "1700158624000"), "If it is Unix time in ms, as it seems, put scale = 0.001"),
    ],
)
def test_what_could_be_read_in_two_ways_or_none_is_refused_with_its_cause(read, times, message):
    with pytest.raises(ldfenv.InputError, match=message):
        read(log(*times), column="time", unit="s")


def test_dates_need_the_unit_of_the_scenario_and_a_column_must_be_named(read):
    text = log("2024-01-02 10:00", "2024-01-02 10:01")
    with pytest.raises(ldfenv.InputError, match=r'has dates, so add the unit .* unit = "s"'):
        read(text, column="time")
    with pytest.raises(ldfenv.InputError, match='Add column = one of "time", "tokens"'):
        read(text, unit="s")


LOG = """\
time,user,tokens
2024-01-02 10:00:00.5,chat,10
2024-01-02 10:00:04,code,20
2024-01-02 10:00:03,chat,30
2024-01-02 10:00:01,chat,40
2024-01-02 10:00:06,code,50
"""


def scenario_on(folder, arrivals="", work='where = { user = "NAME" }', text=LOG):
    (folder / "log.csv").write_text(text)
    user = f"""
        [[users]]
        name = "NAME"
        requirement = 0.5
        deadline = 1
        arrivals = {{ file = "log.csv", column = "time", unit = "s", where = {{ user = "NAME" }} {arrivals} }}
        workload = {{ distribution = "trace", file = "log.csv", column = "tokens", order = "recorded", {work} }}
    """
    (folder / "s.toml").write_text("".join(user.replace("NAME", name) for name in ("chat", "code")))
    return ldfenv.load_scenario(folder / "s.toml").system.users


@pytest.mark.parametrize("work", ['where = { user = "NAME" }', "scale = 1", "joint = true"])
def test_users_of_one_file_keep_their_own_rows_and_are_told_of_any_out_of_order(tmp_path, work):
    with pytest.warns(UserWarning, match=r"time \(user = chat\): 1 instant is out of order, by up to 2"):
        chat, code = scenario_on(tmp_path, ", joint = true", work)
    assert (chat.arrivals.instants.tolist(), chat.workload.values.tolist()) == ([0, 2.5, 0.5], [10, 30, 40])
    assert (code.arrivals.instants.tolist(), code.workload.values.tolist()) == ([3.5, 5.5], [20, 50])
    assert chat.arrivals.clock == code.arrivals.clock is not None


@pytest.mark.filterwarnings("ignore:.*out of order")
def test_users_of_one_file_are_not_parted_in_silence(tmp_path, recwarn):
    scenario_on(tmp_path, ", joint = false")
    assert not any("joint" in str(warning.message) for warning in recwarn)
    with pytest.warns(UserWarning, match="Add joint = true to their arrivals"):
        chat, _ = scenario_on(tmp_path)
    assert chat.arrivals.clock is None


@pytest.mark.filterwarnings("ignore:.*out of order")
def test_an_arrival_with_no_work_is_refused(tmp_path):
    with pytest.raises(
        ldfenv.InputError, match=r'user "chat", workload: .*line 4: it has an arrival, but gives no work'
    ):
        scenario_on(tmp_path, work='missing = "skip"', text=LOG.replace(",30", ","))


@pytest.mark.filterwarnings("ignore:.*(out of order|wraps round)")
def test_work_from_another_file_stays_with_its_row_when_the_instants_are_sorted(tmp_path):
    """The two long jobs come together, so one of the four fails."""
    (tmp_path / "times.csv").write_text("time\n0\n10\n1\n0.001\n")
    (tmp_path / "work.csv").write_text("work\n0.4\n0.01\n0.02\n0.41\n")
    (tmp_path / "s.toml").write_text(
        'period = 1\n[[users]]\nname = "a"\nrequirement = 0.5\ndeadline = 0.5\narrivals = { file = "times.csv" }\n'
        'workload = { distribution = "trace", file = "work.csv", order = "recorded" }'
    )
    assert ldfenv.evaluate(tmp_path / "s.toml", "edf", periods=2_000).failure_rate.value == pytest.approx([0.25], 0.01)


@pytest.mark.filterwarnings("ignore:.*out of order")
def test_a_log_with_spaces_between_its_columns_gives_its_work_too(tmp_path):
    chat, _ = scenario_on(tmp_path, ", joint = true", "scale = 1", LOG.replace(",", " "))
    assert chat.workload.values.tolist() == [10, 30, 40]


def test_dates_in_python_are_refused_with_the_way_to_numbers():
    with pytest.raises(ValueError, match="timedelta64"):
        ldfenv.systems.Arrivals(instants=np.array(["2024-01-02", "2024-01-03"], "datetime64[s]"))
