import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from scipy import stats

import ldfenv
from ldfenv import InputError
from ldfenv.envs import SchedulingVectorEnv
from tests.builders import one_core, own_function

ID = "ldfenv/Custom-v0"
CASES = {
    "serial": {"scenario": "Packing"},
    "network": {"scenario": "Network", "deficits": "signed", "observation": "history", "reward": "clustering"},
    "links": {"scenario": "Interference", "reward": lambda before, after, *_: after.sum() - before.max()},
    "function": {"scenario": own_function()},
    "scipy": {"scenario": one_core([stats.weibull_min(2, scale=5), stats.poisson(5)])},
}


def same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, tuple | list) or (np.asarray(theirs).dtype.kind == "O" and theirs is not None):
        for pair in zip(ours, theirs, strict=True):
            same(*pair)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


@pytest.mark.slow
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("case", CASES)
def test_the_native_env_agrees_step_for_step_with_syncvectorenv(mode, case):
    options = CASES[case] | {"max_episode_steps": 6}
    ours = gym.make_vec(ID, 4, autoreset_mode=mode, **options)
    theirs = gym.make_vec(ID, 4, "sync", {"autoreset_mode": mode}, **options)
    assert isinstance(ours, SchedulingVectorEnv)
    assert (ours.action_space, ours.observation_space) == (theirs.action_space, theirs.observation_space)
    same(ours.reset(seed=7), theirs.reset(seed=7))
    rng = np.random.default_rng(0)
    ours.action_space.seed(0)
    for step in range(120):
        actions = ours.action_space.sample()
        same(result := ours.step(actions), theirs.step(actions))
        mask = rng.random(4) < 0.1 * (step > 20)  # manual resets, some of which cancel a pending autoreset
        mask |= result[3] & (mode is AutoresetMode.DISABLED)
        if mask.any():
            seed, asked = (
                [None, step, None, 3] if step % 2 else None,
                {"reset_mask": mask, "deficits": np.ones(actions.shape[1])},
            )
            same(ours.reset(seed=seed, options=asked), theirs.reset(seed=seed, options=dict(asked)))
            assert "reset_mask" in asked


def test_the_autoreset_mode_belongs_to_the_instance():
    changed, default = (
        gym.make_vec("ldfenv/Packing-v0", 2, autoreset_mode="SameStep"),
        gym.make_vec("ldfenv/Packing-v0", 2),
    )
    assert changed.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
    assert default.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP


@pytest.mark.parametrize(
    ("options", "first"), [({}, [999]), ({"max_episode_steps": None}, []), ({"max_episode_steps": -1}, [])]
)
def test_the_time_limit_is_the_envs_own(options, first):
    envs = gym.make_vec("ldfenv/Wireless-v0", 1, **options)
    envs.reset(seed=0)
    assert np.flatnonzero([envs.step([[0, 1, 2, 3]])[3][0] for _ in range(1100)]).tolist() == first


def test_one_bad_action_or_seed_moves_no_sub_env():
    envs = gym.make_vec("ldfenv/SingleResource-v0", 3)
    envs.reset(seed=0)
    twins = copy.deepcopy(envs), pickle.loads(pickle.dumps(envs))
    with pytest.raises(InputError, match="sub-env 2"):
        envs.step([[0, 1, 2], [0, 1, 2], [0, 1, 1]])
    for seed in ([1, 2], [1, 2, -3]):
        with pytest.raises(InputError, match="seed"):
            envs.reset(seed=seed)
    for _ in range(20):
        actions = envs.action_space.sample()
        result = envs.step(actions)
        for twin in twins:
            same(result, twin.step(actions))


def test_editing_results_changes_nothing():
    envs, twin = (
        gym.make_vec("ldfenv/Packing-v0", 2, max_episode_steps=3, autoreset_mode="SameStep") for _ in range(2)
    )
    envs.reset(seed=0)[0][:] = 9
    twin.reset(seed=0)
    for _ in range(10):
        actions = envs.action_space.sample()
        same(result := envs.step(actions), twin.step(actions))
        for array in (*result[:4], *result[4].get("final_obs", ()), *(v for k, v in result[4].items() if k[0] == "_")):
            array[:] = 1


def test_with_autoreset_disabled_a_truncated_sub_env_must_be_reset():
    envs = gym.make_vec("ldfenv/Wireless-v0", 1, max_episode_steps=1, autoreset_mode=AutoresetMode.DISABLED)
    envs.reset()
    envs.step([[0, 1, 2, 3]])
    with pytest.raises(gym.error.ResetNeeded):
        envs.step([[0, 1, 2, 3]])


@pytest.mark.slow
@pytest.mark.parametrize("context", ["fork", "spawn", "forkserver"])
def test_envs_work_in_worker_processes_after_the_parent_has_stepped(context):
    native = gym.make_vec("ldfenv/Network-v0", 2)
    native.reset(seed=0)
    expected = native.step(actions := native.action_space.sample())
    workers = gym.make_vec("ldfenv:ldfenv/Network-v0", 2, "async", {"context": context})
    workers.reset(seed=0)
    same(workers.step(actions), expected)
    workers.close()
    assert ldfenv.envs.Permutation(4) == workers.single_action_space


def test_a_vector_env_too_large_for_memory_is_refused_with_the_reason():
    with pytest.raises(ldfenv.LimitError, match=r"1,000,000 envs of 1,000 users need about [\d.,]+ GB"):
        gym.make_vec("ldfenv/Custom-v0", 1_000_000, scenario=ldfenv.generate_scenario(3, 1_000))
