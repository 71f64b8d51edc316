import csv
import json

import pytest
from typer.testing import CliRunner

import ldfenv
from ldfenv.cli import app
from ldfenv.support.storage.files import write_atomically
from tests.builders import ROOT


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line, *more: CliRunner().invoke(app, [*line.split(), *map(str, more)], catch_exceptions=False)


def test_scenarios_lists_the_catalogue(run):
    assert [row["name"] for row in json.loads(run("scenarios --json").stdout)] == list(ldfenv.BUILT_IN)
    assert "Hou and Kumar" in run("scenarios").stdout


@pytest.mark.slow
def test_compare_prints_writes_and_draws(run, tmp_path):
    line = "compare Packing --agent ldf --agent max-weight --periods 4000 --loads 0.5,0.9"
    done = run(f"{line} --json --out a.json --csv a.csv --plot a.png")
    record = json.loads(done.stdout)
    assert "Comparing 2 agents on Packing" in done.stderr
    assert record == json.loads((tmp_path / "a.json").read_text())
    ldf, max_weight = (result["mean_total_deficit"]["value"] for result in record["results"])
    assert record["differences"][0]["mean_total_deficit"]["value"] == pytest.approx(max_weight - ldf)
    assert record["sweeps"]["ldf"]["greatest_stable_load"] == {"low": 0.5, "high": 0.9}
    assert record["inner_limit"] == pytest.approx(0.91138 / 1.6533, abs=1e-4)
    first = next(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert (first["agent"], first["verdict"], float(first["value"])) == ("ldf", "unstable", ldf)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert all(word in run(line).stdout for word in ("unstable", "SD ratio", "Paired differences", "0.5 to 0.9"))


@pytest.mark.slow
@pytest.mark.usefixtures("quick_tuning")
def test_names_are_not_markup_and_undefined_figures_say_so(run, write):
    write(
        "s.toml",
        'period = 1\n[[users]]\nname = "[/bold]"\nrequirement = 1\nworkload = { distribution = "constant", value = 1 }',
    )
    printed = run("compare s.toml --periods 1000 --plot s.svg").stdout
    assert "[/bold]" in printed
    assert "n/a" in printed
    assert "[/bold]" in run("analyze s.toml --sigmas").stdout


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "load"), [("SingleResource", 0.92839), ("Wireless", 0.92221)])
def test_analyze_reports_and_draws(run, tmp_path, scenario, load):
    assert json.loads(run(f"analyze {scenario} --json --plot r.png").stdout)["load"] == pytest.approx(load, abs=1e-5)
    assert (tmp_path / "r.png").stat().st_size > 10_000
    assert "No policy can meet" in run(f"analyze {scenario} --load 1.2").stdout


@pytest.mark.parametrize(("scenario", "phrase"), [("TwoClass", "super users"), ("Cloud", "between 0.92")])
def test_analyze_describes_classes_and_bounds(run, scenario, phrase):
    assert phrase in run(f"analyze {scenario}").stdout


def test_compare_takes_training_seeds(run):
    done = run("compare --agent ldf --trained mine=w-ldf:2,1,1 --trained mine=w-ldf:3,1,1 --periods 2000 --json")
    assert [len(each.get("trainings", ())) for each in json.loads(done.stdout)["results"]] == [0, 2]


@pytest.mark.slow
def test_benchmark_verify_and_leaderboard(run, tmp_path):
    assert "not comparable" in run("benchmark --agent ldf --scenario Wireless --quick --out q.json").stdout
    assert [run(f"benchmark --verify q.json --agent {agent}").exit_code for agent in ("ldf", "static")] == [0, 1]
    done = run("leaderboard q.json --out site", ROOT / "baselines" / "results")
    assert "q.json: a --quick run" in done.stderr
    assert "Stability track" in done.stdout
    assert "Learning track. With jobs, after 100,000 periods" in done.stdout
    assert {path.name for path in (tmp_path / "site").iterdir()} == {"index.html", "leaderboard.md", "leaderboard.csv"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("compare Pakking", 'Did you mean "Packing"'),
        ("compare missing.toml", "no such file"),
        ("compare Packing --agent lfd", 'Did you mean "ldf"'),
        ("compare Packing --agent w-ldf:1,-1,1,1,1", "positive"),
        ("compare Packing --agent ldf --agent ldf", "repeated"),
        ("compare Packing --periods 0", "periods"),
        ("compare Packing --load nan", "NaN"),
        ("compare Packing --loads a,b", "--loads"),
        ("compare Packing --plot figure.doc", ".png"),
        ("compare Packing --out .", "folder"),
        ("compare Cloud --agent max-weight", "approx-max-weight"),
        ("analyze Wireless --optimal", "too large"),
        ("analyze Cloud --plot c.png", "2 to 8 users"),
        ("tune Packing --rule tuned-lfd", 'Did you mean "tuned-ldf"'),
        ("tune Packing --out .", "folder"),
        ("compare Packing --mk 5,3", "cannot be above k"),
        ("compare Packing --report .", "folder"),
        ("analyze Fading --optimal", "memory"),
        ("benchmark --agent ldf --suite 1 --scenario Video", "suite 1"),
        ("train Packing --objective speed", "deficit"),
        ("benchmark --agent nowhere:make", "nowhere"),
        ("benchmark", "either --agent"),
        ("benchmark --agent ldf --learner a:b", "either --agent"),
        ("benchmark --learner ppo", "module:function"),
        ("benchmark --learner a:b --training-steps 5", "takes no"),
        ("compare Packing --trained ldf", "NAME=AGENT"),
        ("compare Packing --agent ldf --trained ldf=static", "repeated"),
        ("leaderboard nothing", "no such file"),
        ("leaderboard .", "no result"),
    ],
)
def test_bad_input_exits_with_status_two_and_the_cause(run, tmp_path, line, message):
    done = run(line)
    assert (done.exit_code, done.stdout) == (2, "")
    assert message in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_old_file(write, monkeypatch):
    path = write("kept.json", "old")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(ldfenv.InputError, match="No space left"):
        write_atomically(path, "new")
    assert [(found.name, found.read_text()) for found in path.parent.iterdir()] == [("kept.json", "old")]


def test_scenarios_shows_what_was_read_from_a_trace_or_its_scenario(run, write):
    workload = 'workload = { distribution = "trace", file = "t.csv", column = 2 }'
    write("t.csv", "run,ms\n1,4\n# 2,950\n3,6\n4,5\n")
    write(
        "s.toml",
        'period = 9\n[[users]]\nname = "a"\nrequirement = 0\n' + workload,
    )
    for file in ("t.csv", "s.toml"):
        read = json.loads(run(f"scenarios {file} --json").stdout)[0]["traces"][-1]
        assert [read[key] for key in ("rows", "mean", "greatest", "lag_1")] == pytest.approx([3, 5, 6, -0.5])
        assert "# 2,950" in run(f"scenarios {file}").stdout


def test_tune_writes_a_rule_that_is_then_an_agent(run):
    assert "untuned" in run("tune generated:0,3 --rule w-ldf --effort 0.02 --out mine.rule").stdout
    assert "mine.rule" in run("compare generated:0,3 --agent mine.rule --periods 1000").stdout
    assert "another system" in run("compare SingleResource --agent mine.rule").stderr
