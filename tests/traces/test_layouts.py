"""Text files. In them ` / ` stands for a line break."""

import numpy as np
import pytest

from ldfenv import InputError
from ldfenv.traces import LeftOut, Sheet, Trace

pytestmark = pytest.mark.filterwarnings("error")


def lines(text):
    return text.replace(" / ", "\n") + "\n"


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("4 / 6 / 5", [None, 1]),
        ("ms / 4 ms / 6 ms / 5 ms", [None, "ms", 1]),
        ("response time / 4ms / 6ms / 5ms", [None, "response time"]),
        ("run,ms / 1,4 / # 2,950 / 3,6 / 4,5", ["ms", 2]),
        ("job,ms / a,4 / #b,950 / b,6 / c,5", [None, "ms", 2]),
        ("job,ms / #1,4 / #2,6 / #3,5", [None, "ms", 2]),
        ("# columns: run, ms / run,ms / 1,4 / 2,6 / 3,5", ["ms", 2]),
        ("run   ms / 1     4 / 2     6 / 3     5", ["ms", 2]),
        ("run time / 1 4 ms / 2 6 ms / 3 5 ms", ["time", 2]),
        ("run\tms / 1\t\t4 / 2\t\t6 / 3\t\t5", ["ms", 2]),
        ("run,time / ,(ms) / 1,4 / 2,6 / 3,5", ["time", 2]),
        ("Run 3 of 12, May 2024 /  / run;ms / 1;4,0 / 2;6,0 / 3;5,0", ["ms", 2]),
        ("| job | ms | / |---|---:| / | a | 4 | / | b | 6 | / | c | 5 |", [None, "ms"]),
        ("% n | type | size (Bytes) / % X is unused / 0 I 4 / 1 P 6 / 2 P 5", ["size (Bytes)", 3]),
        ("at,ms / 2023-11-16 18:17:03,4 / 2023-11-16 18:17:04,6 / 2023-11-16 18:17:05,5", [None, "ms"]),
        ("2023-11-16 18:17:03,4 / 2023-11-16 18:17:04,6 / 2023-11-16 18:17:05,5", [None, 2]),
        ("1,4 / 2,6 / 3,5", [2]),
        ("path,ms,n / a,4,1 / //host/b,6,NA / c,5,2", ["ms"]),
        ("note\tjob\tms / x\ta\t4 / \t#b\t6 / y\tc\t5", ["ms"]),
        ("op,ms / get,4 / put,6 / all,5", ["ms"]),
        ("Measured in May, by night / ms / 4,0 / 6,0 / 5,0", [None, 1]),
        ("Measured in May, by night / 4,0|7 / 6,0|8 / 5,0|9", [1]),
        ("ms / \uff14 / \u0666 / 5", [None]),
        ("####### / # night run / ####### / 4 / 6 / 5", [None]),
        ("run,ms / 1,4 / ####### / 2,6 / ## 3,950 / 4,5", ["ms"]),
        ("ms;note / 4,0; / 6,0; / 5,0;", ["ms", 1]),
        ("#frames,n / 4,1 / 6,1 / 5,1", ["#frames", "frames"]),
        ("4 # cold / 6 / 5", [None]),
        # pandas
        (",0 / 0,4 / 1,6 / 2,5", [None, "0", 2]),
        (",0,1 / a,1,4 / b,1,6 / c,1,5", ["1", 3]),
        (",0,1 / 0,4,x / 1,6, / 2,5,", ["0"]),
        ("run,0 / 0,4 / 1,6 / 2,5", ["0", 2]),
        (",ms,ms / ,low,high / run,, / 0,1,4 / 1,1,6 / 2,1,5", ["high", "ms high", 3]),
        (",run,ms,ms / ,,low,high / 0,1,1,4 / 1,2,1,6 / 2,3,1,5", ["ms high", 4]),
        (",a,b / ,low,low / 0,1,4 / 1,1,6 / 2,1,5", ["b low", 3]),
        ("   run  ms / 0    7   4 / 1    8   6 / 2    9   5", ["ms", 3]),
        ("   run id  time (ms) / 0       7        4.0 / 1       8        6.0 / 2       9        5.0", ["time (ms)"]),
        ("     ms / run     / 1     4 / 2     6 / 3     5", ["ms", 2]),
        ("       job  ms / 0  big one   4 / 1    small   6 / 2    small   5", ["ms"]),
        ("   ms user id / 0   4      u1 / 1   6      u2 / 2   5      u3", ["ms", 2]),
        # NumPy
        ("4.000000000000000000e+00 / 6.000000000000000000e+00 / 5.000000000000000000e+00", [None]),
        ("# run ms / 1.0e+00 4.0e+00 / 2.0e+00 6.0e+00 / 3.0e+00 5.0e+00", ["ms", 2]),
        ("# run,ms / 1 4 / 2 6 / 3 5", ["ms", 2]),
        # R
        ('"","ms" / "1",4 / "2",6 / "3",5', [None, "ms", 2]),
        ('"";"ms" / "1";4,0 / "2";6 / "3";5', [None, "ms", 2]),
        ('"ms" "n" / "1" 4 7 / "2" 6 8 / "3" 5 9', ["ms", 2]),
        ('"x" / "1" 4 / "2" 6 / "3" 5', [None, "x"]),
        ('"ms","n" / "a",4,7 / "b",6,8 / "c",5,9', ["ms", 2]),
        ('"x" / "1",4 / "2",6 / "3",5', [None, "x"]),
        ("ms\tn / 1\t4\t7 / 2\t6\t8 / 3\t5\t9", ["ms", 2]),
        # ffprobe
        ("4, /  / 6 / 5", [None]),
        ("4| /  / 6 / 5", [None, 1]),
        ("4| / 6| / 5|", [None, 1]),
        ("4|I| / H.26[45] User Data Unregistered SEI message| / 6|P / 5|B", [None, 1]),
        ("4,H.26[45] User Data Unregistered SEI message / 6 / 5", [None, 1]),
        ("4,I, / H.26[45] User Data Unregistered SEI message / 6,B / 5,B", [None, 1]),
        ("frame,4,I,side_data,H.26[45] User Data /  / frame,6,P / side_data,7 / frame,5,B", [None, 2]),
        ("packet,4 / packet,6 / packet,5 / format,950", [None, 2]),
        ("frame|pkt_size=4|pict_type=I / frame|pkt_size=6|pict_type=P / frame|pkt_size=5|", [None, "pkt_size"]),
        ("size=4 / size=6 / size=5", [None, "size"]),
        ("[PACKET] / size=4 / [/PACKET] / size=6 / size=5 / [FORMAT] / size=950 / [/FORMAT]", [None, "size"]),
        ("[FRAME] / 4 / [/FRAME] / [FRAME] / 6 / [/FRAME] / [FRAME] / 5 / [/FRAME]", [None]),
        ('frames.frame.0.size="4" / frames.frame.1.size="6" / frames.frame.2.size="5"', [None, "size"]),
        ("t1=9 t2=4 / t1=9 t2=6 / t1=9 t2=5", ["t2"]),
        # perf
        (
            "# started on Monday /  /      0.100274597,4.00,msec,task-clock,1255123,100.00,0.013,CPUs utilized"
            " /      0.200694459,6.00,msec,task-clock,5,100.00,, /     10.353305439,5.00,msec,task-clock,69,100.00,,",
            ["counts", 2],
        ),
        (
            "#           time             counts unit events /      0.100223911      4      page-faults  #  7.6 K/sec"
            " /      0.200627339      6      page-faults   /      0.251911100      5      page-faults  #  0.0 /sec",
            ["counts", 2],
        ),
        (
            "  python3  4534   334.325923:     4 cpu-clock:      7f06e93c862a amd+0xa (/lib/ld.so.2)"
            " /  Worker 1  4535   334.326177:     6 cpu-clock:  401136 f(int, int) (/a) / \t  7f06e9 main+0x1 (/a)"
            " /   python3  4534   334.326444:     5 cpu-clock:  ffffffff815e6430 [unknown] ([kernel])",
            ["period", 4],
        ),
        # cyclictest
        (
            "# /dev/cpu_dma_latency set to 0us / Max CPUs = 2 / Thread 0 Interval: 1000 /        0:       0:       4"
            " /        0:       1:       6 /        0:10000000:       5",
            ["latency", 3],
        ),
    ],
)
def test_everyday_files_give_the_clean_values(read, text, columns):
    for column in columns:
        assert read(lines(text), column).values.tolist() == [4, 6, 5], column


@pytest.mark.parametrize(
    "text",
    [
        *(f"run,ms / 1,4 / 2,6 / 3,5 / {row}" for row in (",15", "All,15", "Total (ms),15", "Mittelwert,5", "합계,15")),
        "run,ms / 1,4 / 2,6 / 3,5 / count,3 / mean,5 / std,1 / min,4 / 25%,4.5 / 50%,5 / 75%,5.5 / max,6",
        "run;ms / 1;4 / 2;6 / 3;5 / ; / Mittelwert;5,00 / Max;6",
        "job,ms / a,4 / b,6 / c,5 / Gesamtergebnis,15",
        "job,ms / a,4 / a,6 / a,5 / Yhteensä,15",
        "job,ms / a,4 / b,6 / c,5 / Sum,15 / Max,6",
        "job,ms / a,4 / b,6 / c,5 / mean,5 / 25%,4.5 / 50%,5 / 75%,5.5",
        "job,ms / Total,15 / a,4 / b,6 / c,5",
        "job,ms / a,4 / a,6 / a Total,10 / b,5 / b Total,5 / Grand Total,15",
        "run,ms / 1,4 / 2,6 / Zwischensumme,10 / 3,5 / Summe,15",
        "day,ms / 2024-01-01,4 / 2024-01-02,6 / 2024-01-03,5 / Toplam,15",
        "job,ms / a,4 / b,6 / Sum,10 / Mean,5 / c,5 / Sum,5 / Mean,5",
        "run,ms / 1,4 / 2,6 / run,ms / 3,5",
        "run,ms / 1,4 / 2,6 / 3,5 /  / Exported by a tool",
        "ms / 4 / 6 / 5 / Total: 15",
        "Rate,1000 / Depth,8 /  / job,ms / a,4 / b,6 / c,5",
        "Rate,1000 / job,ms / a,4 / b,6 / c,5",
        "Rate,1000 / tags,ms / a;1,4 / b;2,6 / c;3,5",
    ],
)
def test_lines_that_might_have_been_data_are_left_out_with_a_warning(read, text):
    with pytest.warns(UserWarning, match=r"t\.dat, line \d+: .* was left out"):
        column = read(lines(text), "ms")
    assert column.values.tolist() == [4, 6, 5]
    assert column.left_out_count == len([line for line in text.split(" / ") if line.strip(" ;")]) - 4


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("run,ms / 1,4 / 2,6 / 3,5 / 4,15", [4, 6, 5, 15]),
        ("run,ms / 1,4 / 2,6 / 3,5 / ,7", [4, 6, 5, 7]),
        ("job,ms / a,4 / b,6 / c,5 / d,5", [4, 6, 5, 5]),
        ("ms,threads,proto / 4,1,HTTP2 / 6,1,HTTP2 / 5,1,HTTP2 / 950,1,", [4, 6, 5, 950]),
        ("ms,threads,proto" + " / 4,1,HTTP2" * 48 + " / 950,1," * 12, [4] * 48 + [950] * 12),
        ("proto,threads,ms / HTTP2,1,4 / HTTP2,1,6 / HTTP2,1,5 / ,1,950", [4, 6, 5, 950]),
        ("name,ms / Anna,4 / Max,4" + " / Eva,5" * 20, [4, 4] + [5] * 20),
        ("scope,ms / one,4 / overall,6 / overall,5 / overall,9", [4, 6, 5, 9]),
        ("type,ms / text,4 / image,6 / media,9", [4, 6, 9]),
        ("load,ms / 5%,4 / 50%,6 / 95%,5", [4, 6, 5]),
        ("ms / 4 / 6 / 5 / 5", [4, 6, 5, 5]),
        ("op,ms" + " / sum,1 / sort,2" * 10, [1, 2] * 10),
        ("ms / 1.234 / 0.987 / 12", [1.234, 0.987, 12]),
        ("ms / 1.234 / 2.045", [1.234, 2.045]),
        ("ms / 1.234 / 987 / 2.5", [1.234, 987, 2.5]),
        ("ms / 1.234 / 987 / 1.002.045", [1234, 987, 1002045]),
        ("n;ms / 0,5;1,234", [1.234]),
        ("ms / 1 200 / 987", [1200, 987]),
    ],
)
def test_what_only_resembles_a_summary_or_thousands_is_read(read, text, values):
    assert read(lines(text), "ms").values.tolist() == values


@pytest.mark.parametrize(
    ("text", "column", "message", "keys", "values"),
    [
        ("ms / 1.234 / 987 / 2.045", "ms", "line 2.* decimal =", {"decimal": ","}, [1234, 987, 2045]),
        ("ms,run / 4,1 / #N/A,2 / 5,3", "ms", 'line 3.*"#N/A".* missing =', {"missing": "skip"}, [4, 5]),
        ("ms;run / #WERT!;1 / 5;3", 1, "line 2.* missing =", {"missing": "zero"}, [0, 5]),
        ("NA / 4 / 5", None, "line 1.* missing =", {"missing": "skip"}, [4, 5]),
        ('ms / 4 / "" / 5', None, "line 3.* empty", {"missing": "skip"}, [4, 5]),
        ("ms / 4 ms / 900 µs / 1 s", "ms", "line 3.* unit =", {"unit": "ms"}, [4, 0.9, 1000]),
        ("t,unit / 4,ms / 900,us", "t", "line 3.* unit =", {"unit": "us"}, [4000, 900]),
        ("1 4 ms / 2 900 us", 2, "line 2.* unit =", {"unit": "ms"}, [4, 0.9]),
        ("ms / 4 / 6 / 5 / 15", "ms", "line 5.* footer = 1", {"footer": 1}, [4, 6, 5]),
        ("ms / 4 / 6 / 5 / 15", "ms", "footer = 0", {"footer": 0}, [4, 6, 5, 15]),
        ("ms / 4 / 6 / 6 / 5.333333", "ms", "line 5.* footer = 1", {"footer": 1}, [4, 6, 6]),
        ("run,ms / 1,4 / 2,6 / 3,5 / Hajonta,77", "ms", "line 5.* footer = 1", {"footer": 1}, [4, 6, 5]),
        ("run;ms / 1;4 / 2;6 / 3;5 / ; / Keskiarvo;5,00 / Suurin;6", "ms", "footer = 2", {"footer": 2}, [4, 6, 5]),
        ("job,ms / a,4 / b,6 / c,5 / All,6", "ms", "line 5.* footer = 1", {"footer": 1}, [4, 6, 5]),
        ("ms,kB / 4,7 / 6,2 / 5,9 / 15,18", "ms", "line 5.* footer = 1", {"footer": 1}, [4, 6, 5]),
        ("name,ms / Anna,4 / Ben,6 / Eva,5 / Max,6", None, "line 5.* footer = 0", {"footer": 0}, [4, 6, 5, 6]),
        ("run,ms / 1,4 / 2,6 / 3,5 / Max,6", "ms", "line 5.* footer = 1", {"footer": 1}, [4, 6, 5]),
        ("op,ms / add,4 / mul,4 / mean,4", "ms", "line 4.* footer = 0", {"footer": 0}, [4, 4, 4]),
        ("Rate,1000 / Depth,8 /  / job,ms / a,4 / b,6", 2, "line 4.* skip = 3", {"skip": 3}, [4, 6]),
        ("run,ms / 1,4 / 2,6 / 3,5 / ,5", "ms", "line 5.* footer = 0", {"footer": 0}, [4, 6, 5, 5]),
        ("job,n,ms / a,1,4 / b,1,6 / Total,2,950", "ms", "line 4.* footer = 0", {"footer": 0}, [4, 6, 950]),
        ("job,ms / a,4 / b,6 / Total,10 / Spread,2", "ms", "line 4.* footer = 2", {"footer": 2}, [4, 6]),
        ("ms / 4 / ##### / 5", "ms", 'line 3.*"#####".* missing =', {"missing": "zero"}, [4, 0, 5]),
        ("## / 4 / 5", None, 'line 1.*"##".* missing =', {"missing": "zero"}, [0, 4, 5]),
        ("4 / ##### / 5", None, "line 2", {"comments": True}, [4, 5]),
        ("run;ms / 1;4 / 2;### / ###;5", "ms", "line 3.* missing =", {"missing": "zero"}, [4, 0, 5]),
        ("ms,run / 4,1 / ###,2 / 5,3", "ms", "line 3.* missing =", {"missing": "zero"}, [4, 0, 5]),
        ("run\t\tms\tkB / 1\t4\t7 / 2\t6\t8", "ms", 'line 2.* delimiter = " "', {"delimiter": " "}, [4, 6]),
        ("run\t\tms\tkB / 1\t4\t7\t / 2\t6\t8\t", "ms", 'delimiter = " "', {"delimiter": " "}, [4, 6]),
        ("\trun\tms\tkB / 1\t4\t7 / 2\t6\t8", "ms", 'delimiter = " "', {"delimiter": " "}, [4, 6]),
        ("run,,ms,kB / 1,4,7 / 2,6,8", "ms", "Column 2 has no name", {"delimiter": ","}, [7, 8]),
        ("0 / 4 / 6", None, "line 1.* header =", {"header": True}, [4, 6]),
        ("0,1 / 7,4 / 3,6", 2, "line 1.* header =", {"header": False}, [1, 4, 6]),
        ("id,2024 / 1,4 / 2,6", 2, "line 1.* header =", {"header": True}, [4, 6]),
        ("4,5 / 6,25", 1, "delimiter =", {"delimiter": ","}, [4, 6]),
        ("4,5 / 6,25", None, "decimal =", {"decimal": ","}, [4.5, 6.25]),
        ("ms / 1,4 / 2,6 / 3,5", "ms", "delimiter =", {"delimiter": ","}, [4, 6, 5]),
        ("job 1,4 / job 2,6", 2, "delimiter =", {"delimiter": " "}, [1.4, 2.6]),
        ("job,ms / a,4 / # old,950 / c,5", "ms", "line 3.* comments =", {"comments": True}, [4, 5]),
        ("Rate,1000 / job,ms / a,4 / b,6", 2, "line 2.* skip = 1", {"skip": 1}, [4, 6]),
        ("a,b / 1,4 / 2,6", None, 'column = one of "a", "b"', {"column": "b"}, [4, 6]),
        ("packet,video,4 / packet,audio,9 / packet,video,6", 3, "where = ", {"where": {"2": "video"}}, [4, 6]),
        (
            "       0:       0:       4 /        1:       0:      90 /        0:       1:       6",
            3,
            'where = { thread = "0" }',
            {"where": {"thread": 0}},
            [4, 6],
        ),
        (
            "  0.100000001;4;;cycles;12;100.00;; /   0.100000001;9;;faults;12;100.00;;"
            " /   0.200000001;<not counted>;;cycles;0;100.00;;",
            2,
            'where = { event = "cycles" }',
            {"where": {"event": "cycles"}, "missing": "zero"},
            [4, 0],
        ),
    ],
)
def test_a_message_names_the_key_that_settles_a_doubt(read, text, column, message, keys, values):
    with pytest.raises(InputError, match=message):
        read(lines(text), column)
    assert read(lines(text), **{"column": column} | keys).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        ("# Histogram / 000000 000000 / 000001 000012 / # Max Latencies: 00001", 2, "histogram"),
        ("000000 000000\t000000 / 000001 000012\t000003", 2, "histogram"),
        ("T: 0 ( 123) P:80 I:1000 C:  100 Min:  2 Act:  3 Avg:  3 Max:  12", 2, "summary"),
        ("  0.100000001,1,26,msec,task-clock,12,100,00,,", 2, "decimal commas"),
        ("0.000000 / 4418 / 0.040000 / 6233 / 0.080000 / 7271", None, "alternate"),
        (",ms / count,3 / mean,5 / std,1 / min,4 / max,6", "ms", "summary"),
        ("4 / 6 / " * 10 + "20 / 5 / 1.03 / 4 / 4 / 5 / 6 / 6", None, "line 21.* footer = 8"),
        ("4 / 6 / " * 12 + "120 / 5", None, "line 25.* footer = 2"),
        ("id,ms / 1,1,5 / 2,6,25", 2, "3 cells, but the header has 2"),
        ("1,1,234 / 2,2,045 / 3,987", 2, "line 3: 2 cells"),
        ("a b c / 1 4 7 / 2 8 / 3 5 9", "b", "line 3: 2 cells"),
        ("job,ms / a,timeout / b,4", "ms", 'line 2.*"timeout"'),
        ("ms / 4 / 6 / timeout", "ms", 'line 4.*"timeout"'),
        ("ms / 0 days 00:00:04 / 0 days 00:00:06", 1, "line 2"),
        ("run   ms / 1     4 / 2     6", "run   ms", 'no header has a column "run   ms"'),
        ("ms / 4 / inf / 5", "ms", 'line 3.*"inf" is not a number(?!.*missing)'),
        ("4,1 / 6,2.5", 3, "no column 3"),
        ('{"ms": 4} / {"ms": 6}', "ms", "JSON"),
        ("", None, "no values"),
    ],
)
def test_what_is_not_a_list_of_samples_is_refused(read, text, column, message):
    with pytest.raises(InputError, match=message):
        read(lines(text), column)


def test_a_column_says_what_was_read_and_left_out(read):
    with pytest.warns(UserWarning, match='line 8: "All,10"'):
        column = read(lines("May / run,time (ms) / 1,1 / # warm / 2,2 / 3,3 / 4,4 / All,10"), 2)
    facts = column.to_dict()
    assert [facts[key] for key in ("column", "rows", "mean", "greatest", "unit")] == ["time (ms)", 4, 2.5, 4, "ms"]
    assert facts["lag_1"] == pytest.approx((0.75 - 0.25 + 0.75) / 5)
    assert column.left_out[:2] == (LeftOut(1, "May", "title"), LeftOut(4, "# warm", "comment"))
    assert [line["line"] for line in facts["left_out"]] == [1, 4, 8]


def test_the_list_of_lines_left_out_is_bounded_but_their_count_is_not(read):
    column = read("4\n# again\n" * 500)
    assert (len(column.left_out), column.left_out_count, column.name) == (20, 500, "column 1")


def test_each_thread_is_listed_apart(write):
    text = "".join(f"{row % 2:8}:{row // 2:8}:{10 + row:8}\n" for row in range(4))
    found = {column.name: column.values.tolist() for column in Sheet(write("t", text)).numeric_columns()}
    assert found["latency (thread = 0)"] == [10, 12]
    assert found["latency (thread = 1)"] == [11, 13]


def test_listing_the_columns_warns_of_one_that_cannot_be_read(write):
    with pytest.warns(UserWarning, match='column "b".* negative'):
        found = Sheet(write("t", lines(",job,a,b / 0,x,4,1 / 1,y,6,-1"))).numeric_columns()
    assert [(column.name, column.values.tolist()) for column in found] == [("a", [4, 6])]


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("a,b / 1,5 / 2,", {}, "line 3"),
        ("a,b / 1, / 2,5", {"missing": "skip"}, "out of step"),
        ("a=1 b=5 / a=2 / a=3 b=7", {}, "joint"),
    ],
)
def test_joint_columns_never_slip_against_each_other(write, text, keys, message):
    sheet = Sheet(write("t", lines(text)))
    sheet.column(Trace(file="t", column="a", joint=True))
    with pytest.raises(InputError, match=message):
        sheet.column(Trace(file="t", column="b", joint=True, **keys))


@pytest.mark.parametrize("style", ["{!r}", "{:.18e}", "{:.6f}", "{:.14f}", "{:g}"])
def test_values_are_exactly_those_that_python_reads(read, style):
    texts = [style.format(value) for value in np.random.default_rng(0).lognormal(0, 6, 70_000).tolist()]
    assert read("\n".join(texts)).values.tolist() == [float(text) for text in texts]


@pytest.mark.parametrize("title", ["A title", "Title {}", "# note {}"])
@pytest.mark.parametrize("column", ["ms", 2])
def test_a_header_too_far_down_names_the_limit_and_skip(read, title, column):
    text = "".join(f"{title.format(row)}\n" for row in range(1000)) + "run,ms\n" + "7,4\n" * 2000
    with pytest.raises(InputError, match=r"1,000 lines.* skip ="):
        read(text, column)
    assert read(text, column, skip=1000).values.tolist() == [4] * 2000


def test_skip_reaches_any_depth(read):
    assert read("title\n" * 150_000 + "ms\n4\n", "ms", skip=150_000).values.tolist() == [4]


def test_the_widest_file_is_read(read):
    rows = [[f"c{place}" for place in range(20_000)], range(5, 20_005), range(20_000, 0, -1)]
    assert read("\n".join(",".join(map(str, row)) for row in rows), "c19999").values.tolist() == [20_004, 1]


def test_a_long_run_of_gaps_at_the_top_is_no_title(read):
    assert read("ms\n" + "NA\n" * 1500 + "4\n", "ms", missing="skip").values.tolist() == [4]


def test_a_row_label_is_not_taken_for_a_column_that_pandas_numbered(read):
    spaced = " 0 1\n0 4.5 7\n1 6.0 8\n2 5.5 9\n"  # to_csv(sep=" ")
    with pytest.raises(InputError, match=r"line 1.*Add header = true or false"):
        read(spaced, "0")
    assert read(spaced, "0", header=True).values.tolist() == [4.5, 6, 5.5]
