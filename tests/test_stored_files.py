"""Files as each release wrote them. They must open in every later release, so never write them again."""

import csv
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import ldfenv
from ldfenv.agents.networks.tensor_file import open_tensors
from ldfenv.benchmark import read_result, verify
from ldfenv.cli import app
from ldfenv.drawing.curves import learning_curve
from ldfenv.learning import Settings, train
from ldfenv.traces import Trace
from tests.builders import ROOT
from tests.jobs.builders import mixed

STORED, SECOND = ROOT / "tests" / "format_1", ROOT / "tests" / "format_2"
THIRD = ROOT / "tests" / "format_4"


def test_a_scenario_keeps_the_fingerprint_that_results_know_it_by():
    recorded = json.loads((ROOT / "baselines" / "results" / "ldf.json").read_text())["scenarios"]["Network"]
    assert ldfenv.load_scenario(STORED / "scenario.toml").fingerprint == recorded["fingerprint"]


@pytest.mark.slow
def test_a_policy_still_beats_max_weight():
    stored, max_weight = (ldfenv.evaluate("Wireless", agent) for agent in (STORED / "policy.safetensors", "max-weight"))
    assert stored.minus(max_weight)["mean_total_deficit"].high < -0.04


def test_a_result_opens_whole():
    assert read_result(STORED / "result.json").model_dump(mode="json") == json.loads(
        (STORED / "result.json").read_text()
    )


def test_settings_open():
    assert Settings.load(STORED / "settings.toml").replays == 32


def holds(today, stored):
    """Whether all that was stored is still there, under the same keys."""
    if isinstance(stored, dict):
        return all(key == "ldfenv" or holds(today[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(today) == len(stored) and all(map(holds, today, stored))
    return today == (pytest.approx(stored, rel=1e-6, abs=1e-9) if isinstance(stored, float) else stored)


def rows(path):
    def cell(text):
        try:
            return float(text)
        except ValueError:
            return text

    return [{key: cell(text) for key, text in row.items()} for row in csv.DictReader(path.read_text().splitlines())]


def test_a_checkpoint_resumes_and_goes_on_along_its_curve(tmp_path, caplog):
    stored = json.loads((STORED / "curve.json").read_text())
    (tmp_path / "p.run").mkdir()
    shutil.copy(STORED / "checkpoint.safetensors", tmp_path / "p.run")
    training = train("SingleResource", tmp_path / "p.safetensors", Settings(**stored["policy"]["settings"]))
    assert "keeping 2 of 4 rounds" in caplog.text
    curve = training.to_dict()["curve"]
    assert curve[:2] == stored["curve"][:2]
    assert [point["steps"] for point in curve] == [point["steps"] for point in stored["curve"]]
    # Another processor rounds differently, and the run then takes a slightly different course.
    assert curve[-1]["deficit"] == pytest.approx(stored["curve"][-1]["deficit"], rel=0.1)


def test_a_curve_is_drawn():
    stored = json.loads((STORED / "curve.json").read_text())
    drawn = learning_curve(stored).axes[0].lines[0].get_xydata()
    assert drawn.tolist() == [[point["steps"], point["deficit"]] for point in stored["curve"]]


def test_a_comparison_is_written_as_it_was(tmp_path):
    line = "compare SingleResource --agent ldf --agent w-ldf:10,1,1 --periods 2000 --seeds 4 --json --csv"
    done = CliRunner().invoke(app, [*line.split(), str(tmp_path / "c.csv")])
    assert holds(json.loads(done.stdout), json.loads((STORED / "comparison.json").read_text()))
    assert holds(rows(tmp_path / "c.csv"), rows(STORED / "comparison.csv"))


def test_an_analysis_is_written_as_it_was():
    done = CliRunner().invoke(app, ["analyze", "SingleResource", "--json"])
    assert holds(json.loads(done.stdout), json.loads((STORED / "analysis.json").read_text()))


@pytest.mark.slow
def test_a_leaderboards_table_is_written_as_it_was(tmp_path):
    CliRunner().invoke(app, ["leaderboard", str(STORED / "result.json"), "--out", str(tmp_path)])
    assert holds(rows(tmp_path / "leaderboard.csv"), rows(STORED / "leaderboard.csv"))


def test_pickled_scenarios_give_the_figures_that_they_gave():
    for scenario, fingerprint, deficit in pickle.loads((STORED / "scenarios.pickle").read_bytes()):
        assert ldfenv.evaluate(scenario, "ldf", periods=500, seeds=1).mean_total_deficit.value == deficit
        assert scenario.fingerprint == fingerprint


@pytest.mark.slow
def test_a_result_of_the_first_shipped_policies_verifies():
    assert verify(STORED / "ppo-result.json", "ppo") == []


@pytest.mark.parametrize(
    ("file", "scenario", "figure", "most"),
    [
        ("policy.safetensors", "Fading", "mean_total_deficit", 0.5),
        ("generalist.safetensors", "Packing", "mean_total_deficit", 0.9),
        ("rule.json", "Packing", "repeat_failures", 0.9),
    ],
)
def test_agents_of_the_second_release_still_beat_max_weight(file, scenario, figure, most):
    stored, max_weight = (ldfenv.evaluate(scenario, agent, periods=20_000) for agent in (SECOND / file, "max-weight"))
    assert getattr(stored, figure).value < most * getattr(max_weight, figure).value


@pytest.mark.slow
def test_a_result_and_a_checkpoint_of_the_second_release_open_whole(tmp_path, caplog):
    result = SECOND / "result.json"
    assert read_result(result).model_dump(mode="json") == json.loads(result.read_text())
    (tmp_path / "p.run").mkdir()
    shutil.copy(SECOND / "checkpoint.safetensors", tmp_path / "p.run")
    training = train("SingleResource", tmp_path / "p.safetensors", Settings.load(SECOND / "settings.toml"))
    assert "keeping 6 of 15 rounds" in caplog.text
    assert training.score.repeats < 0.08
    train("SingleResource", tmp_path / "p.safetensors", Settings.load(SECOND / "settings.toml"))
    assert "keeping 15 of 15 rounds" in caplog.text


def test_a_result_and_a_trace_that_were_pickled_before_their_newest_keys_still_work():
    result, trace = read_result(SECOND / "result.json"), Trace(file="t.csv")
    del result.__dict__["deadlines"], result.__dict__["knows_with_jobs"], trace.__dict__["rows"]
    result, trace = pickle.loads(pickle.dumps((result, trace)))
    assert (list(result.entries), trace.rows) == (["Cloud", "generated:1003"], None)


def test_envs_agents_and_evaluations_that_the_second_release_pickled_go_on_as_they_did():
    stored = pickle.loads((SECOND / "objects.pickle").read_bytes())
    for in_mid_run, after_700_more in stored["runs"].values():
        env, agent, seen = pickle.loads(in_mid_run)
        for _ in range(700):
            seen = env.step(agent.act(seen))[0]
        assert seen == pytest.approx(np.array(after_700_more))
    evaluation, deficit = stored["evaluation"]
    assert pickle.loads(evaluation).to_dict()["mean_total_deficit"]["value"] == deficit


def test_trained_models_that_the_second_release_pickled_score_as_they_did():
    for trained, deficit in pickle.loads((SECOND / "trained.pickle").read_bytes()):
        assert ldfenv.evaluate("Packing", trained, periods=300, seeds=1).mean_total_deficit.value == deficit


@pytest.mark.parametrize("kind", ["single", "vector"])
def test_envs_that_the_third_release_pickled_with_jobs_waiting_go_on_as_they_did(kind):
    in_mid_run, observations, frames = pickle.loads((THIRD / "runs_with_jobs.pickle").read_bytes())[kind]
    env, agent, seen = pickle.loads(in_mid_run)
    for period, expected in enumerate(observations):
        if period < len(frames):
            assert env.render() == frames[period]
        seen = env.step(agent.act(seen))[0]
        assert seen.tolist() == expected


@pytest.mark.slow
@pytest.mark.usefixtures("quick_tuning")
def test_a_checkpoint_of_the_third_release_with_jobs_resumes(tmp_path, caplog):
    (tmp_path / "p.run").mkdir()
    checkpoint = shutil.copy(THIRD / "checkpoint.safetensors", tmp_path / "p.run")
    settings, jobs = Settings(steps=6_000, validation_periods=1_000, objective="clustering"), mixed().system.jobs
    train(mixed(), tmp_path / "p.safetensors", settings)
    assert "keeping 6 of 15 rounds" in caplog.text
    tensors, header = open_tensors(Path(checkpoint), "checkpoint")
    queues = jobs.queues_in(tensors["state"][-jobs.carried_size :].copy())
    # Its 14 rounds of PPO played 400 periods each. The intervals are 0.3, 2.5 and 1, and the second user starts at 0.4.
    assert queues["released"].tolist() == [18_667, 2_240, 5_601]
    assert header["format"] == 5
