"""A user's own wrappers in a training env: copied and checked on real steps."""

import threading
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorWrapper

from ldfenv import InputError, Trained, evaluate, record
from ldfenv.envs import (
    SafeActions,
    ScaledObservations,
    SchedulingEnv,
    ScoreActions,
    VectorScaledObservations,
    VectorScoreActions,
    VectorWeightActions,
    WeightActions,
)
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


def typed_at_a_prompt(*body):
    """A wrapper class with this `step`, and no file of source."""
    lines = "".join(f"        {line}\n" for line in body)
    names = {"gym": gym, "np": np, "skip_a_frame": lambda env: env.step(np.arange(4))}
    exec(f"class Own(gym.Wrapper):\n    log, total, late = [], 0, True\n    def step(self, action):\n{lines}", names)
    names["Own"].edit = lambda self, obs: obs.fill(0)
    return names["Own"]


@pytest.mark.parametrize(
    "body",
    [
        ["return super().step(action)"],
        ["result = self.env.step(action)", "self.log.append(result[1])", "return result"],
        [STEP, "self.log.append(f'{action} {obs.tolist()} {reward}')", RETURN],
        [STEP, "deficits = obs[:4]", "reward = -np.sum(np.maximum(deficits, 0) ** 2) - float(obs[0])", RETURN],
        [STEP, "self.last = obs.copy()", "self.total += obs", "if reward < 0:", "    return obs, 0, *rest", RETURN],
    ],
)
def test_a_wrapper_that_only_logs_or_shapes_rewards_is_accepted_everywhere(body):
    own = typed_at_a_prompt(*body)
    with watching():
        assert figures(Trained(scores, env=own(scored()))) == pytest.approx(gym_loop(scored, scores))
    for ours in (WeightActions, SafeActions, lambda env: ScaledObservations(ScoreActions(env))):
        assert stepped(ours(own(wireless()))) == stepped(ours(wireless()))


def stepped(env):
    env.reset(seed=0)
    return [env.step(np.zeros(env.action_space.shape))[0].tolist() for _ in range(100)]


def test_a_model_plays_through_our_wrappers_over_one_that_logs():
    def make_env(inner=lambda env: env):
        return ScaledObservations(WeightActions(inner(wireless())))

    def model(observation):
        return np.tanh(observation[:4])

    with pytest.warns(UserWarning, match="a copy is played too"):
        found = figures(Trained(model, env=make_env(typed_at_a_prompt(STEP, RETURN))))
    assert found == pytest.approx(gym_loop(make_env, model))


CHANGING_OBSERVATIONS = [
    [STEP, "obs = obs + 1", RETURN],
    [STEP, "obs *= 2", RETURN],
    [STEP, "obs[0] = 0", RETURN],
    [STEP, "obs[:2][0] += 1", RETURN],
    [STEP, "obs.fill(0)", RETURN],
    [STEP, "self.edit(obs)", RETURN],
    [STEP, "view = obs[:2]", "view += 1", RETURN],
    [STEP, "np.clip(obs, 0, 1, out=obs)", RETURN],
    [STEP, "np.maximum(obs, 1, obs)", RETURN],
    [STEP, "np.array(obs, copy=False)[0] = 0", RETURN],
    [STEP, "self.last = obs", "self.last[0] = 0", RETURN],
    [STEP, "if self.late:", "    return 0 * obs, reward, *rest", RETURN],
    ["result = self.env.step(action)", "result[0][0] = 0", "return result"],
    ["result = self.env.step(action)", "obs, *rest = result", "obs += 1", "return result"],
]
CHANGING_STEPS = [
    ["return self.env.step(action[::-1])"],
    ["action = action[::-1]", STEP, RETURN],
    ["action.sort()", STEP, RETURN],
    ["np.random.shuffle(action)", STEP, RETURN],
    ["return np.zeros(4), 0, False, False, {}"],
    ["for _ in range(2):", f"    {STEP}", RETURN],
    ["skip_a_frame(self.env)", STEP, RETURN],
    ["below = self.env", "skip_a_frame(below)", STEP, RETURN],
    ["return self.unwrapped.step(action)"],
    [STEP, STEP, RETURN],
    [STEP, "self.env.reset()", RETURN],
]


@pytest.mark.parametrize("body", CHANGING_OBSERVATIONS + CHANGING_STEPS)
def test_a_wrapper_that_changes_something_stops_the_run(body):
    env = ScoreActions(typed_at_a_prompt(*body)(wireless()))
    with watching(), pytest.raises(InputError, match=r"trained under Own|reset the env in mid-run"):
        figures(Trained(scores, env=env))


def test_a_wrapper_that_steps_the_bare_env_itself_does_so_in_the_run_too():
    env = ScoreActions(typed_at_a_prompt("skip_a_frame(self.unwrapped)", STEP, RETURN)(wireless()))
    with watching():
        run = record("Wireless", Trained(lambda _: np.arange(4) / 4, env=env), periods=4)
    assert run.priorities.tolist() == 2 * [[0, 1, 2, 3], [3, 2, 1, 0]]


@pytest.mark.parametrize("body", CHANGING_OBSERVATIONS)
@pytest.mark.parametrize("ours", [WeightActions, lambda env: ScaledObservations(ScoreActions(env))])
def test_our_wrappers_refuse_an_observation_that_one_under_them_has_changed(ours, body):
    with pytest.raises(InputError, match="put it under Own, which changed one"):
        stepped(ours(typed_at_a_prompt(*body)(wireless())))


@pytest.mark.parametrize("ours", [VectorWeightActions, lambda env: VectorScaledObservations(VectorScoreActions(env))])
def test_our_vector_wrappers_check_each_observation_across_resets(ours):
    envs = ours(late(VectorWrapper)(gym.make_vec("ldfenv/Wireless-v0", 3, max_episode_steps=7)))
    envs.reset(seed=0)
    for _ in range(99):
        envs.step(np.zeros((3, 4)))
    with pytest.raises(InputError, match="put it under Late"):
        envs.step(np.zeros((3, 4)))


@pytest.mark.filterwarnings("ignore:.*precision lowered")
def test_what_cannot_be_checked_under_our_wrappers_runs_with_a_warning():
    class Shaped(SchedulingEnv):
        def step(self, action):
            return super().step(action)

    own, normalised = typed_at_a_prompt(STEP, RETURN), gym.wrappers.NormalizeObservation
    with pytest.warns(UserWarning, match="cannot check that Own leaves the deficits alone"):
        assert stepped(SafeActions(normalised(own(wireless())))) == stepped(SafeActions(normalised(wireless())))
    with pytest.warns(UserWarning, match="cannot check that Own leaves them alone"):
        assert stepped(WeightActions(own(Shaped("Wireless")))) == stepped(WeightActions(wireless()))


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


def test_a_wrapper_with_no_step_or_reset_of_its_own_is_left_out():
    class Halved(gym.RewardWrapper):
        def reward(self, reward):
            raise AssertionError("it was played")

    assert figures(Trained(scores, env=Halved(scored()))) == pytest.approx(gym_loop(scored, scores))


def test_a_wrappers_copy_sees_only_the_runs_own_steps(tmp_path):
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


def test_a_wrapper_whose_copy_cannot_be_made_or_played_is_left_out_with_a_warning(tmp_path):
    env, expected = Remembering(scored(), tmp_path / "no folder" / "log"), pytest.approx(gym_loop(scored, scores))
    with watching(), pytest.warns(UserWarning, match=r"failed with FileNotFoundError.*figures are wrong if"):
        assert figures(Trained(scores, env=env)) == expected
    env.lock = threading.Lock()
    with pytest.warns(UserWarning, match=r"Remembering.*left out unchecked.*wrappers=\[ScoreActions\]"):
        assert figures(Trained(scores, env=env)) == expected


def test_what_goes_unchecked_is_said_in_the_result():
    locked = late(gym.Wrapper)(scored())
    locked.lock = threading.Lock()
    many = late(VectorWrapper)(VectorScoreActions(gym.make_vec("ldfenv/Wireless-v0", 2_000)))
    for env, gap in (
        (locked, "left out unchecked, and the figures are wrong if"),
        (many, "after a run's first 50 steps"),
    ):
        with pytest.warns(UserWarning, match=gap):
            [note] = evaluate("Wireless", Trained(scores, env=env), periods=120, seeds=1).notes
        assert gap in note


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
