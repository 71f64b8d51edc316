"""`ldfenv scenarios` on a data file."""

import inspect
import json

import pytest
from typer.testing import CliRunner

from ldfenv.cli import app
from ldfenv.cli.scenarios import scenarios
from ldfenv.traces import Trace


@pytest.fixture
def run(write):
    return lambda content, *options: CliRunner().invoke(app, ["scenarios", str(write("t.csv", content)), *options])


def test_every_key_of_a_trace_is_an_option():
    assert set(Trace.model_fields) - set(inspect.signature(scenarios).parameters) == {"distribution", "file"}


@pytest.mark.parametrize(
    ("content", "options", "mean"),
    [
        ("0\n4\n8", "--no-header", 4),
        ("0\n4\n8", "--header", 6),
        ("a,b\n1,4\n2,8", "--column 2 --scale 0.5 --order recorded --joint", 3),
        ("id,2024\n1,4\n2,8", '--column "2024" --header', 6),
        ("job,time_s\na,4\nb,9\na,\na,8", "--where job=a --missing zero --unit ms", 4000),
        ("7\n1,234\n2,766\n9", "--skip 1 --footer 1 --decimal ,", 2),
        ("a b\t4\nc\t8", r"--delimiter \t", 6),
        ("job,ms\na,4\n# old,8", "--no-comments", 6),
        ("job,ms\nщи,4\nb,8".encode("cp1251"), "--encoding cp1251 --where job=щи", 4),
    ],
)
def test_options_settle_what_a_file_leaves_open(run, content, options, mean):
    [record] = json.loads(run(content, *options.split(), "--json").stdout)
    assert [column["mean"] for column in record["traces"]] == [mean]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("0\n4\n8", "", "--no-header"),
        ("4\n8", "--missing skp", 'Did you mean "skip"'),
        ("4\n8", "--where job", "KEY=VALUE"),
        ("4\n8", "--sheet 2", "only a workbook"),
        ("4\n8", "Wireless --skip 1", "--skip is for a data file"),
    ],
)
def test_a_refusal_says_what_would_be_right(run, content, options, message):
    done = run(content, *options.split())
    assert done.exit_code == 2
    assert message in done.stderr


def test_every_line_is_accounted_for_in_both_forms(run):
    content = "ms\n4\n\n# warm\n6\n"
    [column] = json.loads(run(content, "--json").stdout)[0]["traces"]
    assert column["lines"] == 5
    assert column["account"] == {"value": 2, "header": 1, "blank": 1, "comment": 1}
    assert "5 = 2 value + 1 header + 1 blank + 1 comment" in " ".join(run(content).stdout.split())


def test_a_wide_file_is_cut_short_in_the_tables_but_not_in_the_json(run):
    content = ",".join(f"c{place}" for place in range(300)) + "\n" + ",".join(["4"] * 300)
    assert "the first 100 columns" in run(content).stdout
    assert len(json.loads(run(content, "--json").stdout)[0]["traces"]) == 300
