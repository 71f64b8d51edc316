"""A user's own wrappers in a training env: left out on proof, or else copied and checked on real steps."""

import importlib.util
import threading
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorWrapper

from ldfenv import InputError, Trained
from ldfenv.envs import SchedulingEnv, ScoreActions, VectorScoreActions
from ldfenv.envs.wrapping import passes_through
from tests.plain_loops import PERIODS, SEEDS, figures, gym_loop, wireless

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
STEP = "obs, reward, *rest = self.env.step(action)"
RETURN = "return obs, reward, *rest"


def scores(observation):
    return observation.round()


def scored(**options):
    return ScoreActions(wireless(**options))


def watching():
    return pytest.warns(UserWarning, match=r"a copy is played too.*wrappers=\[ScoreActions\]")


def source_of(body):
    lines = "".join(f"        {line}\n" for line in body)
    return f"import gymnasium, numpy as np\nclass Own(gymnasium.Wrapper):\n    def step(self, action):\n{lines}"


def imported(path):
    spec = importlib.util.spec_from_file_location("own", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.Own(gym.Env())


@pytest.mark.parametrize(
    "body",
    [
        ["return super().step(action)"],
        ["result = self.env.step(action)", "self.log.append(result[1])", "return result"],
        [STEP, "self.file.write(f'{action} {obs.tolist()} {reward}')", RETURN],
        [STEP, "deficits = obs[:4]", "reward = -np.sum(np.maximum(deficits, 0) ** 2) - float(obs[0])", RETURN],
        [STEP, "self.last = obs.copy()", "self.total += obs", "if reward < 0:", "    return obs, 0, *rest", RETURN],
    ],
)
def test_plain_code_is_proof(body, write):
    assert passes_through(imported(write("own.py", source_of(body))))


@pytest.mark.parametrize(
    "body",
    [
        ["return self.env.step(action[::-1])"],
        ["action = action[::-1]", STEP, RETURN],
        ["action.sort()", STEP, RETURN],
        ["np.random.shuffle(action)", STEP, RETURN],
        ["if self.idle:", "    return self.last", "return self.env.step(action)"],
        ["for _ in range(2):", f"    {STEP}", RETURN],
        ["skip_a_frame(self.env)", STEP, RETURN],
        ["skip_a_frame(self.unwrapped)", STEP, RETURN],
        ["below = self.env", "skip_a_frame(below)", STEP, RETURN],
        ["return self.unwrapped.step(action)"],
        [STEP, STEP, RETURN],
        [STEP, "self.env.reset()", RETURN],
        [STEP, "obs = obs + 1", RETURN],
        [STEP, "obs *= 2", RETURN],
        [STEP, "obs[0] = 0", RETURN],
        [STEP, "obs[:2][0] += 1", RETURN],
        [STEP, "obs.fill(0)", RETURN],
        [STEP, "view = obs[:2]", "view += 1", RETURN],
        [STEP, "np.clip(obs, 0, 1, out=obs)", RETURN],
        [STEP, "np.maximum(obs, 1, obs)", RETURN],
        [STEP, "np.array(obs, copy=False)[0] = 0", RETURN],
        [STEP, "self.edit(obs)", RETURN],
        [STEP, "self.last = obs", "self.last[0] = 0", RETURN],
        [STEP, "if self.late:", "    return 0 * obs, reward, *rest", RETURN],
        ["result = self.env.step(action)", "result[0][0] = 0", "return result"],
        ["result = self.env.step(action)", "obs, *rest = result", "obs += 1", "return result"],
    ],
)
def test_code_that_may_change_something_is_no_proof(body, write):
    assert not passes_through(imported(write("own.py", source_of(body))))


def test_only_the_code_that_runs_is_proof(write):
    wrapper = imported(write("own.py", source_of([STEP, "return 2 * obs, reward, *rest"])))
    write("own.py", source_of([STEP, RETURN]))
    assert not passes_through(wrapper)
    helper = "    def skip(self):\n        self.env.step(0)\n"
    assert not passes_through(imported(write("other.py", source_of(["self.skip()", STEP, RETURN]) + helper)))


def test_an_env_under_another_name_or_a_helper_that_hands_it_on_is_no_proof(write):
    for place, (line, held) in enumerate([("skip_a_frame(self.inner)", gym.Env()), ("self.inner(0)", gym.Env().step)]):
        wrapper = imported(write(f"own{place}.py", source_of([line, STEP, RETURN])))
        wrapper.inner = print
        assert passes_through(wrapper)
        wrapper.inner = held
        assert not passes_through(wrapper)
    helper = "    def skip(self):\n        skip_a_frame(self.env)\n"
    assert not passes_through(imported(write("other.py", source_of(["self.skip()", STEP, RETURN]) + helper)))


def test_a_copy_of_a_dict_is_no_proof_since_it_shares_the_arrays(write):
    wrapper = imported(write("own.py", source_of([STEP, "obs.copy()['x'][0] = 0", RETURN])))
    wrapper.observation_space = gym.spaces.Dict(x=gym.spaces.Box(0, 1))
    assert not passes_through(wrapper)


class Logged(gym.Wrapper):
    def __init__(self, env, path):
        super().__init__(env)
        self.path = path

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        with open(self.path, "a") as log:
            print(reward, file=log)
        return observation, reward, terminated, truncated, info


class Remembering(Logged):
    def step(self, action):
        self.last = super().step(action)
        return self.last


def test_a_logging_wrapper_writes_nothing(tmp_path):
    env = Logged(scored(), tmp_path / "log")
    assert figures(Trained(scores, env=env)) == pytest.approx(gym_loop(scored, scores))
    assert not (tmp_path / "log").exists()


def test_a_wrapper_without_proof_sees_only_the_runs_own_steps(tmp_path):
    expected = gym_loop(lambda: Logged(scored(reward="drift"), tmp_path / "expected"), scores)
    env = Remembering(scored(reward="drift"), tmp_path / "log")
    assert figures(Trained(scores, env=env, wrappers=[ScoreActions])) == pytest.approx(expected)
    assert not (tmp_path / "log").exists()
    with watching():
        assert figures(Trained(scores, env=env)) == pytest.approx(expected)
    assert (tmp_path / "log").read_text() == (tmp_path / "expected").read_text()
    assert not hasattr(env, "last")


def late(base):
    class Late(base):
        steps = 0

        def step(self, action):
            observation, *rest = self.env.step(action)
            self.steps += 1
            return observation * (self.steps < 100), *rest

    return Late


@pytest.mark.parametrize(
    "make_env",
    [
        lambda: late(gym.Wrapper)(scored()),
        lambda: ScoreActions(late(gym.Wrapper)(wireless())),
        lambda: late(VectorWrapper)(VectorScoreActions(gym.make_vec("ldfenv/Wireless-v0", 3))),
        lambda: SyncVectorEnv([scored, lambda: late(gym.Wrapper)(scored())]),
        lambda: AsyncVectorEnv([lambda: late(gym.Wrapper)(scored())], context="fork"),
    ],
)
def test_a_wrapper_that_changes_observations_late_stops_the_run(make_env):
    agent = Trained(scores, env=(env := make_env()), batched=True)
    with watching():
        assert figures(agent, periods=99) == figures(Trained(scores, action="scores"), periods=99)
    with watching(), pytest.raises(InputError, match=r"trained under Late.*changed an observation"):
        figures(agent, periods=PERIODS, seeds=SEEDS)
    env.close()


def test_a_wrapper_whose_copy_cannot_be_made_or_played_is_refused(tmp_path):
    env = Remembering(scored(), tmp_path / "no folder" / "log")
    with watching(), pytest.raises(InputError, match=r"wrappers=.*failed with FileNotFoundError"):
        figures(Trained(scores, env=env))
    env.lock = threading.Lock()
    with pytest.raises(InputError, match=r"wrappers=\[ScoreActions, Remembering\]"):
        figures(Trained(scores, env=env))


def test_a_models_own_mistake_is_not_blamed_on_a_wrapper():
    with watching(), pytest.raises(InputError, match=r"^scores need one entry"):
        figures(Trained(partial(np.resize, new_shape=3), env=late(gym.Wrapper)(scored())))


def test_an_env_with_a_step_of_its_own_is_not_replaced_in_silence():
    class Doubled(SchedulingEnv):
        def step(self, action):
            observation, *rest = super().step(action)
            return 2 * observation, *rest

    with pytest.warns(UserWarning, match="trained on Doubled"):
        figures(Trained(scores, env=ScoreActions(Doubled("Wireless"))))
