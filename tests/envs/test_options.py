"""What other libraries expect of the envs' options, infos and specs."""

import inspect
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode

import ldfenv
from ldfenv.envs import SchedulingEnv, SchedulingVectorEnv, ScoreActions, VectorScoreActions
from ldfenv.systems import LinkSystem
from tests.builders import ROOT

ID = "ldfenv/Wireless-v0"
FILE = ROOT / "tests" / "format_1" / "scenario.toml"
ORDER = np.arange(4)


@pytest.mark.parametrize("kind", [SchedulingEnv, SchedulingVectorEnv])
def test_signatures_name_the_options(kind):
    named = inspect.signature(kind).parameters
    assert {"scenario", "deficits", "load", "requirements", "reward", "observation", "render_mode"} <= set(named)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_wrong_option_is_an_input_error_and_pythons_type_error(make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):  # the words that TorchRL looks for
        make(ID, frameskip=1)
    with pytest.raises(ldfenv.InputError, match='Did you mean "deficits"'):
        make(ID, deficit="signed")


@pytest.mark.parametrize(("make", "action"), [(gym.make, ORDER), (gym.make_vec, ORDER[None])])
def test_reset_and_step_give_infos_of_one_form(make, action):
    env = make(ID)
    first, later = env.reset(seed=0)[1], env.step(action)[4]
    assert {key: (v.shape, v.dtype) for key, v in first.items()} == {
        key: (v.shape, v.dtype) for key, v in later.items()
    }
    assert not first["payoff"].any()
    assert not first["failure"].any()


def requirements_in(step, before=100.0):
    """What a period added to deficits that were too large to be truncated."""
    return step[0] - before + step[4]["payoff"]


def test_a_new_load_waits_for_the_next_episode():
    env, start = gym.make(ID, load=0.8), {"deficits": [100] * 4}
    env.reset(seed=0, options=start)
    asked = env.unwrapped.scenario.requirements
    env.unwrapped.set_load(0.4)
    assert requirements_in(env.step(ORDER)) == pytest.approx(asked)
    env.reset(options=start)
    assert requirements_in(env.step(ORDER)) == pytest.approx(asked / 2)
    env.set_wrapper_attr("load", 0.2)
    env.reset(options=start)
    assert requirements_in(env.step(ORDER)) == pytest.approx(asked / 4)
    with pytest.raises(ldfenv.InputError, match="above 0"):
        env.unwrapped.set_load(0)
    assert env.unwrapped.load == 0.2


def test_each_sub_env_takes_a_new_load_as_its_own_episode_starts():
    envs, start = gym.make_vec(ID, 2, load=0.8), {"deficits": [100] * 4}
    envs.reset(seed=0, options=start)
    asked = envs.scenario.requirements
    envs.set_load(0.4)
    envs.reset(options=start | {"reset_mask": np.array([False, True])})
    assert requirements_in(envs.step(np.tile(ORDER, (2, 1)))) == pytest.approx(np.array([asked, asked / 2]))


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_env_says_its_options_and_keeps_its_scenario(make):
    env = make(ID, deficits="signed", observation="history").unwrapped
    assert env.options == {"deficits": "signed", "observation": "history"}
    with pytest.raises(ldfenv.InputError, match="set_load"):
        env.scenario = ldfenv.load_scenario("Packing")


def test_the_workloads_observation_appends_the_last_work_over_its_mean(write):
    source = """period = 9
[[users]]
name = "a"
requirement = 0.5
workload = { distribution = "discrete", values = [1, 3], probabilities = [0.5, 0.5] }
[[users]]
name = "b"
requirement = 0.5
workload = { distribution = "constant", value = 7 }
"""
    env = gym.make("ldfenv/Custom-v0", scenario=write("two.toml", source), observation="workloads")
    assert env.reset(seed=0)[0].tolist() == [0, 0, 1, 1, 1, 1]
    steps = [env.step([0, 1]) for _ in range(20)]
    # The second user misses the deadline just when the first has work 3.
    assert {(bool(info["failure"][1]), *seen[4:]) for seen, *_, info in steps} == {(False, 0.5, 1), (True, 1.5, 1)}


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize(
    "options",
    [
        lambda: {"scenario": Path(FILE.name)},
        lambda: {"scenario": ldfenv.load_scenario("Wireless").at_load(0.7), "deficits": "signed"},
        lambda: {"scenario": "Wireless", "requirements": np.full(4, 0.25), "load": np.float32(0.5)},
    ],
)
def test_a_spec_makes_the_same_env_after_a_trip_through_json(make, options, monkeypatch, tmp_path):
    monkeypatch.chdir(FILE.parent)
    env = make("ldfenv/Custom-v0", **options())
    stored = env.spec.to_json()
    monkeypatch.chdir(tmp_path)
    again = make(EnvSpec.from_json(stored)).unwrapped
    assert (again.scenario.fingerprint, again.options) == (env.unwrapped.scenario.fingerprint, env.unwrapped.options)
    assert again.spec.to_json()


def test_a_spec_of_a_system_built_in_python_asks_for_it_again():
    scenario = ldfenv.Scenario(LinkSystem([0.7, 0.2], []), [0.1, 0.1], "Mine")
    env = ScoreActions(gym.make("ldfenv/Custom-v0", scenario=scenario))
    assert env.spec.make().unwrapped.scenario.fingerprint == scenario.fingerprint
    spec = EnvSpec.from_json(env.spec.to_json())
    with pytest.raises(ldfenv.InputError, match=r'"Mine".*gym.make\(spec, scenario='):
        gym.make(spec)
    assert gym.make(spec, scenario=scenario).action_space == env.action_space


@pytest.mark.parametrize("mode", list(AutoresetMode)[:2])
def test_a_sub_env_breaks_ties_as_the_single_env_with_its_seed_does(mode):
    ours = VectorScoreActions(gym.make_vec(ID, 3, max_episode_steps=7, autoreset_mode=mode))
    theirs = gym.vector.SyncVectorEnv(
        [lambda: ScoreActions(gym.make(ID, max_episode_steps=7))] * 3, autoreset_mode=mode
    )
    for env in (ours, theirs):
        env.reset(seed=4)
    for _ in range(80):
        np.testing.assert_array_equal(ours.step(np.zeros((3, 4)))[0], theirs.step(np.zeros((3, 4)))[0])
