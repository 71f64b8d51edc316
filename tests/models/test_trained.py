"""`Trained`, with models written in NumPy. Those from Stable-Baselines3 are in test_scoring.py."""

import itertools
import random
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers as w
from hypothesis import given
from hypothesis import strategies as st

import ldfenv
from ldfenv import InputError, Trained
from ldfenv.envs import IndexActions, SafeActions, ScoreActions, VectorSafeActions, VectorScoreActions
from ldfenv.models.adapters import observation_wanted
from tests.plain_loops import PERIODS, SEEDS, figures, gym_loop, mean_total_deficit, wireless

pytestmark = pytest.mark.filterwarnings("error")
STACK = partial(w.FrameStackObservation, stack_size=3)


def network(observation):
    """Scores that depend on every entry of an observation, rounded so that ties are common."""
    flat = np.ravel(observation).astype(float)
    return np.round(np.random.default_rng(0).normal(size=(4, len(flat))) @ flat)


def batched_network(observations):
    return np.array([network(row) for row in observations])


class Failures(gym.Wrapper):
    """Shows the last failures and reward, which only `step` knows, and keeps the observation's shape."""

    def step(self, action):
        observation, reward, *rest, info = self.env.step(action)
        return observation + 3 * info["failure"] + reward, reward, *rest, info


class Twice(gym.Wrapper):
    def step(self, action):
        self.payoffs = [self.env.step(action)[4]["payoff"]]
        result = self.env.step(action)
        self.payoffs.append(result[4]["payoff"])
        return result


WRAPPERS = [
    STACK,
    w.FlattenObservation,
    partial(w.DelayObservation, delay=2),
    lambda env: w.TransformObservation(env, np.tanh, env.observation_space),
    lambda env: w.TransformAction(env, lambda action: action // 2, env.action_space),
    w.ClipAction,
    partial(w.TimeLimit, max_episode_steps=7),
]


@pytest.mark.slow
@given(
    st.lists(st.sampled_from(WRAPPERS), max_size=3),
    st.sampled_from(["deficits", "history", "workloads"]),
    st.tuples(*[st.sampled_from(["truncated", "signed"])] * 2),
    st.booleans(),
    st.booleans(),
)
def test_figures_equal_a_plain_loops(wrappers, observation, kinds, batched, from_env):
    trained_on, scored_on = kinds
    options = {"observation": observation, "deficits": trained_on}

    def make_env():
        env = ScoreActions(wireless(**options))
        for wrap in wrappers:
            env = wrap(env)
        return env

    how = {"env": make_env()} if from_env else options | {"wrappers": wrappers, "action": "scores"}
    agent = Trained(batched_network if batched else network, batched=batched, **how)
    assert figures(agent, deficits=scored_on) == pytest.approx(gym_loop(make_env, network, scored_on))
    assert observation_wanted(agent, 4) == observation


def test_a_wrapper_sees_the_infos_and_the_reward_of_training():
    make_env = lambda: Failures(ScoreActions(wireless(reward="drift")))  # noqa: E731
    expected = pytest.approx(gym_loop(make_env, network))
    assert figures(Trained(network, reward="drift", wrappers=[Failures], action="scores")) == expected
    assert figures(Trained(network, env=make_env(), wrappers=[Failures])) == expected
    assert figures(Trained(network, reward="drift", wrappers=[lambda env: Failures(ScoreActions(env))])) == expected
    assert figures(Trained(network, wrappers=[ScoreActions, Failures])) != expected


def test_a_wrapper_may_play_several_periods_in_a_step():
    env, payoffs = Twice(ScoreActions(wireless())), []
    observation, _ = env.reset(seed=5, options={"deficits": [4, 0, 1, 0]})
    for _ in range(151):
        observation = env.step(network(observation))[0]
        payoffs += env.payoffs
    found = figures(Trained(network, wrappers=[Twice], action="scores"), seeds=[5], periods=301, start=[4, 0, 1, 0])
    assert found == pytest.approx([mean_total_deficit(payoffs[:301], start=np.array([4, 0, 1, 0]))])


def test_an_action_wrapper_of_ones_own_gets_no_second_one_under_it():
    class Sorted(gym.ActionWrapper):
        def __init__(self, env):
            super().__init__(env)
            self.action_space = Model.action_space

        def action(self, action):
            return np.argsort(-action, kind="stable")

    class Model:
        action_space = gym.spaces.Box(-1, 1, (4,))

        def predict(self, observation, deterministic):
            return observation, None

    assert figures(Trained(Model(), wrappers=[Sorted])) == figures("ldf")


def test_an_index_is_a_place_in_the_lexical_order():
    order = list(itertools.permutations(range(4)))
    index = lambda deficits: order.index(tuple(np.argsort(-deficits, kind="stable")))  # noqa: E731
    assert figures(Trained(index, action="index")) == figures("ldf")
    assert figures(Trained(index, env=IndexActions(wireless()))) == figures("ldf")


@pytest.mark.parametrize("batched", [False, True])
def test_each_run_has_a_recurrent_state_of_its_own(batched):
    def remembering(observation, state):
        state = observation if state is None else 0.9 * state + observation
        return state, state

    expected = []
    for seed in SEEDS:
        env, state, payoffs = ScoreActions(wireless()), None, []
        observation, _ = env.reset(seed=seed)
        for _ in range(PERIODS):
            action, state = remembering(observation, state)
            observation, *_, info = env.step(action)
            payoffs.append(info["payoff"])
        expected.append(mean_total_deficit(payoffs))
    assert figures(Trained(remembering, action="scores", recurrent=True, batched=batched)) == pytest.approx(expected)


@pytest.mark.parametrize("mode", ["single", "vector_entry_point", "sync", "async"])
def test_running_statistics_are_the_trained_ones_and_frozen(mode):
    if mode == "single":
        trained = w.NormalizeObservation(ScoreActions(wireless()))
        env = w.TransformObservation(trained, lambda x: x.clip(-1, 1), trained.observation_space)
    else:
        envs = gym.make_vec("ldfenv/Wireless-v0", 2, mode, vector_kwargs={"context": "fork"} if mode == "async" else {})
        trained = w.vector.NormalizeObservation(w.vector.ClipAction(VectorScoreActions(envs)))
        env = w.vector.TransformObservation(trained, lambda x: x.clip(-1, 1))
    agent = Trained(network, env=env)  # before the training, which it must take into account
    with pytest.raises(InputError, match="has seen no observations"):
        figures(agent)
    env.reset(seed=0)
    for _ in range(30):
        env.step(np.broadcast_to(np.float32([1, 0.5, 0, -1]), env.action_space.shape))
    kept = deepcopy(trained.obs_rms)

    def act(deficits):
        scores = network(np.float32((deficits - kept.mean) / np.sqrt(kept.var + 1e-8)).clip(-1, 1))
        return scores if mode == "single" else scores.clip(-1, 1)

    assert figures(agent) == pytest.approx(gym_loop(lambda: ScoreActions(wireless()), act))
    assert (trained.obs_rms.count, trained.update_running_mean) == (kept.count, True)
    with pytest.raises(InputError, match="list that trained wrapper"):
        figures(Trained(network, env=env, wrappers=[]))
    env.close()


def test_samples_follow_the_seeds_and_leave_the_generators_alone():
    agent = Trained(lambda x: x + np.random.normal(size=4) + random.random() * x, action="scores", sample=True)  # noqa: NPY002
    before = random.getstate(), np.random.get_state()  # noqa: NPY002
    both = figures(agent)
    np.testing.assert_equal((random.getstate(), np.random.get_state()), before)  # noqa: NPY002
    random.random()
    assert figures(agent, seeds=SEEDS[::-1]) == both[::-1]


def test_samples_repeat_when_two_threads_evaluate_at_once():
    def model(deficits):
        time.sleep(1e-5)  # lets the other thread in
        return deficits + np.random.normal(size=4)  # noqa: NPY002

    agent, before = Trained(model, action="scores", sample=True), np.random.get_state()  # noqa: NPY002
    alone = figures(agent)
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(figures, [agent] * 2)) == [alone] * 2
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


@pytest.mark.parametrize("trained_on", ["truncated", "signed"])
def test_a_batch_of_runs_starts_where_a_plain_loop_does(trained_on):
    start, expected = np.array([4, -2, 1, 0]), []
    for seed in SEEDS:
        env, payoffs = ScoreActions(wireless(deficits=trained_on)), []
        observation, _ = env.reset(seed=seed, options={"deficits": start if trained_on == "signed" else start.clip(0)})
        for _ in range(PERIODS):
            observation, *_, info = env.step(network(observation))
            payoffs.append(info["payoff"])
        expected.append(mean_total_deficit(payoffs, "signed", start))
    agent = Trained(batched_network, action="scores", deficits=trained_on, batched=True)
    assert figures(agent, deficits="signed", start=start) == pytest.approx(expected)


def test_safe_actions_see_the_deficits_that_they_saw_in_training():
    def make_env():
        return SafeActions(w.DelayObservation(wireless(), 4), bound=0.5)

    with pytest.warns(UserWarning, match="is given what they show"):
        assert figures(Trained(network, env=make_env())) == pytest.approx(gym_loop(make_env, network))
    envs = VectorSafeActions(w.vector.NormalizeObservation(gym.make_vec("ldfenv/Wireless-v0", 2)))
    envs.reset(seed=0), envs.step(np.zeros((2, 4)))
    assert figures(Trained(lambda _: np.zeros(4), env=envs)) == figures("max-weight")


class Shaped(gym.Wrapper):
    def step(self, action):
        observation, _, *rest, info = self.env.step(action)
        self.steps = getattr(self, "steps", 0) + 1
        return observation, info["payoff"] @ self.unwrapped.scenario.requirements, *rest, info


class Capped(gym.Wrapper):
    def step(self, action):
        observation, *rest = self.env.step(action)
        return observation.clip(max=1), *rest


class Reversed(gym.Wrapper):
    def step(self, action):
        return self.env.step(action[::-1])


def test_a_wrapper_that_shapes_rewards_changes_no_figure_and_is_left_untouched():
    env = Shaped(ScoreActions(wireless()))
    with pytest.warns(UserWarning, match="a copy is played too"):
        assert figures(Trained(network, env=env)) == figures(Trained(network, action="scores"))
    assert not hasattr(env, "steps")


@pytest.mark.parametrize("wrapper", [Failures, Capped, Reversed, Twice, w.TimeAwareObservation])
def test_a_wrapper_that_cannot_be_copied_is_refused_with_the_fix(wrapper):
    env = STACK(wrapper(ScoreActions(wireless(max_episode_steps=9))))
    warnings.filterwarnings("ignore", ".*a copy is played too")
    with pytest.raises(InputError, match=rf"wrappers=\[ScoreActions, {wrapper.__name__}, FrameStackObservation\]"):
        figures(Trained(network, env=env))


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (network, r'ldfenv.Trained\(agent, action="scores"\)'),
        (Trained(batched_network, batched=True), 'action="scores"'),
        (Trained(lambda x: x[0], action="scores", batched=True), "an action for each of 2"),
        (lambda _: 7, r'ldfenv.Trained\(agent, action="index"\)'),
        (Trained(network, wrappers=[STACK]), 'action="scores"'),
        (Trained(network, wrappers=[w.NormalizeObservation], action="scores"), "lacks the model's statistics"),
        (Trained(network, wrappers=[lambda _: wireless()]), "must return a wrapper of the env"),
        (Trained(network, wrappers=[WRAPPERS[-1], w.Autoreset], action="scores"), "reset the env in mid-run"),
        (Trained(network, wrappers=[STACK], action="scores", batched=True), "an action for each of 2"),
        (Trained(lambda x, _: x, action="scores", recurrent=True), "a pair"),
        (Trained(network, env=ScoreActions(wireless()), action="index"), 'trained with action="scores"'),
        (Trained(network, env=wireless(deficits="signed"), deficits="truncated"), 'trained on deficits="signed"'),
        (Trained(network, env=STACK(gym.make("ldfenv/SingleResource-v0"))), "is for 3 users"),
    ],
)
def test_mistakes_are_named(agent, message):
    with pytest.raises(InputError, match=message):
        figures(agent)


@pytest.mark.parametrize(
    "options", [{"action": "score"}, {"observation": "all"}, {"deficits": 1}, {"wrappers": STACK}, {"env": "Wireless"}]
)
def test_bad_options_are_refused_at_once(options):
    with pytest.raises(InputError):
        Trained(network, **options)


def test_a_shape_alone_never_decides_in_silence():
    class Agent:
        observation_space = gym.spaces.Box(0, np.inf, (8,))

        def act(self, observation):
            assert observation.shape == (8,)
            return np.argsort(-observation[:4], kind="stable")

    with pytest.warns(UserWarning, match="two stacked frames"):
        assert figures(Agent()) == figures("ldf")
    assert figures(Agent(), observation="history") == figures("ldf")


def test_compare_and_a_factory_take_it(write, monkeypatch):
    source = "import ldfenv\ndef build(_): return ldfenv.Trained(lambda x: x, action='scores', deficits='signed')"
    monkeypatch.chdir(write("signed_model.py", source).parent)
    agents = ["signed_model:build", Trained(lambda x: x, action="scores", deficits="signed", name="mine")]
    results = ldfenv.compare("Wireless", agents, periods=PERIODS, seeds=SEEDS).results
    expected = gym_loop(lambda: ScoreActions(wireless(deficits="signed")), lambda x: x)
    for name in ("signed_model:build", "mine"):
        assert results[name].mean_total_deficit.per_seed == pytest.approx(expected)


def test_the_leaderboard_learns_what_the_model_says_of_itself():
    def model(observation):
        return observation

    agent = Trained(model, action="scores")
    assert not hasattr(agent, "knows")
    model.knows, model.num_timesteps = ["expected payoffs"], 7
    assert (agent.knows, agent.num_timesteps) == (["expected payoffs"], 7)
