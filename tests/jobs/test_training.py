"""Policies for jobs: what they may know, how they are trained, and their files."""

import numpy as np
import pytest
import torch
from typer.testing import CliRunner

import ldfenv
from ldfenv import InputError, Scenario
from ldfenv.agents import AdjustedRule, JobIndex, Planner, load_policy, make
from ldfenv.agents.networks.job_corrections import JobCorrectedRule
from ldfenv.agents.networks.job_inputs import JOB_INPUTS
from ldfenv.agents.networks.tensor_file import open_tensors, write_tensors
from ldfenv.agents.shipped import policy_path
from ldfenv.cli import app
from ldfenv.learning import Settings, train
from ldfenv.learning.corrections.branches import BranchedRun, Branching
from ldfenv.learning.corrections.corrector import CorrectionsLearner
from ldfenv.learning.corrections.job_actor import JobActor, job_network_like
from ldfenv.learning.corrections.mirrored import DEFICIT
from ldfenv.systems import LinkSystem, ResourceSystem, Timing
from tests.builders import python, relisted
from tests.jobs.builders import env_of, mixed, scenario_of
from tests.learning.stopping import check_that_it_resumes

SMALL = {"steps": 6_000, "validation_periods": 1_000}
SHIPPED = [(scenario, name) for scenario in ("Offsets", "Control", "XR") for name in ("ppo", "ppo-clustering")]


def links():
    timing = [Timing(interval=3), Timing(interval=3, offset=2), Timing(interval=4, deadline=2)]
    return Scenario(LinkSystem([0.8, 0.6, 0.7], [(0, 1), (1, 2)], timing=timing), [0.7, 0.6, 0.6])


def random_policy(scenario, seed=0):
    rng = np.random.default_rng(seed)
    rule = AdjustedRule(Planner(scenario), offset=0.5)
    network = job_network_like(rule, scenario, 3.0, rng)
    moved = {name: rng.normal(0, 0.5, getattr(network, name).shape) for name in ("output", "linear", "second_bias")}
    return JobCorrectedRule(rule.order, network._replace(**moved))


@pytest.mark.parametrize(("name", "rule"), [("Control", "tuned-max-weight"), ("XR", "tuned-clustering")])
def test_the_first_network_acts_as_the_tuned_rule(name, rule):
    scenario, tuned = ldfenv.load_scenario(name), make(rule, name)
    first = JobCorrectedRule(tuned.order, job_network_like(tuned, scenario, 3.0, np.random.default_rng(0)))
    ours, theirs = (ldfenv.evaluate(name, agent, periods=3_000, seeds=2) for agent in (first, tuned))
    assert ours.mean_total_deficit.per_seed.tolist() == theirs.mean_total_deficit.per_seed.tolist()


@pytest.mark.parametrize("scenario", [mixed, links])
def test_the_torch_actor_gives_the_kernels_corrections_and_exploring_leaves_the_run_as_evaluate_plays_it(scenario):
    scenario = scenario()
    agent, run = random_policy(scenario), BranchedRun(scenario, Branching(6, count_repeats=True), 7)
    batches = [run.play(agent, 300, 2.0, 0) for _ in range(2)]
    seen, forks = batches[1].seen, batches[1].forks
    found = JobActor(agent.network, np.ones((3, 1)))(torch.from_numpy(seen[forks.periods])).detach().numpy()
    assert len(found) > 10
    assert found == pytest.approx(forks.corrections, rel=1e-3, abs=1e-4)
    expected = ldfenv.evaluate(scenario, agent, periods=600, seeds=[7]).mean_total_deficit.value
    assert np.mean([batch.seen[1:, :, DEFICIT].sum(axis=1) for batch in batches]) == pytest.approx(expected, rel=1e-5)
    assert np.abs(seen[..., : len(JOB_INPUTS)]).max() <= 4


def test_a_deficit_is_cleared_just_where_a_run_that_began_a_little_higher_would_lose_its_lead():
    scenario = mixed()
    agent = random_policy(scenario)
    cleared = BranchedRun(scenario, Branching(1, count_repeats=False), 3).play(agent, 400, 0.0, 0).cleared
    env, twin = env_of(scenario), env_of(scenario)
    seen, _ = env.reset(seed=3)
    twin.reset(seed=3, options={"deficits": [1e-6] * 3})
    leads = []
    for _ in range(400):
        priority = agent.act(seen)
        seen = env.step(priority)[0]
        leads.append(twin.step(priority)[0][:3] > seen[:3])
    assert cleared.any(axis=0).all()
    assert np.array_equal(leads, ~np.logical_or.accumulate(cleared))


def test_branches_show_what_each_action_costs():
    """Two jobs of which only the first finishes. So one side's deficits are (0, 1/2), and the other's (1/2, 0)."""
    keys = {"interval": 2, "deadline": 1, "workload": 1}
    scenario = scenario_of(keys, keys, requirement=0.5)
    agent = JobCorrectedRule(
        Planner(scenario), job_network_like(AdjustedRule(JobIndex(scenario)), scenario, 1, np.random.default_rng(0))
    )
    forks = BranchedRun(scenario, Branching(4, count_repeats=False), 0).play(agent, 1, 1e3, 0).forks
    first = forks.noises[0].argmax()
    assert forks.after[0, :, :, DEFICIT].tolist() == (0.5 * np.eye(2)[[1 - first, first]]).tolist()
    assert forks.costs[0].tolist() == [[0.5, 0], [0.5, 0]]


@pytest.mark.slow
def test_ppo_by_itself_beats_the_tuned_planner():
    learner = CorrectionsLearner(ldfenv.load_scenario("Control"), Settings(steps=400_000, polish=0))
    for number in range(learner.rounds):
        learner.play_round(number)
    after, before = (ldfenv.evaluate("Control", a, periods=20_000) for a in (learner.policies()[0], "tuned-max-weight"))
    assert after.minus(before)["mean_total_deficit"].high < -0.02 * before.mean_total_deficit.value


@pytest.mark.slow
@pytest.mark.usefixtures("quick_tuning")
@pytest.mark.parametrize(("scenario", "objective"), [(mixed, "clustering"), (links, "deficit")])
def test_a_stopped_run_on_ones_own_system_resumes_to_the_same_file(tmp_path, scenario, objective):
    scenario, path = scenario(), tmp_path / "whole.safetensors"
    policy = check_that_it_resumes(scenario, Settings(**SMALL, objective=objective), tmp_path).policy
    ours, stored = (ldfenv.evaluate(scenario, agent, periods=500, seeds=1) for agent in (policy, path))
    assert ours.mean_total_deficit.value == stored.mean_total_deficit.value
    with pytest.raises(InputError, match="pass load_policy the scenario"):
        load_policy(path)


@pytest.mark.slow
def test_the_command_says_that_it_found_nothing_better_where_the_tuned_rule_is_optimal(tmp_path, write):
    settings = write("s.toml", "format = 2\nsteps = 6000\nvalidation_periods = 1000")
    done = CliRunner().invoke(app, ["train", "Offsets", "--settings", str(settings), "--out", str(tmp_path / "p")])
    assert done.exit_code == 0
    assert "found nothing clearly better than tuned-" in " ".join(done.stdout.split())


@pytest.mark.parametrize(
    ("scenario", "settings", "message"),
    [
        ("Offsets", {"method": "scores"}, "the method of scores makes no sense with jobs"),
        ("Offsets", {"objective": "evenness"}, "tuned-evenness"),
        ("Offsets", {"slopes": False}, "always learns slopes"),
        ("Packing", {"lookahead": 3}, '"lookahead" is for jobs'),
    ],
)
def test_a_setting_that_does_not_suit_the_system_is_refused(tmp_path, scenario, settings, message):
    with pytest.raises(InputError, match=message):
        train(scenario, tmp_path / "p.safetensors", Settings(**settings))


def test_a_policy_decides_from_the_observation_alone_as_it_does_in_a_compiled_run():
    policy, env, total = make("ppo", "Control"), env_of(ldfenv.load_scenario("Control")), 0
    seen, _ = env.reset(seed=4)
    for _ in range(500):
        policy.reset()  # so it can remember nothing
        seen = env.step(policy.act(seen))[0]
        total += seen[:6].sum()
    assert ldfenv.evaluate("Control", "ppo", periods=500, seeds=[4]).mean_total_deficit.value == pytest.approx(
        total / 500
    )


@pytest.mark.slow
def test_a_policy_runs_without_torch():
    code = "import sys, ldfenv; ldfenv.evaluate('XR', 'ppo', periods=100, seeds=1); print('torch' in sys.modules)"
    assert python("-c", code).strip() == "False"


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "name"), SHIPPED)
def test_every_shipped_policy_recovers_from_deficits_of_a_thousand(scenario, name):
    policy, warmup = make(name, scenario), 1_200_000 if scenario == "XR" else 300_000
    usual = ldfenv.evaluate(scenario, policy, periods=50_000, seeds=1).mean_total_deficit.value
    for start in (np.full(policy.n_users, 1000), np.eye(policy.n_users)[1] * 1000):
        late = ldfenv.evaluate(scenario, policy, periods=50_000, warmup=warmup, seeds=1, start=start)
        assert late.mean_total_deficit.value < 2 * usual


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ppo", "ppo-clustering"])
def test_the_policies_of_serving_pay_off_deficits_of_a_thousand(name):
    """That takes hours of its time, so this sees only that they fall."""
    run = ldfenv.evaluate("Serving", name, periods=600_000, seeds=2, start=[1000, 1000, 1000])
    assert run.deficits_over_time[-1].sum() < 2_800


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["Control", "XR"])
def test_the_shipped_policies_meet_their_targets(scenario):
    ppo, index, planner = (
        ldfenv.evaluate(scenario, name, periods=100_000, seeds=range(500, 508)).mean_total_deficit
        for name in ("ppo", "tuned-ldf", "tuned-max-weight")
    )
    assert (ppo - index).high < -0.12 * index.value
    assert (ppo - planner).high < -0.06 * planner.value


def test_a_policy_matches_users_by_name_and_says_what_it_is_told_of_a_changed_system():
    control, order = ldfenv.load_scenario("Control"), [3, 0, 5, 2, 1, 4]
    seen = env_of(control).reset(seed=1, options={"deficits": [1, 2, 0, 3, 1, 2]})[0].reshape(8, 6)
    seen[2], seen[3] = 1, [2, 1, 3, 2, 8, 5]
    ours = make("ppo", control).act(seen.ravel())
    assert np.take(order, make("ppo", relisted(control, order)).act(seen[:, order].ravel())).tolist() == ours.tolist()
    slower = Scenario(ResourceSystem(0.5, control.system.users), control.requirements, "Control")
    with pytest.warns(UserWarning, match="Its planner is told the timing and the laws of Control"):
        make("ppo", slower, transfer=True)
    with pytest.raises(InputError, match=r"safetensors: the planner is for jobs"):
        load_policy(policy_path("ppo", "Control"), "Video")


@pytest.mark.parametrize(
    ("tensors", "terms", "message"),
    [
        ({"first": np.zeros((3, 32), np.float32)}, {}, "do not form the network"),
        ({"reach": np.zeros(1, np.float32)}, {}, "out of range"),
        ({"offset": np.full(6, 3e38, np.float32)}, {}, "out of range"),
        ({}, {"margin": -1.0}, "margin must be a number between"),
        ({}, {"scenario": 1.0}, "unknown term"),
    ],
)
def test_a_damaged_policy_is_refused(tmp_path, tensors, terms, message):
    stored, header = open_tensors(policy_path("ppo", "Control"), "policy")
    path = tmp_path / "p.safetensors"
    header["about"]["terms"] |= terms
    write_tensors(path, "policy", stored | tensors, header["about"], header["format"])
    with pytest.raises(InputError, match=message):
        load_policy(path)
