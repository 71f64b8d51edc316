"""Running a learner on the Learning track."""

import json
import os
import signal
import subprocess
import sys
import threading
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import ldfenv
from ldfenv import InputError
from ldfenv.benchmark import read_result, run_learner, verify
from ldfenv.benchmark.learner_requests import factory_of, request_digest
from ldfenv.benchmark.learning_rules import LEARNING_PROTOCOLS
from ldfenv.benchmark.running import processes
from ldfenv.cli.benchmark import _settings as parsed_settings
from tests.benchmark.scripts import LEARNER, journalled, lines, wait_for

ONE = {"scenarios": ["SingleResource"], "quick": True, "cpus": 1}
AGENTS = "w-ldf:9,1,1", "ldf", "tuned-max-weight"
WITHOUT_FORK = "sys.modules[serve.__module__].CAN_FORK = False; serve()"


@pytest.fixture
def _learner(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("learner.py").write_text(LEARNER)


@pytest.mark.slow
@pytest.mark.usefixtures("_learner")
def test_each_run_trains_once_is_counted_and_is_scored_on_the_suites_seeds():
    Path("share").touch()
    with pytest.warns(UserWarning, match="several training runs write and then read"):
        result = run_learner("learner:train", "result.json", **ONE)
    os.remove("share")
    assert lines("trainings") == [["3", "10000", "0"], ["3", "10000", "1"]]
    assert [run.training_steps for run in result.learning] == [30, 31]
    expected = ldfenv.evaluate("SingleResource", "w-ldf:2,1,1", periods=6_000, warmup=600, seeds=range(1000, 1008))
    assert result.learning[1].main.mean_total_deficit == pytest.approx(expected.mean_total_deficit.per_seed)
    assert (read_result("result.json"), result.format, journalled()) == (result, 5, [])
    record = json.loads(Path("result.json").read_text())
    record["learning"][1]["training_steps"] = 3
    Path("modest.json").write_text(json.dumps(record))
    assert verify("modest.json", "learner:train", cpus=1) == [
        "SingleResource after 10,000 periods, seed 1, training_steps: the file has 3; this run has 31"
    ]


@pytest.mark.slow
@pytest.mark.usefixtures("_learner")
def test_a_run_past_its_budget_fails_alone_and_only_it_trains_again():
    Path("greedy").touch()
    first = run_learner("learner:train", "result.json", **ONE | {"scenarios": ["Packing"]})
    assert [run.error and "past its budget of 10,000 periods" in run.error for run in first.learning] == [None, True]
    assert not Path(*lines("checkpoints")[0]).exists()  # and yet its run is kept
    os.remove("greedy")
    second = run_learner("learner:train", "result.json", **ONE | {"scenarios": ["Packing", "SingleResource"]})
    assert [run.error for run in second.learning] == [None] * 4
    assert sorted(users + seed for users, _, seed in lines("trainings")) == ["30", "31", "50", "51", "51"]


@pytest.mark.slow
@pytest.mark.usefixtures("_learner")
def test_a_killed_run_keeps_what_it_finished_even_if_the_learner_is_then_edited():
    Path("hold").touch()
    command = [sys.executable, "-m", "ldfenv", "benchmark", "--learner", "learner:train", "--quick", "--cpus", "1"]
    with subprocess.Popen([*command, "--scenario", "SingleResource"], stderr=subprocess.DEVNULL) as process:
        wait_for(journalled)
        process.send_signal(signal.SIGKILL)
    [finished] = journalled()
    kept = finished.read_bytes()
    os.remove("hold")
    Path("learner.py").write_text(LEARNER.replace("30 + seed", "40 + seed"))
    assert [run.training_steps for run in run_learner("learner:train", "result.json", **ONE).learning] == [40, 41]
    assert (finished.parent / "previous-1" / finished.name).read_bytes() == kept


@pytest.mark.slow
@pytest.mark.usefixtures("_learner")
def test_playing_periods_is_progress_and_one_stuck_run_ends_no_other():
    stuck, steady = run_learner("learner:slow", timeout=2, **ONE).learning
    assert (steady.error, "no progress for 2 seconds" in stuck.error) == (None, True)


@pytest.mark.slow
@pytest.mark.usefixtures("_learner")
@pytest.mark.parametrize("can_fork", [True, False])
def test_no_run_finds_what_another_left_in_the_process(can_fork, monkeypatch):
    if not can_fork:
        monkeypatch.setattr(processes, "_START", processes._START.replace("serve()", WITHOUT_FORK))
    result = run_learner("learner:hoards", **ONE)
    assert [run.training_steps for run in result.learning] == [3, 3]
    assert len({process for [process] in lines("exits")}) == 2


@pytest.mark.slow
@pytest.mark.usefixtures("_learner")
def test_a_file_that_passes_between_runs_is_noted_and_a_late_import_of_torch_is_seeded():
    result = run_learner("learner:builds_on_the_last", **ONE)
    assert result.notes == ("best was an input of some runs, and was written during others",)
    assert lines("seeds") == [["0"], ["1"]]


def test_a_notebooks_learner_is_known_again_after_a_restart_unless_it_has_changed():
    def asked(cell, weight):
        names = {"__name__": "__main__"}
        source = f"class Mine:\n def act(self, x): return Mine, {weight}\ndef train(*_): return Mine()"
        exec(compile(source, cell, "exec"), names)
        return request_digest(names["train"], factory_of(names["train"], {}, False), "mine", True)

    assert asked("cell 1", 2) == asked("cell 7", 2) != asked("cell 1", 3)


@pytest.mark.slow
@pytest.mark.usefixtures("_learner")
def test_runs_of_two_configurations_never_meet_and_a_failure_shows_its_place(monkeypatch, caplog):
    def periods(**options):
        result = run_learner("learner:configured", "result.json", **ONE | options)
        return result, [run.training_steps for run in result.learning]

    monkeypatch.setenv("W", "4")
    first, played = periods()
    assert (played, first.learning[1].error) == ([4, None], "KeyError: 1")
    assert 'learner.py", line' in first.learning[1].traceback
    assert "ldfenv" not in first.learning[1].traceback.replace(os.getcwd(), "")
    assert first.learning[1].traceback in caplog.text
    assert first.notes == ("it reads W from the environment, which a result does not record as it does settings",)
    monkeypatch.setenv("W", "5")
    assert periods()[1] == [5, None]
    assert "the environment variable W has changed" in caplog.text
    assert periods(name="another")[1] == [5, None]
    assert periods(settings={"extra": 2})[1] == [7, None]
    assert [seed for [seed] in lines("configured")] == ["0", "1"] * 4
    assert read_result("result.json.previous").name == "another"


@pytest.mark.slow
def test_a_function_from_a_notebook_gets_its_settings_and_folder_and_gives_a_curve(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ldfenv.save_scenario(ldfenv.load_scenario("Wireless"), "mine.toml")
    stages = []

    def train(make_env, steps, seed, folder, weights=(1,)):
        env = make_env()
        env.reset()
        stages.append(seed)
        (folder / "log.txt").write_text(f"{len(stages)} {list(folder.iterdir())}")
        for weight in weights:
            for _ in range(10):
                env.step(range(len(env.unwrapped.requirements)))
            yield ldfenv.agents.WeightedLDF([weight] + [1] * (env.action_space.n - 1))

    Path("out.json.runs/SingleResource-10000-0").mkdir(parents=True)
    Path("out.json.runs/SingleResource-10000-0/model").write_text("an earlier run's")
    options = ONE | {"scenarios": ["mine.toml", "SingleResource"], "settings": {"weights": np.array([9, 1])}}
    monkeypatch.setattr("ldfenv.benchmark.learning_references.DEVELOPMENT_EFFORT", 0.01)
    result = run_learner(train, "out.json", **options)
    assert (read_result("out.json"), result.settings, result.fits_model) == (result, {"weights": [9, 1]}, False)
    assert [path.read_text() for path in Path("out.json.runs").glob("*/log.txt")] == ["1 []"] * 4
    assert Path("out.json.runs/SingleResource-10000-0.previous-1/model").read_text() == "an earlier run's"

    plan = LEARNING_PROTOCOLS[False].plan.model_dump()
    deficits = [ldfenv.evaluate("SingleResource", name, **plan).mean_total_deficit.value for name in AGENTS]
    frame = result.to_frame().query("scenario == 'SingleResource' and training_seed == 1")
    assert (frame.training_steps.tolist(), frame.final.tolist()) == ([10, 20], [False, True])
    assert frame.score.tolist() == pytest.approx([deficits[2] / deficits[0], deficits[2] / deficits[1]], rel=1e-5)
    ldf = ldfenv.evaluate("Wireless", "ldf", **plan).mean_total_deficit.value
    assert result.references["mine.toml"].baselines["ldf"].mean_total_deficit == pytest.approx(ldf)
    assert all(words in str(result) for words in ("weights-ppo, our entry", "For development", "weights=[9, 1]"))
    assert [len(axes.collections) > 0 for axes in result.plot().axes] == [True, True]
    assert verify("out.json", train, cpus=1) == []


@pytest.mark.slow
@pytest.mark.usefixtures("_learner")
def test_the_command_passes_settings_of_each_kind_and_refuses_a_mistake_at_once():
    command = [sys.executable, "-m", "ldfenv", "benchmark", "--quick", "--cpus", "1", "--scenario", "SingleResource"]
    command += ["--learner", "learner:configured", "--set"]
    refused = subprocess.run([*command, "exrta=1"], capture_output=True, text=True, check=False)
    assert ('no setting "exrta". Did you mean "extra"?' in refused.stderr, lines("configured")) == (True, [])
    given = ["rate=1e-3", "on=True", "off=false", "sizes=[64, 64]", "tag=a=b", "code=007", "none=None"]
    expected = {"rate": 0.001, "on": True, "off": False, "sizes": [64, 64], "tag": "a=b", "code": "007", "none": None}
    assert parsed_settings(given) == expected


@pytest.mark.parametrize(
    ("learner", "options", "message"),
    [
        ("ppo", {}, "module:function"),
        ("__main__:train", {}, "__main__"),
        ("a:b", {"scenarios": ["Contorl"]}, 'Did you mean "Control"'),
        ("a:b", {"scenarios": [ldfenv.load_scenario("Packing")]}, "save_scenario"),
        ("a:b", {"settings": {"rate": float("nan")}}, 'setting "rate" must be a finite number'),
        ("a:b", {"settings": {"policy": int}}, 'setting "policy"'),
        ("a:b", {"settings": {"weights": [{0: 1.5}]}}, "text keys"),
        ("a:b", {"settings": {"learning rate": 1}}, "a setting's name"),
        (partial(print, threading.Lock()), {}, "cannot be sent"),
    ],
)
def test_a_bad_request_is_refused_before_any_work(learner, options, message):
    with pytest.raises(InputError, match=message):
        run_learner(learner, **options)
