"""A bare SB3 model scores what a plain loop over its training env scores, and so does its export, or it is refused."""

import sys
from contextlib import nullcontext
from copy import deepcopy
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers as w
from sb3_contrib import MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import ldfenv
from ldfenv import InputError, Trained
from ldfenv.envs import IndexActions, ScoreActions, VectorScoreActions
from ldfenv.learning import PlackettLucePolicy, SB3VecEnv, export_policy
from tests.models.sb3_models import ID, Halved, HalvedRewards, reloaded, trained, watching
from tests.plain_loops import PERIODS, SEEDS, figures, gym_loop, mean_total_deficit, sb3_loop, wireless

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*precision lowered")


def dummy(wrap=lambda env: env, count=1, **options):
    return DummyVecEnv([lambda: wrap(ScoreActions(wireless(**options)))] * count)


def frozen(env, model):
    normaliser = VecNormalize(env, training=False, clip_obs=model.get_vec_normalize_env().clip_obs)
    normaliser.obs_rms = deepcopy(model.get_vec_normalize_env().obs_rms)
    return normaliser


def gym_stack(env):
    return w.FlattenObservation(w.FrameStackObservation(env, 2))


def as_dict(env):
    return w.TransformObservation(env, lambda x: {"x": x}, gym.spaces.Dict(x=env.observation_space))


STACKS = {
    "bare": lambda normalise: dummy(),
    "two frames": lambda normalise: VecFrameStack(dummy(), 2),
    "five frames of history": lambda normalise: VecFrameStack(dummy(observation="history"), 5),
    "normalised": lambda normalise: normalise(dummy()),
    "normalised, then stacked": lambda normalise: VecFrameStack(normalise(VecMonitor(dummy())), 3),
    "stacked, then normalised": lambda normalise: normalise(VecFrameStack(dummy(deficits="signed"), 3)),
    "gymnasium's wrappers": lambda normalise: normalise(dummy(gym_stack, observation="workloads")),
    "dictionaries": lambda normalise: VecFrameStack(normalise(dummy(as_dict)), 2),
    "only rewards normalised": lambda normalise: VecNormalize(dummy(), norm_obs=False),
}


@pytest.mark.slow
@pytest.mark.parametrize("stack", STACKS)
def test_wrappers_are_found_in_their_order(stack):
    env = STACKS[stack](lambda env: VecNormalize(env, clip_obs=2.0))
    model = trained(env, policy="MultiInputPolicy" if stack == "dictionaries" else "MlpPolicy")
    assert figures(model) == pytest.approx(sb3_loop(lambda: STACKS[stack](lambda env: frozen(env, model)), model))


def test_a_normalised_model_plays_all_its_seeds_as_one_vector_env(monkeypatch):
    model = trained(VecNormalize(VecMonitor(dummy())))
    expected = sb3_loop(lambda: frozen(dummy(), model), model)
    monkeypatch.delattr("ldfenv.models.wrapped_runs._WrappedRuns")
    assert figures(model) == pytest.approx(expected)


def test_a_recurrent_model_keeps_its_state_in_each_run():
    options = {"batch_size": 8, "n_epochs": 1, "policy_kwargs": {"lstm_hidden_size": 16}}
    model = trained(dummy(), RecurrentPPO, "MlpLstmPolicy", **options)
    assert figures(model) == pytest.approx(sb3_loop(dummy, model))
    assert figures(model) != pytest.approx(
        gym_loop(lambda: dummy().envs[0], lambda x: model.predict(x, deterministic=True)[0])
    )


@pytest.mark.parametrize("scored_on", ["truncated", "signed"])
@pytest.mark.parametrize("trained_on", ["truncated", "signed"])
def test_a_model_sees_the_deficits_that_it_was_trained_on(trained_on, scored_on):
    model = trained(dummy(deficits=trained_on))
    expected = sb3_loop(lambda: dummy(deficits=trained_on), model, scored_on)
    assert figures(model, deficits=scored_on) == pytest.approx(expected)


@pytest.mark.parametrize("mode", ["vector_entry_point", "sync"])
def test_wrappers_are_found_through_our_adapter(mode):
    envs = VectorScoreActions(gym.make_vec(ID, 2, mode, observation="history"))
    envs = w.vector.TransformObservation(w.vector.DtypeObservation(envs, np.float32), np.sqrt)
    model = trained(VecFrameStack(SB3VecEnv(envs), 2))

    def root(env):
        return w.TransformObservation(env := w.DtypeObservation(env, np.float32), np.sqrt, env.observation_space)

    expected = sb3_loop(lambda: VecFrameStack(dummy(root, observation="history"), 2), model)
    assert figures(model) == pytest.approx(expected)


def test_wrappers_are_found_in_other_processes_even_if_they_cannot_be_pickled(tmp_path):
    def make_env():
        return gym_stack(Monitor(ScoreActions(wireless(deficits="signed")), str(tmp_path / "log")))

    model = trained(envs := SubprocVecEnv([make_env] * 2, start_method="fork"))
    expected, agent = pytest.approx(sb3_loop(lambda: DummyVecEnv([make_env]), model)), Trained(model)
    assert figures(model) == expected
    assert envs.get_attr("load") == [None] * 2  # the workers are still there
    envs.close()
    assert figures(agent) == expected
    with pytest.raises(InputError, match="env=env"):
        figures(model)


class Doubled(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, 2 * rewards, dones, infos


def test_a_vector_wrapper_that_shapes_rewards_changes_no_figure_and_is_checked_only_so_long(monkeypatch):
    monkeypatch.setattr("ldfenv.models.watching._MOST_SUB_ENV_STEPS", 20)
    model, steps, step_wait = trained(Doubled(dummy(count=2))), [], Doubled.step_wait
    monkeypatch.setattr(Doubled, "step_wait", lambda self: steps.append(1) or step_wait(self))
    with watching():
        assert figures(model) == pytest.approx(sb3_loop(dummy, model))
    assert len(steps) == 10 * len(SEEDS)


def test_an_unknown_vector_wrapper_is_refused_only_if_it_changes_observations():
    model = trained(HalvedRewards(dummy(count=3)))
    with pytest.warns(UserWarning, match="HalvedRewards"):
        assert figures(model) == pytest.approx(sb3_loop(dummy, model))
    model = trained(VecNormalize(Halved(dummy())))
    with pytest.raises(InputError, match=r"wrappers=\[ScoreActions, Halved, VecNormalize\]"), watching():
        figures(model)
    wrappers = [lambda env: w.TransformObservation(env, lambda x: x / 2, None), model.get_vec_normalize_env()]
    expected = sb3_loop(lambda: frozen(Halved(dummy()), model), model)
    assert figures(Trained(model, wrappers=wrappers)) == pytest.approx(expected)


def test_action_masks_are_kept(tmp_path):
    def masked(env):
        return ActionMasker(env, lambda _: np.arange(24) == 0)

    model = trained(masked(IndexActions(wireless())), MaskablePPO, batch_size=8, n_epochs=1)
    with pytest.raises(InputError, match="ActionMasker"):
        figures(model)
    assert figures(Trained(model, wrappers=[masked])) == figures("static")
    loaded, unmasked = reloaded(model, tmp_path), IndexActions(wireless())
    for agent in [
        loaded,
        loaded.policy,
        Trained(loaded, observation="deficits"),
        Trained(loaded, env=unmasked),
        Trained(loaded, wrappers=[IndexActions]),
        Trained(model, wrappers=[]),
        reloaded(model, tmp_path, unmasked),
    ]:
        with pytest.raises(InputError, match="has no masks"):
            figures(agent)
    assert figures(Trained(loaded, wrappers=[masked])) == figures("static")


def test_a_maskable_model_that_was_trained_without_masks_needs_none():
    model = MaskablePPO("MlpPolicy", IndexActions(wireless()), n_steps=8, batch_size=8, n_epochs=1, seed=0)
    model.learn(8, use_masking=False)
    assert figures(model) == pytest.approx(sb3_loop(lambda: DummyVecEnv([lambda: IndexActions(wireless())]), model))


@pytest.mark.parametrize(
    ("algorithm", "options", "draws_at"),
    [
        (PPO, {"n_steps": 8, "batch_size": 8}, range(0, PERIODS, 8)),
        (PPO, {"n_steps": 8, "batch_size": 8, "sde_sample_freq": 3}, [t for t in range(PERIODS) if t % 8 in (0, 3, 6)]),
        (SAC, {"train_freq": 5, "buffer_size": 9}, range(0, PERIODS, 5)),
        (SAC, {"train_freq": (2, "episode"), "buffer_size": 9}, range(0, PERIODS, 14)),
    ],
)
def test_state_dependent_noise_is_drawn_as_often_as_in_training(algorithm, options, draws_at):
    env = ScoreActions(wireless(max_episode_steps=7))
    model = algorithm("MlpPolicy", env, use_sde=True, seed=0, policy_kwargs={"net_arch": [8]}, **options).learn(8)
    expected = []
    for seed in SEEDS:
        torch.manual_seed(seed)
        env, payoffs = ScoreActions(wireless()), []
        observation, _ = env.reset(seed=seed)
        for period in range(PERIODS):
            if period in draws_at:
                model.policy.reset_noise(1)
            observation, *_, info = env.step(model.predict(observation)[0])
            payoffs.append(info["payoff"])
        expected.append(mean_total_deficit(payoffs))
    before = model.predict(np.ones(4))[0]
    assert figures(Trained(model, sample=True)) == pytest.approx(expected)
    assert model.predict(np.ones(4))[0].tolist() == before.tolist()  # it still has its own noise
    with pytest.warns(UserWarning, match="gSDE"):
        figures(Trained(model.policy, observation="deficits", sample=True), periods=2)


def test_a_model_that_keeps_its_own_keys_as_sbx_does_repeats(monkeypatch):
    def split(key):
        return np.random.default_rng(key).integers(2**32, size=2).tolist()

    class Model:
        policy = SimpleNamespace(key=1, noise_key=2)

        def predict(self, observation, deterministic):
            self.policy.key, self.policy.noise_key = split(self.policy.key)
            return observation + np.random.default_rng(self.policy.noise_key).normal(size=4), None

    monkeypatch.setitem(sys.modules, "jax", SimpleNamespace(random=SimpleNamespace(PRNGKey=int, split=split)))
    agent = Trained(Model(), action="scores", sample=True)
    assert figures(agent) == figures(agent, seeds=SEEDS[::-1])[::-1]
    assert vars(Model.policy) == {"key": 1, "noise_key": 2}


def test_sampled_actions_equal_a_seeded_loops_and_leave_torch_alone():
    model = trained(dummy())
    expected, before = sb3_loop(dummy, model, before=torch.manual_seed), torch.get_rng_state()
    assert figures(Trained(model, sample=True)) == pytest.approx(expected)
    assert torch.equal(torch.get_rng_state(), before)
    assert expected != pytest.approx(figures(model))
    explorer = DQN("MlpPolicy", IndexActions(wireless()), buffer_size=9, seed=0)
    explorer.exploration_rate = 0.5
    agent = Trained(explorer, sample=True)
    assert figures(agent, seeds=SEEDS[::-1]) == figures(agent)[::-1] != figures(explorer)


@pytest.mark.parametrize("options", [{}, {"observation": "history"}, {"deficits": "signed"}])
def test_a_loaded_model_works_with_a_warning_that_its_advice_ends(options, tmp_path):
    model = trained(dummy(**options))
    loaded, expected = reloaded(model, tmp_path), sb3_loop(lambda: dummy(**options), model)
    with pytest.warns(UserWarning, match="holds no env") as caught:
        assert figures(loaded) == pytest.approx(expected)
    advice = str(caught[0].message).split("say it: ")[1].split(". If not")[0]
    assert figures(eval(advice, {"ldfenv": ldfenv, "model": loaded})) == pytest.approx(expected)


@pytest.mark.parametrize("stack", ["two frames", "five frames of history", "normalised", "normalised, then stacked"])
def test_a_loaded_model_that_needs_its_wrappers_is_refused_until_it_has_them(stack, tmp_path):
    model = trained(STACKS[stack](VecNormalize))
    loaded = reloaded(model, tmp_path)
    with pytest.raises(InputError, match=r"Trained\(model, env="):
        figures(loaded)
    assert figures(Trained(loaded, env=STACKS[stack](lambda env: frozen(env, model)))) == figures(model)


def test_a_loaded_model_is_not_given_the_wrong_env_in_silence(tmp_path):
    model = trained(VecNormalize(dummy()))
    with pytest.warns(UserWarning, match="VecNormalize that it no longer has"):
        figures(reloaded(model, tmp_path, dummy()))
    with pytest.raises(InputError, match="has seen no observations"):
        figures(reloaded(model, tmp_path, VecNormalize(dummy())))
    signed = reloaded(trained(dummy(gym_stack, deficits="signed")), tmp_path)
    with pytest.raises(InputError, match="observation_space"):
        figures(Trained(signed, wrappers=[gym_stack]))
    with pytest.raises(InputError, match='trained on observation="deficits"'):
        figures(trained(VecFrameStack(dummy(), 2)), observation="history")


@pytest.mark.parametrize("observation", ["deficits", "history"])
def test_our_own_policy_is_known_after_loading_unless_it_may_have_seen_frames(observation, tmp_path):
    model = trained(wireless(observation=observation), policy=PlackettLucePolicy)
    loaded = reloaded(model, tmp_path)
    expected = pytest.approx(sb3_loop(lambda: DummyVecEnv([lambda: wireless(observation=observation)]), model))
    with pytest.warns(UserWarning, match="holds no env") if observation == "history" else nullcontext():
        assert figures(loaded) == figures(export_policy(loaded, "Wireless")) == expected
    stated = Trained(loaded, observation=observation)
    assert figures(stated) == figures(export_policy(stated, "Wireless")) == expected


@pytest.mark.parametrize(("policy", "wrap"), [("MlpPolicy", ScoreActions), (PlackettLucePolicy, lambda env: env)])
def test_loaded_frames_are_never_taken_for_a_history_in_silence(policy, wrap, tmp_path):
    def make_env(**options):
        return VecFrameStack(DummyVecEnv([lambda: wrap(wireless(**options))]), 2)

    model = trained(make_env(max_episode_steps=16), policy=policy)  # its training ends with an episode
    loaded = reloaded(model, tmp_path)
    with pytest.raises(InputError, match="stacked frames"):
        figures(loaded)
    assert figures(Trained(loaded, env=make_env())) == pytest.approx(sb3_loop(make_env, model))
    loaded._last_obs, loaded._last_episode_starts = np.array([[1.0, 0, 2, 1, 2, 1, 1, 1]]), [False]  # might be either
    with pytest.warns(UserWarning, match="holds no env"):
        figures(loaded)


def test_a_loaded_history_is_not_refused_for_ending_with_an_episode(tmp_path):
    model = trained(dummy(observation="history", max_episode_steps=16))
    with pytest.warns(UserWarning, match='observation="history"'):
        assert figures(reloaded(model, tmp_path)) == figures(model)
