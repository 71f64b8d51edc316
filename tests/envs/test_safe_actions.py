import itertools

import gymnasium as gym
import numpy as np
import pytest

import ldfenv
from ldfenv import InputError
from ldfenv.envs import SafeActions, VectorSafeActions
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
