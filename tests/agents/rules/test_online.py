"""online-max-weight."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

import ldfenv
from ldfenv import InputError
from ldfenv.agents import OnlineMaxWeight, make
from ldfenv.agents.catalogue import default_agents
from ldfenv.agents.rules.payoff_model import model_in
from ldfenv.systems import Gamma, Resource, ResourceSystem, Task, User
from tests.builders import one_core, relisted

NAME = "online-max-weight"
PLAN = {"periods": 6_000, "warmup": 3_000, "seeds": 8}


def play(agent, scenario, periods, seed=0, start=None, **options):
    """The total deficit after each period, and the last deficits. The agent is not reset."""
    env = gym.make("ldfenv/Custom-v0", scenario=scenario, observation="history", **options).unwrapped
    seen, totals = env.reset(seed=seed, options={"deficits": start})[0], []
    for _ in range(periods):
        seen, reward, *_ = env.step(agent.act(seen))
        totals.append(-reward)
    return np.array(totals), env.current_deficits


def started(name, scenario):
    agent = make(name, scenario)
    agent.reset(0)
    return agent


def learned(agent):
    return model_in.py_func(agent._states, agent.n_users)


@pytest.mark.parametrize("name", ["Packing", "TwoClass"])
def test_it_beats_max_weight_where_ldf_is_unstable(name):
    found = ldfenv.evaluate(name, NAME, **PLAN)
    assert found.stability.verdict == "stable"
    assert (found.mean_total_deficit - ldfenv.evaluate(name, "max-weight", **PLAN).mean_total_deficit).high < 0


def test_act_and_evaluate_agree_and_each_run_starts_from_nothing():
    agent = started(NAME, "Packing")
    totals, _ = play(agent, "Packing", 500)
    assert ldfenv.evaluate("Packing", agent, periods=500, seeds=[0]).mean_total_deficit.value == pytest.approx(
        totals.mean()
    )


def test_it_recovers_when_two_workloads_swap_and_max_weight_does_not():
    packing = ldfenv.load_scenario("Packing")
    swapped = one_core([Gamma(shape=100, scale=mean / 100) for mean in (8, 3, 2, 5, 3)], packing.requirements)
    late = {}
    for name in (NAME, "max-weight"):
        agent = started(name, packing)
        _, deficits = play(agent, packing, 10_000)
        late[name] = play(agent, swapped, 6_000, 1, deficits)[0][-2_000:].mean()
    assert late[NAME] < ldfenv.evaluate(swapped, "max-weight", **PLAN).mean_total_deficit.value
    assert late["max-weight"] > 100


@pytest.mark.parametrize("deficits", ["truncated", "signed"])
def test_it_finds_what_a_success_is_worth_even_across_resets_of_the_env(deficits):
    law = Gamma(shape=4, scale=1)
    tasks = [Task(name="t", workload=law, value=value) for value in (0.01, 1, 300)]
    users = [User(name=f"u{task.value}", tasks=[task], payoff="sum") for task in tasks]
    scenario = ldfenv.Scenario(ResourceSystem(10, users, [Resource()]), [0.007, 0.7, 210])
    agent = started(NAME, scenario)
    for seed in range(10):
        play(agent, scenario, 200, seed, deficits=deficits)
    play(agent, scenario, 5, 0, [1, 100, 30_000], deficits=deficits)
    play(agent, scenario, 5, 0, deficits=deficits)
    assert learned(agent).users["value"] / 1e9 == pytest.approx([0.01, 1, 300], rel=0.02)


def test_it_finds_which_links_conflict():
    scenario = ldfenv.Scenario(ldfenv.systems.LinkSystem([0.9] * 4, [(0, 1), (2, 3)]), [0.4] * 4)
    play(agent := started(NAME, scenario), scenario, 3_000)
    assert learned(agent).conflicts.reshape(4, 4).argmax(axis=1).tolist() == [1, 0, 3, 2]


def test_a_frozen_agent_keeps_what_was_learned_and_learns_no_more():
    agent = started(NAME, "Packing")
    with pytest.raises(InputError, match="learned nothing"):
        agent.frozen()
    play(agent, "Packing", 5_000)
    frozen = pickle.loads(pickle.dumps(agent.frozen()))
    assert ldfenv.evaluate("Packing", frozen, **PLAN).stability.verdict == "stable"
    play(frozen, "Packing", 200)
    assert np.array_equal(learned(frozen).users, learned(agent).users)


def test_evaluate_tells_it_the_requirements_at_each_load_and_matches_its_users_by_name():
    packing = ldfenv.load_scenario("Packing")
    lighter, short = packing.at_load(0.7), {"periods": 300, "seeds": 2}
    expected = ldfenv.evaluate(lighter, NAME, **short).mean_total_deficit.value
    for agent in (make(NAME, packing), OnlineMaxWeight(packing.requirements)):
        assert ldfenv.evaluate(lighter, agent, **short).mean_total_deficit.value == expected
    backwards = relisted(lighter, [4, 3, 2, 1, 0])
    assert ldfenv.agents.pairing.paired(make(NAME, packing), backwards).requirements == pytest.approx(
        lighter.requirements
    )


def test_it_joins_comparisons_without_jobs_and_refuses_jobs():
    assert [NAME in default_agents(ldfenv.load_scenario(name)) for name in ("Packing", "Offsets")] == [True, False]
    with pytest.raises(InputError, match="makes no sense with jobs"):
        make(NAME, "Offsets")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(([0.5, -1],), "negative"), (([0.5, 0.5], ["a"]), "each of the 2 users"), (([0.1] * 1_025,), "limit is 1,024")],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        OnlineMaxWeight(*arguments)
