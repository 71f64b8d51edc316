import copy
import pickle
import warnings
from fractions import Fraction

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import ldfenv
from ldfenv import InputError
from tests.builders import own_function, two_users

ID = "ldfenv/SingleResource-v0"


def future(env, periods=20):
    return [env.step(np.arange(env.action_space.n))[0].tolist() for _ in range(periods)]


def started(seed=0, **options):
    env = gym.make(ID, **options)
    env.reset(seed=seed)
    return env


@pytest.mark.slow
@pytest.mark.parametrize("name", [*ldfenv.BUILT_IN, "Custom"])
def test_gymnasiums_checker_warns_only_of_infinite_bounds(name):
    options = {"scenario": own_function(), "deficits": "signed", "observation": "history"} if name == "Custom" else {}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(gym.make(f"ldfenv/{name}-v0", **options).unwrapped)
    assert all("infinity" in str(warning.message) for warning in caught), [str(w.message) for w in caught]


@pytest.mark.parametrize("deficits", ["truncated", "signed"])
@pytest.mark.parametrize("reward", ["deficit", "drift", "clustering"])
def test_deficits_history_and_rewards_follow_their_definitions_exactly(deficits, reward):
    env = started(deficits=deficits, reward=reward, observation="history", requirements=[0.7, 0.1, 0.333])
    q, x, since = [Fraction(text) for text in ("0.7", "0.1", "0.333")], [Fraction(0)] * 3, [1] * 3
    env.action_space.seed(0)
    for _ in range(300):
        observation, got, terminated, _, info = env.step(env.action_space.sample())
        old, x = x, [deficit + need - Fraction(gain) for deficit, need, gain in zip(x, q, info["payoff"])]
        x = x if deficits == "signed" else [max(deficit, 0) for deficit in x]
        repeats = sum(failed and wait == 0 for failed, wait in zip(info["failure"], since))
        since = [0 if failed else wait + 1 for failed, wait in zip(info["failure"], since)]
        assert observation.tolist() == [*map(float, x), *since]
        total = sum(max(d, 0) for d in x)
        drift = sum(max(new, 0) ** 2 - max(was, 0) ** 2 for new, was in zip(x, old)) / 2 + total / 10
        assert got == pytest.approx(
            -float({"deficit": total, "drift": drift, "clustering": drift + 3 * repeats}[reward])
        )
        assert not terminated


def test_a_reward_function_sees_the_whole_period():
    seen = []
    env = gym.make("ldfenv/Custom-v0", scenario=two_users(), reward=lambda *period: seen.extend(period) or 7)
    env.reset(options={"deficits": [2, 3]})
    assert env.step([1, 0])[1] == 7
    assert [part.tolist() for part in seen] == [[2, 3], [2.1, 2.5], [0, 1], [True, False]]


def test_episodes_are_truncated_at_a_thousand_periods_and_bounds_ignore_the_horizon():
    env = started()
    assert [env.step([0, 1, 2])[3] for _ in range(1000)] == [False] * 999 + [True]
    assert env.observation_space == gym.make(ID, max_episode_steps=5).observation_space
    assert np.isinf(env.observation_space.high).all()
    assert np.isfinite(env.observation_space.sample()).all()


def test_workloads_do_not_depend_on_the_actions():
    one, other = started(), started()
    for _ in range(900):
        one.step([0, 1, 2])
        other.step([2, 1, 0])
    payoffs = [[env.step([1, 0, 2])[4]["payoff"].tolist() for _ in range(50)] for env in (one, other)]
    assert payoffs[0] == payoffs[1]


def test_nothing_returned_is_shared_or_changes_later():
    env, kept = started(), []
    for _ in range(20):
        observation, _, _, _, info = env.step([0, 1, 2])
        kept.append(observation.tolist())
        for array in (observation, *info.values()):
            assert array.flags.owndata
            array[:] = 99
    assert kept == future(started())
    first = env.step([0, 1, 2])
    before = copy.deepcopy(first)
    assert env.step([2, 1, 0])[4] is not first[4]
    np.testing.assert_equal(first, before)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("name", ["SingleResource", "Conference"])
def test_a_copy_in_mid_episode_has_the_same_future(clone, name):
    env = gym.make(f"ldfenv/{name}-v0", render_mode="ansi")
    env.reset(seed=1)
    future(env, 7)
    twin = clone(env)
    assert future(twin, 900) == future(env, 900)
    for each in (env, twin):
        each.reset()
    assert future(twin) == future(env)


@pytest.mark.parametrize(
    "action",
    [
        [2, 0, 1],
        (2, 0, 1),
        np.int32([2, 0, 1]),
        np.float32([2, 0, 1]),
        np.array([1, 0, 2])[::-1],
        np.broadcast_to([2, 0, 1], 3),
        np.array([2, 0, 1], ">i8"),
    ],
)
def test_actions_come_in_many_forms(action):
    env, reference = started(), started()
    assert [env.step(action)[1] for _ in range(30)] == [reference.step(np.array([2, 0, 1]))[1] for _ in range(30)]


@pytest.mark.parametrize(
    "action",
    [
        np.array([0, 0, 1]),
        np.array([0, 1, 2**40]),
        np.array([-1, 0, 1]),
        [0, 1],
        [0.5, 1, 2],
        [np.nan, 1, 2],
        None,
        1,
        "012",
        [[0], 1, 2],
        [True, False, True],
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env = started()
    with pytest.raises(InputError, match="permutation"):
        env.step(action)
    assert future(env) == future(started())


def test_the_refusal_names_both_ways_out():
    with pytest.raises(InputError, match=r"PlackettLucePolicy.*ScoreActions"):
        started().step([1, 1, 1])


@pytest.mark.parametrize(
    "options", [{"deficits": [1, 2]}, {"deficits": [1, 2, np.nan]}, {"deficits": [-1, 0, 0]}, {"deficit": [0, 0, 0]}]
)
def test_a_bad_reset_is_refused_and_changes_nothing(options):
    env = started()
    with pytest.raises(InputError, match="deficits"):
        env.reset(seed=5, options=options)
    assert future(env) == future(started())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"deficits": "sined"}, 'Did you mean "signed"'),
        ({"reward": "drfit"}, 'Did you mean "drift"'),
        ({"observation": 3}, "unknown observation"),
        ({"lod": 1}, 'Did you mean "load"'),
        ({"requirements": [1, 2]}, "length 3"),
        ({"requirements": [1, 2, -1]}, "negative"),
        ({"scenario": None}, "needs a scenario"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        gym.make(ID, **options)


def test_stepping_needs_a_reset_first():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make(ID).step([0, 1, 2])


def test_the_load_option_scales_the_requirements():
    assert gym.make(ID, load=0.92839 / 2).unwrapped.scenario.requirements == pytest.approx([0.4, 0.3, 0.2], abs=1e-5)
