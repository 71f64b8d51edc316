import json
import os
from pathlib import Path

import pytest
from typer.testing import CliRunner

import ldfenv
from ldfenv import InputError
from ldfenv.benchmark import read_result, run_benchmark, verify
from ldfenv.cli import app
from tests.builders import python

AGENTS = """
import os, pathlib
import ldfenv
here = pathlib.Path(__file__).parent

def ldf(scenario):
    print("chatter")
    return lambda deficits: (-deficits).argsort(kind="stable")

def faulty(scenario):
    if scenario.name == "Packing":
        raise KeyError("no such luck")
    return (lambda deficits: [0, 0, 0]) if scenario.name == "SingleResource" else ldfenv.agents.LDF()

def dies_once(scenario):
    if not (here / "died").exists():
        (here / "died").touch()
        os._exit(1)
    return ldfenv.agents.LDF()
"""
THREE = ["SingleResource", "Wireless", "Packing"]


@pytest.fixture
def module(tmp_path, write, monkeypatch):
    name = f"agents_{abs(hash(tmp_path))}"
    write(f"{name}.py", AGENTS)
    monkeypatch.chdir(tmp_path)
    return name


@pytest.fixture(scope="module")
def ldf():
    return run_benchmark("ldf", scenarios=THREE, quick=True, cpus=1).scenarios


def test_a_result_holds_what_evaluate_finds_for_each_seed(tmp_path):
    run_benchmark("max-weight", tmp_path / "r.json", scenarios=["wireless"], quick=True, name="mine")
    result = read_result(tmp_path / "r.json")
    expected = ldfenv.evaluate("Wireless", "max-weight", periods=10_000, seeds=range(1000, 1008), warmup=500)
    assert result.scenarios["Wireless"].main.mean_total_deficit == pytest.approx(expected.mean_total_deficit.per_seed)
    assert result.scenarios["Wireless"].stable_loads == (0.8, 1.1)
    assert (result.name, result.comparable, result.knows) == ("mine", False, ("deficits", "expected payoffs"))
    assert [path.name for path in tmp_path.iterdir()] == ["r.json"]


@pytest.mark.slow
def test_results_are_the_same_however_the_work_is_split(module, ldf):
    assert run_benchmark("ldf", scenarios=THREE, quick=True, cpus=2).scenarios == ldf
    assert (
        run_benchmark(f"{module}:ldf", scenarios=["Packing"], quick=True, cpus=2).scenarios["Packing"] == ldf["Packing"]
    )


@pytest.mark.slow
def test_a_faulty_agent_fails_only_its_own_entries(module, ldf):
    found = run_benchmark(f"{module}:faulty", scenarios=THREE, quick=True, cpus=1).scenarios
    assert "no such luck" in found["Packing"].error
    assert "not a permutation" in found["SingleResource"].error
    assert found["Wireless"] == ldf["Wireless"]


@pytest.mark.slow
def test_a_lost_worker_loses_no_result(module, ldf, tmp_path):
    assert run_benchmark(f"{module}:dies_once", scenarios=THREE, quick=True, cpus=2).scenarios == ldf
    assert (tmp_path / "died").exists()


def test_verify_reports_an_edit_and_another_agent(tmp_path):
    run_benchmark("ldf", path := tmp_path / "r.json", scenarios=["Wireless"], quick=True)
    assert verify(path, "ldf") == []
    assert any("mean_total_deficit" in line for line in verify(path, "random"))
    record = json.loads(path.read_text())
    record["scenarios"]["Wireless"]["main"]["repeat_failures"][3] = 0.0
    path.write_text(json.dumps(record))
    [difference] = verify(path, "ldf")
    assert difference.startswith("Wireless, repeat_failures: the file has 0.0")


def command(line):
    return CliRunner().invoke(app, ["benchmark", *line.split()], catch_exceptions=False)


def edited(path, change):
    record = json.loads(Path(path).read_text())
    change(record, record["scenarios"]["Wireless"])
    Path("edited.json").write_text(json.dumps(record))
    return "edited.json"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda result, entry: result["knows"].remove("failure history"), 'lacks "failure history"'),
        (lambda result, entry: entry.update(training_steps=10), "training_steps: the file has 10;"),
        (lambda result, entry: entry.update(training_steps=None), "training_steps: the file has None"),
        (lambda result, entry: entry.update(fingerprint="0"), "fingerprint: the file has 0;"),
        (lambda result, entry: entry.update(error="no", main=None, sweep=[]), "the failure 'no'; this run has figures"),
    ],
)
def test_verify_checks_all_that_was_recorded(change, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_benchmark("ppo-clustering", "r.json", scenarios=["Wireless"], quick=True)
    assert message in verify(edited("r.json", change), "ppo-clustering")[0]


def test_verify_says_what_rests_on_the_entrants_word(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = {"knows": ["expected payoffs"], "training_steps": 7}
    run_benchmark("ldf", "r.json", scenarios=["Wireless"], quick=True, **flags)
    done = command("--verify r.json --agent ldf")
    assert (done.exit_code, done.stdout.count("is the entrant's word")) == (0, 2)
    assert "every figure agrees" not in done.stdout
    assert verify("r.json", "ldf", **flags) == []
    assert len(verify("r.json", "ldf", knows=["deficits"], training_steps=8)) == 2


def test_two_failures_are_no_agreement(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_benchmark("w-ldf:1,2", "r.json", scenarios=["Wireless"], quick=True)
    [difference] = verify("r.json", "w-ldf:1,2,3")
    assert "has 2 weights" in difference
    assert "has 3 weights" in difference
    assert verify("r.json", "w-ldf:1,2") == ["every scenario fails, so there is no figure to verify"]


def test_a_finished_result_is_never_lost(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    both = "--quick --scenario SingleResource --scenario Wireless"
    assert command(f"--agent ldf {both}").exit_code == 0
    finished = Path("result.json").read_bytes()
    for agent, status, aside in (("w-ldf:1,1,1", 0, "result.json.failed"), ("w-ldf:1,1", 1, "result.json.failed.2")):
        done = command(f"--agent {agent} {both}")
        assert (done.exit_code, read_result(aside).name, Path("result.json").read_bytes()) == (status, agent, finished)
        assert "Kept result.json as it was" in done.stderr
        assert f"Wrote {tmp_path / aside}" in done.stderr
    assert "figures for SingleResource" in command("--agent ldf --scenario Wireless").stderr
    full = Path("result.json").read_bytes()
    assert "held a full result" in command(f"--agent ldf {both}").stderr
    assert [Path(f"result.json.previous{end}").read_bytes() for end in ("", ".2")] == [finished, full]
    assert len(os.listdir()) == 5


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_can_write_to_a_pipe(module, ldf, write, tmp_path):
    call = f"run_benchmark('{module}:ldf', '/dev/fd/1', scenarios=['Wireless'], quick=True, cpus=1)"
    script = write("script.py", f"from ldfenv.benchmark import run_benchmark\n{call}\n")
    assert read_result(write("piped", python(script))).scenarios == {"Wireless": ldf["Wireless"]}
    assert set(os.listdir()) - {"__pycache__"} == {f"{module}.py", "script.py", "piped"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": ["Clod"]}, '"Cloud"'),
        ({"knows": ["all"]}, "knowledge"),
        ({"name": " "}, "name"),
        ({"cpus": 0}, "cpus"),
        ({"timeout": 0}, "timeout"),
        ({"timeout": float("nan")}, "timeout"),
        ({"out": "/"}, "a folder"),
    ],
)
def test_bad_options_are_refused_before_any_work(options, message):
    with pytest.raises(InputError, match=message):
        run_benchmark("ldf", **options)
