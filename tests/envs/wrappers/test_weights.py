"""`WeightActions` and `ScaledObservations`."""

import math
import pickle
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ldfenv
from ldfenv import InputError
from ldfenv.envs import ScaledObservations, SchedulingEnv, VectorScaledObservations, VectorWeightActions, WeightActions
from ldfenv.systems import Gamma, ResourceSystem, User


def priority(name, deficits, action):
    env = WeightActions(gym.make(f"ldfenv/{name}-v0"))
    env.reset(seed=0, options={"deficits": deficits})
    return env.action(action).tolist()


def test_users_are_served_by_weighted_deficit_and_actions_are_clipped():
    deficits = [0.2, 1.4, 9.6]  # with the requirements, 1, 2 and 10
    assert priority("SingleResource", deficits, [0, 0, 0]) == [2, 1, 0]
    assert priority("SingleResource", deficits, [math.log(2.1) / 2, 0, 0]) == [2, 0, 1]
    assert priority("SingleResource", deficits, [50, 0, 0]) == [2, 0, 1]  # 7.4 at most


def test_the_last_action_draws_classes_together():
    deficits = [9, 0, 0.1, 0.2, 3, 4, 5, 6]
    assert priority("TwoClass", deficits, [0] * 8 + [-0.5]) == [0, 7, 6, 5, 4, 3, 2, 1]
    assert priority("TwoClass", deficits, [0] * 8 + [0.5]) == [7, 6, 5, 4, 0, 3, 2, 1]
    with pytest.raises(InputError, match="and one for the classes"):
        priority("TwoClass", deficits, [0] * 8)


def test_scaled_observations_are_as_documented():
    env = ScaledObservations(gym.make("ldfenv/SingleResource-v0", observation="history"))
    seen, _ = env.reset(seed=0, options={"deficits": [0, 1.5, 3]})
    assert seen == pytest.approx([-1.5, 0, 1.5, *[math.log(2)] * 3, 0.4])
    assert seen in env.observation_space


def vector_env(users, observation="deficits"):
    people = [User(name=f"u{i}", workload=Gamma(shape=2, scale=1)) for i in range(users)]
    scenario = ldfenv.Scenario(ResourceSystem(users, people), [0.5] * users)
    return ldfenv.envs.SchedulingVectorEnv(37, scenario, deficits="signed", observation=observation)


@pytest.mark.parametrize("users", [1, 2, 6, 16, 17])
def test_a_batch_is_ordered_as_a_stable_sort_orders_it(users):
    envs, rng = VectorWeightActions(vector_env(users)), np.random.default_rng(users)
    deficits, actions = rng.integers(-1, 3, (37, users)), rng.integers(-2, 3, (37, users))  # with many ties
    envs.reset(seed=0, options={"deficits": deficits})
    keys = (deficits.clip(0) + 0.5) * np.exp(2 * actions.clip(-1, 1))
    assert envs.actions(actions).tolist() == [sorted(range(users), key=lambda user: -row[user]) for row in keys]


@pytest.mark.parametrize("observation", ["deficits", "workloads", "queues"])
@pytest.mark.parametrize("users", [1, 3, 7, 8, 9, 33])
def test_scaled_observations_are_numpys_to_the_bit(users, observation):
    env = ScaledObservations(SchedulingEnv(vector_env(users).scenario, observation=observation))
    rng = np.random.default_rng(users)
    raw = rng.normal(size=(400, env.unwrapped.observation_space.shape[0])).round(1)
    raw[:200, :users] = 1e6 + 1e-9 * rng.integers(9, size=(200, users))  # so the last bit of their mean shows
    deficits, *others = np.split(raw, raw.shape[1] // users, axis=1)
    positive = np.where(deficits > 0, deficits, 0.0)
    mean = positive.mean(axis=1, keepdims=True)
    parts = [2 * (positive - mean) / (mean + 0.5), *(np.copysign(np.log1p(abs(x)), x) for x in others)]
    if observation == "queues":
        _, _, time_left, _, work_left, _, speed, _, _ = others
        parts.append(np.sign(time_left * speed - work_left))
    expected = np.hstack([*parts, 1 / (1 + mean)]).astype(np.float32)
    assert env.observation(raw).tobytes() == expected.tobytes()
    assert env.observation(raw[0]).tobytes() == expected[0].tobytes()


def test_an_observation_of_another_size_is_not_scaled():
    env = ScaledObservations(gym.make("ldfenv/SingleResource-v0", observation="history"))
    with pytest.raises(InputError, match="needs 6 entries"):
        env.observation(np.zeros(3))


def test_they_say_whether_a_job_can_still_finish():
    bare = gym.make("ldfenv/XR-v0", observation="jobs")
    env, signs = ScaledObservations(bare), set()
    bare.reset(seed=0)
    for _ in range(300):
        _, _, waiting, time_left, _, work_left, _, speed = np.split(raw := bare.step(np.arange(6))[0], 8)
        expected = np.where(waiting == 0, 0, np.where(work_left <= speed * time_left, 1, -1))
        assert env.observation(raw)[-7:-1].tolist() == expected.tolist()
        signs |= set(expected)
    assert signs == {-1, 0, 1}


@given(st.sampled_from(["TwoClass", "Wireless", "XR"]), st.sampled_from(["NextStep", "SameStep"]), st.integers(0, 99))
def test_the_vector_twins_do_to_each_row_what_the_single_ones_do(name, mode, seed):
    options = {"id": f"ldfenv/{name}-v0", "observation": "jobs", "max_episode_steps": 4}
    native = VectorScaledObservations(VectorWeightActions(gym.make_vec(num_envs=2, autoreset_mode=mode, **options)))
    makers = [lambda: ScaledObservations(WeightActions(gym.make(**options)))] * 2
    looped = gym.vector.SyncVectorEnv(makers, autoreset_mode=mode)
    assert np.array_equal(native.reset(seed=seed)[0], looped.reset(seed=seed)[0])
    for actions in np.random.default_rng(seed).uniform(-1, 1, (10, *native.action_space.shape)):
        (ours, *_, info), (theirs, *_, other) = native.step(actions), looped.step(actions)
        assert np.array_equal(ours, theirs)
        assert np.array_equal(list(info.get("final_obs", [])), list(other.get("final_obs", [])))


def test_a_model_is_scored_under_them_as_in_a_plain_loop():
    def model(seen):
        return np.sin(3 * seen[..., :9])

    env = ScaledObservations(WeightActions(gym.make("ldfenv/TwoClass-v0")))
    agent = ldfenv.Trained(model, env=env, batched=True)
    found = ldfenv.evaluate("TwoClass", agent, periods=200, seeds=[3, 4]).mean_total_deficit.per_seed[1]
    seen, total = env.reset(seed=4)[0], 0
    for _ in range(200):
        seen, reward, *_ = env.step(model(seen))
        total -= reward
    assert found == pytest.approx(total / 200)


def test_a_model_that_has_lost_its_env_is_not_taken_to_give_scores():
    space = WeightActions(gym.make("ldfenv/SingleResource-v0")).action_space
    loaded = SimpleNamespace(action_space=pickle.loads(pickle.dumps(space)), act=np.zeros_like)
    with pytest.raises(InputError, match="trained under WeightActions"):
        ldfenv.evaluate("SingleResource", ldfenv.Trained(loaded), periods=10)
    found = ldfenv.evaluate("SingleResource", ldfenv.Trained(loaded, wrappers=[WeightActions]), periods=200, seeds=1)
    assert found.mean_total_deficit.value < 5


def test_they_refuse_observations_that_are_not_the_envs_own():
    env = gym.make("ldfenv/Wireless-v0")
    for inner in (ScaledObservations(env), gym.wrappers.NormalizeObservation(env)):
        for wrapper in (WeightActions, ScaledObservations):
            with pytest.raises(InputError, match=f"put it under {type(inner).__name__}"):
                wrapper(inner)
    with pytest.raises(InputError, match="wrap each sub-env"):
        VectorWeightActions(gym.make_vec("ldfenv/Wireless-v0", 2, vectorization_mode="sync"))
