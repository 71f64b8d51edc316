import copy
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv

import ldfenv
from ldfenv.envs import SchedulingVectorEnv, VectorScaledObservations, VectorWeightActions, WeightActions, blind_envs

ID, LOADS = "ldfenv/SingleResource-v0", [0.5, 0.9, 1.2]


def pair(**options):
    loads = options.pop("load", [None] * 3)
    sync = SyncVectorEnv([partial(gym.make, ID, load=load, max_episode_steps=7, **options) for load in loads])
    return gym.make_vec(ID, 3, load=loads if loads[0] else None, max_episode_steps=7, **options), sync


def step_both(ours, sync, periods):
    for _ in range(periods):
        actions = ours.action_space.sample()
        for mine, theirs in zip(ours.step(actions)[:4], sync.step(actions)[:4]):
            assert (mine == theirs).all()
        for name in ("requirements", "current_deficits", "load", "classes"):
            assert np.array_equal(ours.get_attr(name), sync.get_attr(name)), name
        assert [x.fingerprint for x in ours.get_attr("scenario")] == [x.fingerprint for x in sync.get_attr("scenario")]


def test_each_sub_env_has_its_own_load_as_in_gymnasiums_vector_env():
    ours, sync = pair(load=LOADS)
    assert ours.requirements == pytest.approx(np.outer(LOADS, [0.8, 0.6, 0.4]) / 0.92839, rel=1e-4)
    for envs in (ours, sync):
        envs.reset(seed=0)
    step_both(ours, sync, 10)
    for change in (lambda envs: envs.set_attr("load", LOADS[::-1]), lambda envs: envs.call("set_load", 0.7)):
        change(ours), change(sync)
        for envs in (ours, sync):
            envs.reset(options={"reset_mask": np.array([False, True, False])})
        step_both(ours := copy.deepcopy(ours), sync, 20)
    assert (ours.load, ours.requirements.shape) == (0.7, (3,))


def test_attributes_and_methods_come_for_each_sub_env():
    ours, sync = pair(render_mode="ansi")
    for envs in (ours, sync):
        envs.reset(seed=0)
        envs.step(np.tile([2, 0, 1], (3, 1)))
        envs.set_attr("tag", ["a", "b", "c"])
        envs.set_attr("double", lambda x: 2 * x)
    for name in ("render", "tag", "observation_space", "action_space", "options", "render_mode"):
        assert ours.call(name) == sync.call(name), name
    ours.own = 3
    assert ours.get_attr("own") == (3, 3, 3)
    assert ours.call("double", 4) == (8, 8, 8)


def test_what_cannot_be_done_is_refused_and_changes_nothing():
    envs = gym.make_vec(ID, 3, load=LOADS)
    for name, values, words in (
        ("load", [0.5, 0.6], "length 3"),
        ("load", [0.5, 0.6, -1], "above 0"),
        ("requirements", [1, 1, 1], "Only the load"),
        ("reward", "drift", "Only the load"),
        ("num_envs", 5, "Only the load"),
        ("tag", [1, 2], "each of 3"),
    ):
        with pytest.raises(ldfenv.InputError, match=words):
            envs.set_attr(name, values)
    assert envs.get_attr("load") == tuple(LOADS)
    with pytest.raises(AttributeError, match='Did you mean "scenario"'):
        envs.get_attr("senario")


def test_weights_act_on_each_sub_envs_own_requirements():
    ours = VectorScaledObservations(VectorWeightActions(gym.make_vec(ID, 3, load=LOADS)))
    sync = SyncVectorEnv([lambda load=load: WeightActions(gym.make(ID, load=load)) for load in LOADS])
    ours.reset(seed=0), sync.reset(seed=0)
    for actions in np.random.default_rng(0).uniform(-1, 1, (50, 3, 3)):
        assert (ours.step(actions)[1] == sync.step(actions)[1]).all()


def test_a_blind_env_shows_no_more_this_way():
    with blind_envs("Packing", 10) as make_env:
        for name in ("scenario", "current_states", "_options"):
            with pytest.raises(AttributeError):
                make_env(num_envs=2).get_attr(name)


@pytest.mark.parametrize("load", [[None] * 3, LOADS])
def test_each_sub_env_has_the_spec_of_a_single_env(load):
    ours, sync = pair(load=load, reward="drift")
    assert ours.get_attr("spec") == sync.get_attr("spec")
    assert SchedulingVectorEnv(2, "Wireless").get_attr("spec") == (None, None)


def test_the_spec_of_a_sub_env_has_none_of_the_vector_envs_options():
    envs = gym.make_vec(ID, 2, autoreset_mode="SameStep", max_episode_steps=-1)
    assert envs.get_attr("spec")[1] == gym.make(ID, max_episode_steps=-1).spec


def test_the_time_limit_can_change_for_all_or_for_each():
    ours, sync = pair()
    assert ours.get_attr("_elapsed_steps") == sync.get_attr("_elapsed_steps")
    ours.reset(seed=0), sync.reset(seed=0)
    for limits in (3, [2, 9, 4]):
        ours.set_attr("_max_episode_steps", limits), sync.set_attr("_max_episode_steps", limits)
        step_both(ours, sync, 14)
        for name in ("_max_episode_steps", "_elapsed_steps"):
            assert ours.get_attr(name) == sync.get_attr(name)
    with pytest.raises(ldfenv.InputError, match="_max_episode_steps must be a whole number"):
        ours.set_attr("_max_episode_steps", [1, 2, 0])
    assert ours.get_attr("_max_episode_steps") == (2, 9, 4)


def test_each_sub_env_knows_its_latest_seed():
    ours, sync = pair()
    ours.reset()
    assert ours.get_attr("np_random_seed") == (-1, -1, -1)
    for seed, mask in ((5, [1, 1, 1]), (None, [1, 1, 1]), ([1, None, 9], [1, 1, 1]), (20, [0, 1, 0])):
        for envs in (ours, sync):
            envs.reset(seed=seed, options={"reset_mask": np.array(mask, bool)})
        assert ours.get_attr("np_random_seed") == sync.get_attr("np_random_seed")


def test_the_methods_for_wrappers_attributes_answer_as_in_gymnasiums_vector_env():
    ours, sync = pair()
    for arguments, keywords in (
        (("set_wrapper_attr", "tag", [1, 2, 3]), {"force": False}),
        (("has_wrapper_attr", "tag"), {}),
        (("set_wrapper_attr", "tag", [1, 2, 3]), {}),
        (("get_wrapper_attr", "tag"), {}),
        (("set_wrapper_attr", "function", abs), {}),
        (("get_wrapper_attr", "function"), {}),
        (("set_wrapper_attr", "load", 0.5), {"force": False}),
        (("get_wrapper_attr", "load"), {}),
        (("has_wrapper_attr", "set_load"), {}),
    ):
        assert ours.call(*arguments, **keywords) == sync.call(*arguments, **keywords), arguments
    with pytest.raises(AttributeError, match='no "missing"'):
        ours.call("get_wrapper_attr", "missing")


def test_nothing_that_a_single_env_has_is_taken_for_the_users_own():
    envs, single = gym.make_vec(ID, 2), gym.make(ID)
    single.reset(seed=0)
    for name in {*dir(single), *dir(single.unwrapped)} - {"load", "_max_episode_steps"}:
        with pytest.raises(ldfenv.InputError, match=f'keeps its "{name}"'):
            envs.set_attr(name, 3)
    envs.set_attr("_mine", 3)
    assert envs.get_attr("_mine") == (3, 3)
