import itertools

import gymnasium as gym
import numpy as np
import pytest
import torch
from scipy import stats
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.distributions import MultiCategoricalDistribution
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

import ldfenv
from ldfenv.envs import IndexActions, ScoreActions, VectorIndexActions, VectorScoreActions
from ldfenv.learning import PlackettLuce, PlackettLucePolicy, SB3VecEnv, export_policy

ID = "ldfenv/Wireless-v0"


def enumerated(scores):
    weights = np.exp(np.array(scores))
    return {
        d: np.prod([weights[user] / weights[list(d[place:])].sum() for place, user in enumerate(d)])
        for d in itertools.permutations(range(len(scores)))
    }


def distribution(scores, copies=1):
    return PlackettLuce(len(scores)).proba_distribution(torch.tensor([scores] * copies))


@pytest.mark.parametrize("n", [1, 2, 4, 7])
def test_probabilities_and_entropy_equal_enumeration(n):
    scores = np.random.default_rng(n).normal(size=n).tolist()
    law = enumerated(scores)
    actions = torch.tensor(list(law), dtype=torch.float32)  # as the rollout buffer returns them
    assert distribution(scores, len(law)).log_prob(actions).exp().numpy() == pytest.approx(list(law.values()), rel=1e-4)
    assert distribution(scores).entropy().item() == pytest.approx(stats.entropy(list(law.values())), abs=1e-4)
    assert tuple(distribution(scores).mode()[0].tolist()) == max(law, key=law.get)
    assert isinstance(distribution(scores), MultiCategoricalDistribution)


def test_samples_follow_the_law():
    torch.manual_seed(0)
    law, samples = (
        enumerated(scores := [0.5, -1.0, 0.0, 1.0]),
        list(map(tuple, distribution(scores, 20_000).sample().tolist())),
    )
    assert stats.chisquare([samples.count(d) for d in law], np.array(list(law.values())) * 20_000).pvalue > 1e-3


def test_the_entropy_of_many_users_is_unbiased_and_extreme_scores_stay_finite():
    torch.manual_seed(0)
    many = distribution(np.linspace(-2, 2, 12).tolist(), 20_000)
    assert many.entropy().mean().item() == pytest.approx(-many.log_prob(many.sample()).mean().item(), abs=0.08)
    assert distribution([2000.0, 0.0, 0.0]).log_prob(torch.tensor([[0, 2, 1]])).item() == pytest.approx(
        np.log(0.5), abs=1e-4
    )


def test_the_adapter_equals_dummyvecenv_across_truncation():
    ours = SB3VecEnv(gym.make_vec(ID, 3, max_episode_steps=4))
    theirs = DummyVecEnv([lambda: gym.make(ID, max_episode_steps=4)] * 3)
    for env in (ours, theirs):
        assert env.seed(5) == [5, 6, 7]
        env.set_options([{"deficits": [1, 2, 3, 4]}, {}, {"deficits": [0, 0, 0, 9]}])
    for _ in range(2):  # the seeds and options serve only the first reset
        np.testing.assert_array_equal(ours.reset(), theirs.reset(), strict=True)
        for _ in range(10):
            actions = np.array([ours.action_space.sample() for _ in range(3)])
            mine, other = ours.step(actions), theirs.step(actions)
            np.testing.assert_equal(mine, other)
            assert mine[1].dtype == other[1].dtype
            mine[1][:] += 1  # SB3 edits rewards in place when it bootstraps
    assert ours.get_attr("render_mode") == [None] * 3


def test_spawned_seeds_share_no_workloads_between_runs_or_with_evaluation():
    def futures(seed, spawn):
        env = SB3VecEnv(gym.make_vec("ldfenv/SingleResource-v0", 4), spawn=spawn)
        env.seed(seed)
        env.reset()
        return set(zip(*(env.step(np.tile([0, 1, 2], (4, 1)))[1].tolist() for _ in range(60))))

    assert len(futures(0, False) & futures(1, False)) == 3
    assert len(futures(0, True) | futures(1, True) | futures(0, False)) == 12
    assert futures(0, True) == futures(0, True)


@pytest.mark.filterwarnings("ignore:.*float32")
@pytest.mark.parametrize("wrapper", [ScoreActions, IndexActions])
def test_sb3s_checker_passes(wrapper):
    env = wrapper(gym.make(ID))
    check_env(env)
    assert sorted(env.action(env.action_space.sample())) == [0, 1, 2, 3]


def test_stock_ppo_on_the_bare_env_is_stopped_with_advice():
    with pytest.raises(ldfenv.InputError, match=r"PlackettLucePolicy.*ScoreActions"):
        PPO("MlpPolicy", gym.make(ID), seed=0).learn(64)


def test_make_vec_env_needs_no_display_and_tensors_are_actions():
    envs = make_vec_env(ID, 1)
    envs.reset()
    assert envs.render().shape == (640, 960, 3)
    env = gym.make(ID)
    env.reset(seed=0)
    assert env.step(torch.tensor([3, 1, 2, 0]))[4]["payoff"].shape == (4,)


@pytest.mark.parametrize(
    ("algorithm", "wrapper", "options"),
    [
        (PPO, VectorScoreActions, {"n_steps": 16}),
        (SAC, VectorScoreActions, {"buffer_size": 999}),
        (DQN, VectorIndexActions, {"buffer_size": 999}),
    ],
)
def test_stock_algorithms_train_on_the_wrappers_and_can_be_evaluated(algorithm, wrapper, options):
    model = algorithm("MlpPolicy", VecMonitor(SB3VecEnv(wrapper(gym.make_vec(ID, 4)))), seed=0, **options).learn(128)
    achieved = ldfenv.evaluate("Wireless", model, periods=300, seeds=4).achieved.value
    assert achieved @ (1 / np.array([0.9, 0.8, 0.6, 0.5])) == pytest.approx(
        5.23, abs=0.2
    )  # the slots used, in any order


@pytest.mark.parametrize(
    ("algorithm", "name", "observation"), [(PPO, "Cloud", "deficits"), (A2C, "TwoClass", "history")]
)
def test_the_exported_policy_acts_as_the_torch_policy_does(algorithm, name, observation, tmp_path):
    scenario = ldfenv.load_scenario(name)
    envs = SB3VecEnv(gym.make_vec(f"ldfenv/{name}-v0", 8, observation=observation, max_episode_steps=20))
    options = {
        "n_steps": 16,
        "learning_rate": 0.01,
        "ent_coef": 0.01,
        "policy_kwargs": {"classes": scenario.system.classes},
    }
    model = algorithm(PlackettLucePolicy, envs, seed=0, **options).learn(256)
    export_policy(model, scenario, tmp_path / "policy.safetensors")
    model.save(tmp_path / "model.zip")
    elsewhere = gym.make(f"ldfenv/{name}-v0", observation=observation, max_episode_steps=7)
    rng = np.random.default_rng(0)
    seen = (rng.exponential(size=(400, *envs.observation_space.shape)) * 10.0 ** rng.integers(0, 4, (400, 1))).round(2)
    expected = PPO.load(tmp_path / "model.zip", elsewhere) if algorithm is PPO else model
    found = ldfenv.agents.make(tmp_path / "policy.safetensors", scenario).act(seen)
    assert (found == expected.predict(seen, deterministic=True)[0]).all(
        axis=1
    ).mean() > 0.99  # but for float32 near-ties


def test_the_inputs_keep_the_order_of_large_deficits():
    deficits = 1e8 + np.array([[0.2, 0.0, 0.1, 0.3]])
    policy = PPO(PlackettLucePolicy, gym.make(ID)).policy
    inputs = policy.extract_features(policy.obs_to_tensor(deficits)[0]).numpy()
    assert inputs[0, :, 5] == pytest.approx([1 / 3, -1, -1 / 3, 1])
    assert np.abs(inputs).max() < 10


@pytest.mark.parametrize("in_torch", [False, True])
def test_the_inputs_are_those_of_their_formulas(in_torch):
    """In payoffs of 2, the deficits are 0, 0.5, 3 and 8.5, with a mean of 3; the classes have 8.5 and 3.5."""
    options = {"classes": [0, 1, 1, 0], "unit": 2}
    policy = PPO(PlackettLucePolicy, gym.make(ID, observation="history"), policy_kwargs=options).policy
    observation = torch.tensor([[0, 1, 6, 17, 3, 0, 1, 0]], dtype=torch.float64, requires_grad=in_torch)
    expected = [
        np.log([1, 1.5, 4, 9.5]) / 2,
        np.array([0, 1, 6, 17]) / 9.5 - 1,
        [-1, 0, 1, 1],
        [-1, -0.75, 0.5, 1],
        np.log([1 / 4, 1 / 3.5, 1, 6.5]) / 2,
        [-1, -1 / 3, 1 / 3, 1],
        [1, -1, -1, 1],
        [1.5, -1.5 * 15 / 16, 1.5 * 5 / 8, 0],
        [0, 0, 0, 0],
        [0, 2, 0, 2],
        [1 / 4, 1, 1 / 2, 1],
    ]
    inputs = policy.extract_features(observation)[0].detach().numpy()
    np.testing.assert_allclose(inputs.T, expected, atol=1e-6)


class Deterministic(torch.nn.Module):
    def __init__(self, policy):
        super().__init__()
        self.policy = policy

    def forward(self, observations):
        return self.policy(observations, deterministic=True)


@pytest.mark.filterwarnings("error::torch.jit.TracerWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize(("name", "observation"), [("Wireless", "deficits"), ("TwoClass", "history")])
def test_a_traced_policy_gives_the_policys_own_priority(name, observation):
    options = {"classes": ldfenv.load_scenario(name).system.classes, "unit": 0.7}
    env = gym.make(f"ldfenv/{name}-v0", observation=observation)
    policy, rng = PPO(PlackettLucePolicy, env, policy_kwargs=options, seed=0).policy, np.random.default_rng(0)
    with torch.no_grad():
        for parameter in policy.parameters():
            parameter.add_(0.2 * torch.randn_like(parameter))
    seen = (rng.normal(1, 1, (300, *env.observation_space.shape)) * 10.0 ** rng.integers(-1, 7, (300, 1))).round(1)
    traced = torch.jit.trace(Deterministic(policy), torch.zeros(1, seen.shape[1], dtype=torch.float64))
    priorities, *estimates = traced(torch.from_numpy(seen))
    assert priorities.tolist() == policy.predict(seen, deterministic=True)[0].tolist()
    torch.testing.assert_close(estimates, policy(torch.from_numpy(seen), deterministic=True)[1:], atol=1e-3, rtol=1e-4)


def test_the_adapter_passes_on_what_wrappers_add_to_the_infos():
    envs = SB3VecEnv(gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(ID, 2, max_episode_steps=3)))
    envs.reset()
    steps = [envs.step(np.tile(np.arange(4), (2, 1))) for _ in range(6)]
    episode = steps[5][3][1]["episode"]
    assert (episode["l"], episode["r"]) == pytest.approx((3, sum(step[1][1] for step in steps[3:])))
