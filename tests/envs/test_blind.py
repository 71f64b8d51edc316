"""The envs that a learner is given."""

import copy
import multiprocessing
import pickle
from contextlib import suppress

import gymnasium as gym
import numpy as np
import pytest

from ldfenv import InputError
from ldfenv.envs import SafeActions, VectorSafeActions, blind_envs

ORDER = np.arange(4)


def failures_of(env, seed, periods=60):
    env.reset(seed=seed)
    return np.array([env.step(np.broadcast_to(ORDER, env.action_space.shape))[4]["failure"] for _ in range(periods)])


def test_every_env_and_copy_counts():
    with blind_envs("Wireless", 1_000) as make_env:
        failures_of(env := make_env(), 0, 7)
        for twin in (copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
            twin.step(ORDER)
        failures_of(pickle.loads(pickle.dumps(make_env))(num_envs=5), 0, 10)
        with pytest.raises(InputError, match="permutation"):
            env.step([0, 0, 0, 0])
        assert make_env.periods == 7 + 2 + 50


@pytest.mark.parametrize(("mode", "periods"), [("NextStep", 3 * 8), ("SameStep", 3 * 10)])
def test_a_dummy_step_is_no_period(mode, periods):
    with blind_envs("Wireless", 1_000) as make_env:
        failures_of(make_env(num_envs=3, max_episode_steps=4, autoreset_mode=mode), 0, 10)
        assert make_env.periods == periods


@pytest.mark.filterwarnings("ignore:.*needs a seed")
def test_periods_in_other_processes_count():
    with blind_envs("Wireless", 1_000) as make_env:
        envs = gym.vector.AsyncVectorEnv([make_env] * 2, context="fork")
        played = failures_of(envs, None, 60)
        envs.close()
        assert make_env.periods == 120
        assert not np.array_equal(played[:, 0], played[:, 1])


def play_until_refused(make_env, pipe):
    failures_of(env := make_env(), 0, 1)
    pipe.send("playing")
    pipe.recv()
    try:
        env.step(ORDER)
    except InputError as error:
        pipe.send(str(error))


def test_an_env_in_another_process_stops_playing_too():
    forking = multiprocessing.get_context("fork")
    ours, theirs = forking.Pipe()
    with blind_envs("Wireless", 10) as make_env:
        (process := forking.Process(target=play_until_refused, args=(make_env, theirs), daemon=True)).start()
        theirs.close()
        assert (ours.recv(), make_env.periods) == ("playing", 1)
    ours.send("the training has ended")
    assert "only while its training run lasts" in ours.recv()
    process.join()


def test_the_last_period_of_the_budget_plays_and_the_next_fails_even_if_the_learner_hides_it():
    with blind_envs("Wireless", 10) as make_env:
        failures_of(make_env(), 0, 10)
    over = pytest.raises(InputError, match="budget of 10 periods")
    with over, blind_envs("Wireless", 10) as make_env, suppress(InputError):
        failures_of(make_env(), 0, 11)


def test_an_env_stops_playing_when_the_training_ends():
    with blind_envs("Wireless", 10) as make_env:
        failures_of(env := make_env(), 0, 1)
    with pytest.raises(InputError, match="only while its training run lasts"):
        env.step(ORDER)


def test_it_shows_requirements_and_classes_but_no_scenario():
    with blind_envs("TwoClass", 100) as make_env:
        env, envs = make_env(), make_env(num_envs=2)
        for bare in (env.unwrapped, envs):
            assert (bare.requirements.tolist(), bare.classes.tolist()) == ([0.78] * 4 + [0.67] * 4, [0] * 4 + [1] * 4)
            assert not any(hasattr(bare, name) for name in ("scenario", "current_states"))
        for safe in (SafeActions(env), VectorSafeActions(envs)):
            safe.reset(seed=0)
            with pytest.raises(InputError, match="does not show its scenario"):
                safe.step(np.zeros(safe.action_space.shape))
        for option in ({"scenario": "Packing"}, {"render_mode": "ansi"}):
            with pytest.raises(InputError, match="make_env takes no"):
                make_env(**option)
        with pytest.raises(InputError, match='Did you mean "reward"'):
            make_env(rewards="drift")


def test_a_run_repeats_and_meets_neither_the_suites_workloads_nor_another_runs():
    def run(seed):
        with blind_envs("Wireless", 1_000, seed) as make_env:
            seeded = failures_of(make_env(num_envs=2), 999).swapaxes(0, 1)
            assert np.array_equal(seeded[1], failures_of(make_env(), 1000))
            return [*seeded, failures_of(make_env(), None), failures_of(make_env(), None)]

    assert np.array_equal(run(0), run(0))
    streams = [*run(0), *run(1), failures_of(gym.make("ldfenv/Wireless-v0"), 1000)]
    assert len({stream.tobytes() for stream in streams}) == 9


def test_a_subclass_may_keep_its_own_requirements_and_setting_ours_warns():
    env = gym.make("ldfenv/Wireless-v0")
    mine = type("Mine", (type(env.unwrapped),), {"__module__": __name__})("Wireless")
    mine.requirements = "my own"
    mine.reset()
    assert mine.requirements == "my own"
    env.set_wrapper_attr("requirements", [0.1] * 4)
    with pytest.warns(UserWarning, match="changes nothing"):
        env.reset()
    assert np.array_equal(env.unwrapped.requirements, env.unwrapped.scenario.requirements)


@pytest.mark.slow
def test_an_episodes_log_has_the_jobs_that_were_booked_and_costs_no_periods():
    with blind_envs("XR", 400) as make_env:
        env = make_env(keep_jobs=True, max_episode_steps=None)
        for seed in (3, None):
            env.reset(seed=seed)
            action, gained, ended = np.arange(6), 0, 0
            for _ in range(200):
                action[:] = np.roll(action, 1)
                info = env.step(action)[4]
                gained, ended = gained + info["payoff"], ended + info["jobs"]
            log = env.job_log()
            users = np.array([int(name[-1]) for name in log["user"]])
            assert np.bincount(users).tolist() == ended.tolist()
            assert np.bincount(users, log["finished"]).tolist() == gained.tolist()
        assert make_env.periods == 400
        with pytest.raises(InputError, match="keep_jobs=True"):
            make_env().unwrapped.job_log()
