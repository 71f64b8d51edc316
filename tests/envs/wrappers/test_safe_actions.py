import itertools
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers as w
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv

import ldfenv
from ldfenv import InputError
from ldfenv.envs import SafeActions, SchedulingEnv, VectorSafeActions
from ldfenv.metrics.stability import judge


def test_the_priority_is_the_best_of_all_for_the_corrected_deficits():
    payoffs, weights = ldfenv.analyze("Packing").payoffs, np.array([1, 2, 0.5, 1, 3])
    table = np.array([payoffs.of(priority) for priority in itertools.permutations(range(5))])
    env, rng = SafeActions(gym.make("ldfenv/Packing-v0"), bound=2, weights=weights), np.random.default_rng(0)
    deficits = env.reset(seed=0)[0]
    for action in rng.uniform(-1.5, 1.5, (200, 5)):
        keys = weights * np.maximum(deficits + 2 * action.clip(-1, 1), 0)
        assert payoffs.of(env.action(action)) @ keys == pytest.approx((table @ keys).max())
        deficits = env.step(action)[0]


@pytest.mark.parametrize("name", ["Packing", "Generated"])
@pytest.mark.filterwarnings("ignore:safe actions are not proved")
def test_the_vector_twin_steps_as_the_single_wrapper(name):
    options = {"id": f"ldfenv/{name}-v0"} | (
        {"users": 5, "families": ["one core", "links"]} if name == "Generated" else {}
    )
    envs, env = VectorSafeActions(gym.make_vec(num_envs=3, **options)), SafeActions(gym.make(**options))
    envs.reset(seed=4), env.reset(seed=6)
    for actions in np.random.default_rng(0).uniform(-1, 1, (50, 3, 5)):
        assert envs.step(actions)[0][2].tolist() == env.step(actions[2])[0].tolist()


POLICIES = {
    "random": lambda deficits, rng: rng.uniform(-1, 1, deficits.shape),
    "against the neediest": lambda deficits, rng: np.where(
        deficits >= np.median(deficits, axis=1, keepdims=True), -1, 1
    ),
    "starving one": lambda deficits, rng: np.where(np.arange(deficits.shape[1]) == 0, -1e9, 1e9) + 0 * deficits,
}


@pytest.mark.slow
@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("name", ["Packing", "TwoClass"])
def test_any_corrections_are_stable_at_load_0_97_where_ldf_is_not(name, policy):
    envs = VectorSafeActions(gym.make_vec(f"ldfenv/{name}-v0", 8, load=0.97, max_episode_steps=None), bound=3)
    deficits, rng, windows = (
        envs.reset(seed=0)[0],
        np.random.default_rng(0),
        np.zeros((8, 128, envs.action_space.shape[1])),
    )
    for period in range(128 * 200):
        deficits = envs.step(POLICIES[policy](deficits, rng))[0]
        windows[:, period // 200] += deficits / 200
    assert judge(windows, 128 * 200, envs.unwrapped.scenario.requirements).verdict == "stable"


@pytest.mark.slow
@pytest.mark.parametrize(("name", "why"), [("Fading", "memory"), ("Cloud", "approximate")])
def test_it_says_where_the_proof_does_not_reach(name, why):
    env = SafeActions(gym.make(f"ldfenv/{name}-v0"))
    env.reset(seed=0)
    with pytest.warns(UserWarning, match=why):
        env.step(env.action_space.sample())


@pytest.mark.parametrize("action", [[0, 0, np.nan], [0, 0], "up"])
def test_a_bad_action_is_refused(action):
    env = SafeActions(gym.make("ldfenv/SingleResource-v0"))
    env.reset(seed=0)
    with pytest.raises(InputError, match="corrections"):
        env.step(action)


def packing(wrap=lambda env: env, **options):
    return wrap(gym.make("ldfenv/Packing-v0", **options))


def safe_run(env, periods=40):
    """The env's own deficits after each period, with no corrections. Of a vector env, the first sub-env's."""
    env.reset(seed=0)
    bare, found = env.unwrapped, []
    for _ in range(periods):
        env.step(np.zeros(env.action_space.shape))
        deficits = bare.current_deficits if hasattr(bare, "scenario") else bare.get_attr("current_deficits")
        found.append(np.reshape(deficits, (-1, 5))[0].tolist())
    env.close()
    return found


def max_weight_run(delay=0, periods=40):
    env, agent = packing(), ldfenv.agents.make("max-weight", "Packing")
    history = [np.zeros(5)] * delay + [env.reset(seed=0)[0]]
    for _ in range(periods):
        history.append(env.step(agent.act(history[-1 - delay]))[0])
    return np.array(history[delay + 1 :]).tolist()


def delayed(env):
    return w.DelayObservation(env, 3)


def in_a_dict(env):
    return w.TransformObservation(env, lambda x: {"x": x}, gym.spaces.Dict(x=env.observation_space))


@pytest.mark.parametrize("vector_env", [None, SyncVectorEnv, partial(AsyncVectorEnv, context="fork")])
def test_max_weight_is_given_the_delayed_deficits(vector_env):
    make_env = partial(packing, delayed, observation="history")
    env = VectorSafeActions(vector_env([make_env] * 2)) if vector_env else SafeActions(make_env())
    with pytest.warns(UserWarning, match="is given what they show"):
        assert safe_run(env) == max_weight_run(delay=3) != max_weight_run()


def test_max_weight_is_given_what_a_subclass_of_the_env_shows():
    class Blind(SchedulingEnv):
        def step(self, action):
            observation, *rest = super().step(action)
            return 0 * observation, *rest

    with pytest.warns(UserWarning, match="is given what they show"):
        assert safe_run(SafeActions(Blind("Packing"))) == max_weight_run(delay=40)


def test_max_weight_is_given_what_a_vector_wrapper_shows():
    envs = VectorSafeActions(w.vector.TransformObservation(gym.make_vec("ldfenv/Packing-v0", 2), np.zeros_like))
    with pytest.warns(UserWarning, match="is given what they show"):
        assert safe_run(envs) == max_weight_run(delay=40)


@pytest.mark.filterwarnings("error::UserWarning", "ignore:.*precision lowered")
@pytest.mark.parametrize(
    "make_env",
    [
        lambda: delayed(SafeActions(packing())),
        lambda: SafeActions(packing(w.NormalizeObservation)),
        lambda: SafeActions(w.FlattenObservation(w.FrameStackObservation(packing(), 2))),
        lambda: SafeActions(in_a_dict(w.DtypeObservation(packing(observation="history"), np.float32))),
        lambda: SafeActions(w.DelayObservation(packing(), 0)),
        lambda: VectorSafeActions(SyncVectorEnv([partial(packing, in_a_dict)] * 2)),
        lambda: VectorSafeActions(AsyncVectorEnv([partial(packing, w.NormalizeObservation)] * 2, context="fork")),
        lambda: VectorSafeActions(w.vector.NormalizeObservation(gym.make_vec("ldfenv/Packing-v0", 2))),
    ],
)
def test_wrappers_that_leave_the_deficits_readable_change_nothing(make_env):
    assert safe_run(make_env()) == max_weight_run()


@pytest.mark.parametrize("wrap", [w.NormalizeObservation, in_a_dict, partial(w.FrameStackObservation, stack_size=2)])
def test_deficits_that_cannot_be_read_are_refused(wrap):
    with pytest.raises(InputError, match="put the safe actions under"):
        safe_run(SafeActions(wrap(packing(delayed))))
