import runpy
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import ldfenv
from ldfenv import InputError
from ldfenv.learning import Settings, train
from ldfenv.learning.corrections.corrector import CorrectionsLearner
from ldfenv.learning.scores.scorer import ScoresLearner as Learner
from tests.builders import ROOT, WITHOUT_JOBS, own_function

SMALL = {"method": "scores", "envs": 32, "steps": 40_000, "validation_periods": 1_000}


@pytest.mark.slow
def test_learning_beats_the_untrained_policy(tmp_path):
    settings = Settings(method="scores", steps=300_000, envs=256, episode=64)
    untrained = Learner(ldfenv.load_scenario("Network"), settings).policies()[0]
    training = train("Network", tmp_path / "p.safetensors", settings)
    after, before = (ldfenv.evaluate("Network", a, periods=20_000) for a in (tmp_path / "p.safetensors", untrained))
    assert after.minus(before)["mean_total_deficit"].high < -0.1 * before.mean_total_deficit.value
    assert (training.folder / "curve.png").read_bytes().startswith(b"\x89PNG")
    assert all("steps, on validation workloads" in shown for shown in (str(training), training._repr_html_()))
    logs = EventAccumulator(str(training.folder / "tensorboard")).Reload()
    assert [event.step for event in logs.Scalars("validation/mean_total_deficit")] == [
        steps for steps, _ in training.curve
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("learner", "small"),
    [(CorrectionsLearner, {"steps": 100_000, "validation_periods": 1_000}), (Learner, SMALL)],
    ids=["corrections", "scores"],
)
def test_a_killed_run_resumes_to_the_policy_that_its_seed_gives(tmp_path, write, learner, small):
    file = write("settings.toml", "".join(f"{key} = {value!r}\n" for key, value in small.items()))
    killed, whole = tmp_path / "killed.safetensors", tmp_path / "whole.safetensors"
    process = subprocess.Popen(
        [sys.executable, "-m", "ldfenv", "train", "Wireless", "--settings", file, "--out", killed]
    )
    while not (tmp_path / "killed.run" / "checkpoint.safetensors").exists():
        assert process.poll() is None
        time.sleep(0.005)
    process.send_signal(signal.SIGKILL)
    process.wait()
    assert not killed.exists()
    played = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(learner, "play_round", lambda self, k, play=learner.play_round: played.append(k) or play(self, k))
        train("Wireless", killed, Settings.load(file))
    assert played[0] > 0
    train("Wireless", whole, Settings(**small))
    assert killed.read_bytes() == whole.read_bytes()
    with pytest.raises(InputError, match=r"another seed.*--restart"):
        train("Wireless", whole, Settings(**small, seed=1))
    train("Wireless", whole, Settings(**small, seed=1), restart=True)
    first, second = (ldfenv.agents.load_policy(path).weights for path in (killed, whole))
    assert not all(map(np.array_equal, first, second))


@pytest.mark.slow
def test_where_ldf_is_unstable_training_starts_from_a_stable_baseline_and_says_so(tmp_path):
    policy = train(
        "Packing", tmp_path / "p.safetensors", Settings(method="scores", steps=1, validation_periods=2_000)
    ).policy
    assert (policy.about.teacher, policy.knows) == ("max-weight", ("deficits", "expected payoffs"))
    assert ldfenv.evaluate("Packing", policy, periods=5_000).mean_total_deficit.value < 10


@pytest.mark.slow
@pytest.mark.usefixtures("quick_tuning")
def test_a_users_own_function_can_be_trained_for_clustering(tmp_path):
    settings = Settings(**SMALL | {"steps": 1_000, "objective": "clustering"})
    policy = train(own_function(), tmp_path / "p.safetensors", settings).policy
    assert (policy.observation, policy.about.settings["objective"]) == ("history", "clustering")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("step = 5", 'Did you mean "steps"'),
        ("discount = 2", "discount: must be less"),
        ('teacher = "os:system"', "teacher"),
    ],
)
def test_bad_settings_are_named(write, text, message):
    with pytest.raises(InputError, match=rf"settings\.toml: .*{message}"):
        Settings.load(write("settings.toml", text))


@pytest.mark.parametrize(
    ("scenario", "name"),
    [
        *((scenario, name) for scenario in ldfenv.BUILT_IN for name in ("ppo", "ppo-clustering")),
        *((scenario, "ppo-evenness") for scenario in WITHOUT_JOBS),
    ],
)
def test_each_shipped_policy_has_its_settings_in_training(scenario, name):
    about = ldfenv.agents.make(name, scenario).about
    assert Settings.load(ROOT / "training" / "settings" / f"{scenario}-{name}.toml") == Settings(**about.settings)
    assert about.fingerprint == ldfenv.load_scenario(scenario).fingerprint


@pytest.mark.slow
@pytest.mark.parametrize("script", ["ppo.py", "sac.py", "dqn.py", "stock_ppo.py"])
def test_the_training_scripts_run(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [script, "--steps", "300", "--periods", "200"])
    runpy.run_path(str(ROOT / "training" / script))
    assert "on SingleResource: inconclusive, mean total deficit" in capsys.readouterr().out


def test_replays_find_the_expected_one_step_error():
    """With no discount, an advantage plus its value is the expected reward, which the expected payoffs give."""
    settings = Settings(envs=64, rollout=1, episode=1, recovery=0, replays=256, pairing=0, discount=0, temperature=0)
    learner = Learner(scenario := ldfenv.load_scenario("SingleResource"), settings)
    learner.play_round(0)
    buffer, errors = learner.model.rollout_buffer, []
    for before, priority, found in zip(buffer.observations, buffer.actions, buffer.returns.ravel()):
        finishing = ldfenv.analyze(scenario).payoffs.of(priority)[priority.astype(int)]
        payoffs = priority.argsort() < np.arange(4)[:, None]
        rewards = learner.objective.reward(
            np.tile(before, (4, 1)), np.maximum(before + scenario.requirements - payoffs, 0)
        )
        errors.append(found + np.diff(finishing, prepend=1, append=0) @ rewards)
    assert np.median(np.abs(errors)) < 0.02
