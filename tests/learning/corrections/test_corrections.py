"""The default way of training: PPO on a network of corrections, and then a polish."""

import random
import shutil

import numpy as np
import pytest
import torch

import ldfenv
from ldfenv import InputError
from ldfenv.agents import LDF, load_policy, make
from ldfenv.agents.networks.corrections import CorrectedRule, Network
from ldfenv.agents.networks.tensor_file import open_tensors, write_tensors
from ldfenv.learning import Settings, train
from ldfenv.learning.corrections.actor_critic import Actor
from ldfenv.learning.corrections.corrector import CorrectionsLearner
from ldfenv.learning.corrections.costs import sd_ratio_slopes
from ldfenv.learning.corrections.mirrored import DEFICIT, MirroredRun
from ldfenv.systems import Gamma, Samples
from tests.builders import ROOT, one_core
from tests.learning.stopping import check_that_it_resumes

SMALL = {"steps": 6_000, "validation_periods": 1_000}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "objective"), [("Packing", "deficit"), ("Fading", "evenness"), ("TwoClass", "clustering")]
)
def test_training_starts_as_the_tuned_rule(name, objective):
    learner = CorrectionsLearner(ldfenv.load_scenario(name), Settings(objective=objective))
    start, rule = learner.policies()[1], learner.rivals[1]
    seen = np.random.default_rng(0).gamma(2, 1, (500, 3, start.n_users))
    seen[:, 1] = seen[:, 1].round()
    payoffs = ldfenv.analyze(name).payoffs
    ours, theirs = (np.array([payoffs.of(d) for d in agent.act(seen.reshape(500, -1))]) for agent in (start, rule))
    assert np.isclose(ours, theirs, atol=1e-6).all(axis=1).mean() > 0.99  # but for float32 near-ties


@pytest.mark.parametrize("observation", ["deficits", "history", "workloads"])
def test_the_torch_actor_gives_the_kernels_keys_and_a_run_with_no_exploration_is_evaluates(observation):
    scenario, rng = ldfenv.load_scenario("Fading"), np.random.default_rng(1)
    network = Network(*(rng.normal(0, 0.1, shape) for shape in Network.shapes(5, observation).values()))
    network = network._replace(
        weight=rng.uniform(1, 2, 5), unit=np.ones(5), gap=np.full(5, 4.0), smoothing=np.array([0.3])
    )
    agent = CorrectedRule(LDF(), network, observation)
    run = MirroredRun(scenario, agent, 7)
    batches = [run.play(agent, 300, 0.0, 0) for _ in range(2)]
    keys = Actor(network, np.ones((5, 1)))(torch.from_numpy(batches[1].seen[:-1])).detach().numpy()
    assert keys == pytest.approx(batches[1].keys, rel=1e-3, abs=1e-4)
    expected = ldfenv.evaluate(scenario, agent, periods=600, seeds=[7]).mean_total_deficit.value
    assert np.mean([batch.seen[1:, :, DEFICIT].sum(axis=1) for batch in batches]) == pytest.approx(expected, rel=1e-5)
    assert not batches[0].differs.any()


def test_the_cost_of_evenness_is_the_slope_of_the_worst_sd_ratio():
    def figures(gaps):
        return 1 / gaps.mean(), (gaps**2).sum() / gaps.sum(), gaps.std() / gaps.mean() / np.sqrt(1 - 1 / gaps.mean())

    gaps = np.random.default_rng(0).geometric(0.2, 1_000).astype(float)
    before, after = np.array(figures(gaps)), np.array(figures(np.append(gaps, 12)))
    slopes = sd_ratio_slopes(before[:1], before[1:2])[:, 0]
    assert slopes @ (after - before)[:2] == pytest.approx(np.log(after[2] / before[2]), rel=0.02)


@pytest.mark.slow
def test_ppo_by_itself_learns_from_an_untuned_start(monkeypatch):
    untuned = ldfenv.agents.AdjustedRule(make("max-weight", "Packing"), 5)
    monkeypatch.setattr("ldfenv.learning.corrections.corrector.make", lambda name, scenario: untuned)
    learner = CorrectionsLearner(ldfenv.load_scenario("Packing"), Settings(steps=400_000, polish=0))
    for number in range(learner.rounds):
        learner.play_round(number)
    after, before = (ldfenv.evaluate("Packing", a, periods=10_000) for a in (learner.policies()[0], untuned))
    assert after.minus(before)["mean_total_deficit"].high < -0.08 * before.mean_total_deficit.value


@pytest.mark.slow
def test_a_stopped_run_resumes_to_the_same_file(tmp_path):
    check_that_it_resumes("Fading", Settings(**SMALL, objective="evenness"), tmp_path)


@pytest.mark.slow
def test_a_policy_for_ones_own_system_runs_without_its_scenario_and_a_bad_table_is_refused(tmp_path):
    scenario = one_core([Samples(values=[3, 6, 5]), Gamma(shape=4, scale=1), Gamma(shape=90, scale=0.04)], [0.6] * 3)
    quick = {name: ldfenv.tune(scenario, "tuned-max-weight", effort=0.01) for name in ("tuned-max-weight", "tuned-ldf")}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ldfenv.learning.corrections.corrector.make", lambda name, _: quick[name])
        policy = train(scenario, path := tmp_path / "p.safetensors", Settings(**SMALL)).policy
    seen = np.random.default_rng(0).exponential(size=(200, 3))
    assert policy.about.order == "max-weight"
    assert load_policy(path).act(seen).tolist() == policy.act(seen).tolist()
    tensors, header = open_tensors(path, "policy")
    write_tensors(path, "policy", tensors | {"payoffs": tensors["payoffs"][:5]}, header["about"])
    with pytest.raises(InputError, match="expected payoffs are not those of 3 users"):
        load_policy(path)


def test_the_method_of_scores_trains_under_memory(tmp_path):
    policy = train("Fading", tmp_path / "p.safetensors", Settings(**SMALL, envs=16, teacher="none")).policy
    assert policy.about.settings["method"] == "scores"


@pytest.mark.parametrize(
    ("given", "method", "steps"),
    [({}, "corrections", 8_000_000), ({"format": 1}, "scores", 3_000_000), ({"width": 32, "steps": 9}, "scores", 9)],
)
def test_settings_imply_their_method(given, method, steps):
    settings = Settings(**given)
    assert (settings.method, settings.steps) == (method, steps)
    assert Settings(**settings.model_dump()) == settings == settings.settled()
    assert settings.model_copy(update={"envs": 8}).settled().method == "scores"


@pytest.mark.parametrize("rate", [0.0015, 0.01])  # the first is its default
def test_a_setting_that_switches_the_method_says_so(rate):
    with pytest.warns(UserWarning, match='"learning_rate" is a setting of the method of scores'):
        assert Settings(learning_rate=rate).settled().method == "scores"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("other", [{"learning_rate": 0.0015}, {"format": 1}, {}])
@pytest.mark.parametrize("method", ["corrections", "scores"])
def test_a_method_that_is_given_always_wins(method, other):
    assert Settings(method=method, **other).settled().method == method
    assert Settings(method=method).model_copy(update=other).settled().method == method


def test_a_method_that_is_given_wins_over_an_old_checkpoints(tmp_path):
    (tmp_path / "p.run").mkdir()
    shutil.copy(ROOT / "tests" / "format_1" / "checkpoint.safetensors", tmp_path / "p.run")
    with pytest.raises(InputError, match="from a run with another method"):
        train("SingleResource", tmp_path / "p.safetensors", Settings(method="corrections"))


@pytest.mark.slow
def test_training_leaves_the_programs_random_generators_as_they_were(tmp_path):
    def states():
        return random.getstate(), np.random.get_state()[1].tolist(), torch.get_rng_state().tolist()  # noqa: NPY002

    before = states()
    for method in ("corrections", "scores"):
        more = {"envs": 16, "teacher": "none"} if method == "scores" else {}
        train("SingleResource", tmp_path / f"{method}.safetensors", Settings(method=method, **SMALL, **more))
    assert states() == before


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"method": "corrections", "width": 8}, '"width" has no effect'),
        ({"format": 1, "objective": "evenness"}, "needs method"),
    ],
)
def test_a_setting_that_the_method_would_ignore_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        Settings.load(**given)
