"""`SB3VecEnv` against SB3's own `DummyVecEnv`."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers as w
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3 import A2C
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize

import ldfenv
from ldfenv.envs import ScoreActions, VectorScoreActions
from ldfenv.learning import PlackettLucePolicy, SB3VecEnv

ID = "ldfenv/Wireless-v0"


def ends_in_debt(base):
    class EndsInDebt(base):
        def step(self, action):
            observation, reward, _, truncated, info = self.env.step(action)
            return observation, reward, info["failure"][..., 2:].all(axis=-1), truncated, info

    return EndsInDebt


# Each wrapper for one env, and its twin for a vector env.
TWINS = [
    (ends_in_debt(gym.Wrapper), ends_in_debt(gym.vector.VectorWrapper)),
    (lambda env: w.TransformReward(env, np.cbrt), lambda envs: w.vector.TransformReward(envs, np.cbrt)),
    (w.RecordEpisodeStatistics, w.vector.RecordEpisodeStatistics),
    (ScoreActions, VectorScoreActions),
    (
        lambda env: w.TransformObservation(env, lambda x: {"x": 2 * x}, gym.spaces.Dict(x=env.observation_space)),
        lambda envs: w.vector.TransformObservation(
            envs, lambda x: {"x": 2 * x}, None, gym.spaces.Dict(x=envs.single_observation_space)
        ),
    ),
]
STARTS = st.sampled_from([{}, {"deficits": [1, 2, 3, 4]}, {"deficits": [0, 0, 0, 9]}])


def comparable(infos):
    return [
        info | {"episode": np.float32([info["episode"][key] for key in "rl"])} if "episode" in info else info
        for info in infos
    ]


@pytest.mark.slow
@given(
    st.lists(st.sampled_from(TWINS), unique=True),
    st.sampled_from(["native", "sync", "sync, wrapped inside"]),
    st.sampled_from([VecNormalize, VecMonitor, lambda env: VecFrameStack(env, 2)]),
    st.lists(STARTS, min_size=3, max_size=3),
    st.integers(0, 99),
)
def test_it_steps_as_dummyvecenv_does_under_wrappers(twins, mode, outer, starts, seed):
    def make_env():
        env = gym.make(ID, max_episode_steps=5)
        for single, _ in twins:
            env = single(env)
        return env

    if mode == "sync, wrapped inside":
        envs = gym.vector.SyncVectorEnv([make_env] * 3)
    else:
        envs = gym.make_vec(ID, 3, "sync" if mode == "sync" else None, max_episode_steps=5)
        for _, vector in twins:
            envs = vector(envs)
    inner = SB3VecEnv(envs), DummyVecEnv([make_env] * 3)
    ours, theirs = map(outer, inner)
    theirs.action_space.seed(seed)
    for load in (0.6, 0.99):
        for env in (ours, theirs):
            env.seed(seed)
            env.set_options(starts)
        np.testing.assert_equal(ours.reset(), theirs.reset())
        np.testing.assert_equal(inner[0].reset_infos, inner[1].reset_infos)
        for env in (ours, theirs):
            assert env.env_method("set_load", load) == [None] * 3
            assert env.get_attr("load", [0, 2]) == [load] * 2
        for _ in range(12):
            actions = np.array([theirs.action_space.sample().round() for _ in range(3)])  # scores then tie
            (*mine, my_infos), (*other, infos) = ours.step(actions), theirs.step(actions)
            np.testing.assert_equal([*mine, comparable(my_infos)], [*other, comparable(infos)])


@pytest.mark.filterwarnings("ignore:.*ERROR")
@pytest.mark.parametrize("mode", ["vector_entry_point", "sync", "async"])
def test_attributes_reach_the_env_under_wrappers_or_are_refused(mode):
    envs = gym.make_vec(ID, 2, mode, vector_kwargs={"context": "fork"} if mode == "async" else {})
    envs = SB3VecEnv(w.vector.RecordEpisodeStatistics(VectorScoreActions(envs)))
    envs.set_attr("load", 0.5)
    envs.set_attr("episode_count", 7)
    envs.set_attr("note", [1, 2])
    envs.reset()
    assert [ldfenv.analyze(scenario).load for scenario in envs.get_attr("scenario")] == pytest.approx([0.5] * 2)
    assert (envs.envs.episode_count, envs.get_attr("note")) == (7, [[1, 2]] * 2)
    assert not envs.has_attr("missing")
    for name, value in [("scenario", ldfenv.load_scenario("Packing")), ("deficits", "signed"), ("load", -1)]:
        with pytest.raises(ldfenv.InputError):
            envs.set_attr(name, value)
        if mode == "async":  # Gymnasium ends a worker that raises
            break
    envs.close()


def test_the_native_env_answers_for_each_sub_env_as_a_sync_env_does():
    both = [SB3VecEnv(VectorScoreActions(gym.make_vec(ID, 2, mode))) for mode in ("vector_entry_point", "sync")]
    for envs in both:
        envs.seed(4)
        envs.reset()
        envs.set_attr("_max_episode_steps", 2)
        assert [envs.step(np.zeros((2, *envs.action_space.shape)))[2].all() for _ in range(3)] == [False, True, False]
    ours, sync = both
    for name in ("spec", "np_random_seed", "_elapsed_steps", "current_deficits"):
        np.testing.assert_equal(ours.get_attr(name), sync.get_attr(name))
    assert ours.env_method("get_wrapper_attr", "np_random_seed") == [4, 5]
    with pytest.raises(ldfenv.InputError, match='keeps its "_elapsed_steps"'):
        ours.set_attr("_elapsed_steps", 0)


def test_sub_envs_of_a_sync_env_are_apart():
    envs = SB3VecEnv(gym.make_vec(ID, 2, "sync", wrappers=[Monitor]))
    envs.set_attr("load", 0.5, indices=1)
    assert (envs.get_attr("load"), envs.env_is_wrapped(Monitor)) == ([None, 0.5], [True, True])
    with pytest.raises(ldfenv.InputError, match="all or none"):
        SB3VecEnv(gym.make_vec(ID, 2)).env_method("set_load", 0.5, indices=1)


def test_sb3_logs_episode_returns():
    envs = VecMonitor(SB3VecEnv(gym.make_vec(ID, 2, max_episode_steps=4, reward=lambda *_: 0.5), spawn=True))
    model = A2C(PlackettLucePolicy, envs, n_steps=8).learn(16)
    assert [(episode["r"], episode["l"]) for episode in model.ep_info_buffer] == [(2, 4)] * 4


def loads(envs):
    return [ldfenv.analyze(scenario).load for scenario in envs.get_attr("scenario")]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    "options",
    [{}, {"wrapper_class": ScoreActions}, {"vec_env_cls": SubprocVecEnv, "vec_env_kwargs": {"start_method": "fork"}}],
)
def test_set_attr_changes_the_load_under_sb3s_own_vec_envs(options):
    envs = make_vec_env(ID, 2, env_kwargs={"max_episode_steps": 2, "load": 0.9, "render_mode": None}, **options)
    envs.reset()
    envs.set_attr("load", 0.5, indices=1)
    for expected in ([0.9, 0.9], [0.9, 0.5]):  # from the next episode on
        envs.step(np.tile(np.arange(4), (2, 1)))
        assert loads(envs) == pytest.approx(expected)
    envs.env_method("set_load", 0.7)
    envs.reset()
    assert loads(envs) == pytest.approx(envs.get_attr("load")) == [0.7, 0.7]
    envs.close()


def test_a_load_left_by_set_attr_does_not_undo_set_load():
    envs = make_vec_env(ID, 1, env_kwargs={"render_mode": None})
    envs.set_attr("load", 0.7)
    envs.env_method("set_load", 0.9)
    with pytest.warns(UserWarning, match="load=0.7 was set on Monitor and is dropped"):
        envs.reset()
    envs.reset()
    assert loads(envs) == pytest.approx([0.9])


class Mine(gym.Wrapper):
    pass


@pytest.mark.parametrize(
    ("env_id", "wrapper", "option", "value"),
    [(ID, Mine, "load", 0.5), (ID, None, "deficits", "signed"), ("ldfenv/Generated-v0", None, "load", 0.5)],
)
def test_set_attr_says_when_it_changed_nothing(env_id, wrapper, option, value):
    envs = make_vec_env(env_id, 1, wrapper_class=wrapper, env_kwargs={"render_mode": None})
    envs.set_attr(option, value)
    with pytest.warns(UserWarning, match=f"{option}.* set on"):
        envs.reset()
