"""A rule or policy on a scenario that lists its users otherwise, calls them otherwise, or has changed."""

import copy
import itertools
import json
import pickle
import warnings
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import ldfenv
from ldfenv import InputError, Scenario
from ldfenv.agents import LDF, AdjustedRule, MaxWeight, load_policy, load_rule, make
from ldfenv.agents.networks.policy_file import save_policy
from ldfenv.agents.pairing import paired
from ldfenv.agents.shipped import policy_path, rule_path
from ldfenv.cli import app
from ldfenv.systems import Gamma, ResourceSystem, TableSystem
from tests.builders import ROOT, one_core, relisted

PACKING = ldfenv.load_scenario("Packing")
RULE = rule_path("tuned-max-weight", "Packing")
ORDER = [3, 0, 4, 2, 1]


def changed(scenario, names=None, period=None):
    system = scenario.system
    users = [user.model_copy(update={"name": name}) for user, name in zip(system.users, names or system.names)]
    return Scenario(ResourceSystem(period or system.period, users, system.resources), scenario.requirements, "Mine")


def by_hand(agent, order):
    """A plain function that shows `agent` its users in its own order, and translates the priority back."""
    order = np.array(order)

    def act(seen):
        own = seen.reshape(-1, len(order))[:, order.argsort()]
        return order.argsort()[agent.act(own.ravel())]

    act.observation, act.reset = agent.observation, agent.reset
    return act


def deficit(scenario, agent):
    return ldfenv.evaluate(scenario, agent, periods=300, seeds=2).mean_total_deficit.per_seed.tolist()


@pytest.fixture
def silently():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


@pytest.mark.parametrize(
    ("scenario", "name"),
    [
        ("Packing", "tuned-max-weight"),
        ("Packing", "w-ldf:9,1,2,3,1"),
        ("Packing", "ppo-clustering@1"),
        ("Packing", "max-weight"),
        ("Packing", "generalist"),
        ("Fading", "ppo"),  # which remembers
        ("TwoClass", "hierarchical-ldf"),
    ],
)
@settings(max_examples=3)
@given(seed=st.integers(0, 1000))
def test_users_listed_in_another_order_are_matched_by_name(scenario, name, seed, silently):
    agent, own = make(name, scenario), ldfenv.load_scenario(scenario)
    order = np.random.default_rng(seed).permutation(own.n_users)
    other = relisted(own, order)
    assert deficit(other, agent) == deficit(other, by_hand(copy.deepcopy(agent), order))


@pytest.mark.parametrize("name", [RULE, policy_path("ppo", "Packing"), "ppo"])
def test_a_file_opens_on_its_own_system_listed_otherwise(name, silently):
    other = relisted(PACKING, ORDER)
    assert deficit(other, make(name, other)) == deficit(other, by_hand(make(name, PACKING), ORDER))


def test_a_rule_opens_on_its_own_links_listed_otherwise(silently):
    links, path = ldfenv.load_scenario("Interference"), rule_path("w-ldf", "Interference")
    order = np.arange(links.n_users)[::-1]
    other = relisted(links, order)
    assert deficit(other, make(path, other)) == deficit(other, by_hand(make(path, links), order))


def test_users_with_equal_workloads_are_told_apart_by_name(tmp_path, silently):
    scenario = one_core([Gamma(shape=4, scale=1)] * 3, [0.9, 0.6, 0.3])
    rule = ldfenv.tune(scenario, "w-ldf", tmp_path / "r.json", effort=0.02)
    other = relisted(scenario, [2, 0, 1])
    assert other.system.fingerprint == scenario.system.fingerprint
    assert deficit(other, load_rule(tmp_path / "r.json", other)) == deficit(other, by_hand(rule, [2, 0, 1]))


def test_a_matched_agent_acts_in_a_loop_and_can_be_pickled_in_mid_run():
    other = relisted(ldfenv.load_scenario("Fading"), ORDER)
    agent, plain = paired(make("ppo", "Fading"), other), by_hand(make("ppo", "Fading"), ORDER)
    env = gym.make("ldfenv/Custom-v0", scenario=other, observation=agent.observation)
    seen, _ = env.reset(seed=0)
    for period in range(60):
        agent = pickle.loads(pickle.dumps(agent)) if period == 30 else agent
        priority = agent.act(seen)
        assert priority.tolist() == plain(seen).tolist()
        seen = env.step(priority)[0]


def test_users_with_other_names_are_paired_by_position_and_that_is_said():
    first, second, *rest = PACKING.system.names
    other = changed(PACKING, ["x", "y", *rest])
    for agent in (make(RULE, PACKING), RULE):
        with pytest.warns(UserWarning, match=f'treats "x" as "{first}", "y" as "{second}". The rest are matched'):
            found = ldfenv.evaluate(other, agent, periods=300, seeds=2)
        assert found.mean_total_deficit.per_seed.tolist() == deficit(PACKING, RULE)
        assert "paired by position" in found.to_dict()["notes"][0]


def test_names_that_are_known_are_matched_before_the_others():
    other = changed(relisted(PACKING, ORDER), ["x", *(PACKING.system.names[user] for user in ORDER[1:])])
    with pytest.warns(UserWarning, match=f'treats "x" as "{PACKING.system.names[3]}"'):
        assert deficit(other, RULE) == deficit(other, by_hand(make(RULE, PACKING), ORDER))


def test_a_changed_system_is_refused_with_the_flag_that_tries_it(tmp_path):
    faster = relisted(changed(PACKING, period=10.5), ORDER)
    ldfenv.save_scenario(faster, tmp_path / "faster.toml")
    line = [
        "compare",
        str(tmp_path / "faster.toml"),
        "--agent",
        str(RULE),
        "--periods",
        "300",
        "--seeds",
        "2",
        "--json",
    ]
    refused, tried = (CliRunner().invoke(app, line + flag) for flag in ([], ["--transfer"]))
    assert (refused.exit_code, tried.exit_code) == (2, 0)
    assert "pass --transfer" in refused.stderr
    [result] = json.loads(tried.stdout)["results"]
    assert result["mean_total_deficit"]["per_seed"] == deficit(faster, by_hand(make(RULE, PACKING), ORDER))
    assert "tuned for another system (Packing)" in result["notes"][0]


def test_a_max_weight_rule_for_ones_own_system_says_whose_payoffs_it_is_told(tmp_path):
    monday, tuesday = changed(PACKING, period=10.2), changed(PACKING, period=10.5)
    rule = ldfenv.tune(monday, "tuned-max-weight", tmp_path / "r.json", effort=0.01)
    other = relisted(tuesday, ORDER)
    with pytest.warns(UserWarning, match="max-weight is told those of"):
        agent = load_rule(tmp_path / "r.json", other, transfer=True)
    assert deficit(other, agent) == deficit(other, by_hand(AdjustedRule(MaxWeight(tuesday), **rule.terms), ORDER))


def test_a_shipped_policy_can_be_tried_on_a_changed_copy_of_its_scenario():
    faster = Scenario(changed(PACKING, period=10.5).system, PACKING.requirements, "Packing")
    with pytest.raises(InputError, match="pass --transfer"):
        make("ppo", faster)
    with pytest.warns(UserWarning, match="ppo@1 was trained on another system, which was also called Packing"):
        assert deficit(faster, make("ppo@1", faster, transfer=True)) == deficit(faster, make("ppo@1", PACKING))
    with pytest.warns(UserWarning, match="ppo.* was trained on another system"):
        by_default = ldfenv.compare(faster, periods=300, seeds=2, transfer=True).results["ppo"]
    assert by_default.mean_total_deficit.per_seed.tolist() == deficit(faster, make("ppo", PACKING))


def test_a_policy_file_keeps_its_users_names_and_one_without_them_says_so(tmp_path):
    mine = changed(ldfenv.load_scenario("Wireless"), ["a", "b", "c", "d"])
    other, order = relisted(mine, [2, 0, 3, 1]), [2, 0, 3, 1]
    policy = load_policy(ROOT / "tests" / "format_1" / "policy.safetensors")
    for name, users in (("named", mine.system.names), ("nameless", None)):
        policy.about = policy.about.model_copy(update={"scenario": "Mine", "users": users})
        save_policy(policy, tmp_path / f"{name}.safetensors")
    assert deficit(other, load_policy(tmp_path / "named.safetensors")) == deficit(other, by_hand(policy, order))
    with pytest.warns(UserWarning, match="does not record its users' names"):
        deficit(other, load_policy(tmp_path / "nameless.safetensors"))


@pytest.mark.parametrize("batched", [False, True])
@pytest.mark.parametrize("name", ["Packing", "Network", "Interference"])  # one task a user, several, and links
def test_a_trained_model_is_matched_to_the_users_of_its_env(name, batched, silently):
    scenario = ldfenv.load_scenario(name)
    weights, order = np.arange(1.0, scenario.n_users + 1), np.roll(np.arange(scenario.n_users), 1)

    def model(deficits):
        return np.argsort(-weights * deficits, kind="stable")

    other = relisted(scenario, order)
    plain = by_hand(SimpleNamespace(act=model, observation="deficits", reset=None), order)
    trained = ldfenv.Trained(model, env=gym.make(f"ldfenv/{name}-v0"), batched=batched)
    plan = {"periods": 200, "seeds": 2, "start": weights}
    ours, expected = (ldfenv.evaluate(other, agent, **plan).achieved.per_seed for agent in (trained, plain))
    assert ours.tolist() == expected.tolist()


def test_a_trained_model_says_how_users_with_other_names_were_paired():
    trained = ldfenv.Trained(lambda deficits: np.argsort(-deficits), env=gym.make("ldfenv/Packing-v0"))
    with pytest.warns(UserWarning, match=f'treats "v" as "{PACKING.system.names[0]}"'):
        deficit(changed(PACKING, "vwxyz"), trained)


def test_a_compiled_agent_keeps_its_users_inside_trained(silently):
    other = relisted(PACKING, ORDER)
    assert deficit(other, ldfenv.Trained(make(RULE, PACKING))) == deficit(other, by_hand(make(RULE, PACKING), ORDER))


def table(names, chances):
    """The first in priority succeeds with its own chance, and the others fail."""
    outcomes = {}
    for priority in itertools.permutations(range(3)):
        chance = chances[names[priority[0]]]
        outcomes[priority] = [(chance, np.eye(3)[priority[0]]), (1 - chance, np.zeros(3))]
    return Scenario(TableSystem(outcomes, names=names), [{"a": 0.4, "b": 0.2, "c": 0.1}[name] for name in names])


@pytest.mark.parametrize("chances", [dict.fromkeys("abc", 0.9), {"a": 0.9, "b": 0.8, "c": 0.7}])
def test_the_users_of_a_table_are_matched_by_name(chances, tmp_path, silently):
    own, other, order = table("abc", chances), table("cab", chances), [2, 0, 1]
    rule = ldfenv.tune(own, "tuned-max-weight", tmp_path / "r.json", effort=0.02)
    expected = deficit(other, by_hand(rule, order))
    assert deficit(other, load_rule(tmp_path / "r.json", other)) == expected
    trained = ldfenv.Trained(rule.act, env=gym.make("ldfenv/Custom-v0", scenario=own))
    assert deficit(other, trained) == pytest.approx(expected)


class Slower(ResourceSystem):
    def allocator(self):
        return ResourceSystem(self.period / 2, self.users, self.resources).allocator()


def test_a_subclass_of_a_system_is_never_replaced_by_its_base():
    base = relisted(PACKING, ORDER)
    other = Scenario(Slower(base.system.period, base.system.users), base.requirements)
    trained = ldfenv.Trained(lambda deficits: np.argsort(-deficits), env=gym.make("ldfenv/Packing-v0"))
    with pytest.raises(InputError, match="list the users"):
        deficit(other, trained)
    with pytest.raises(InputError, match="pass --transfer"):
        make(RULE, other)
    assert deficit(other, make(RULE, PACKING)) == deficit(other, by_hand(make(RULE, PACKING), ORDER))


def test_subclasses_keep_everyday_names_for_their_own_attributes(silently):
    agent = type("Mine", (LDF,), {"users": 5, "trained_on": "Packing", "notes": "mine"})()
    system = type("Edge", (ResourceSystem,), {"server": "edge-1"})(PACKING.system.period, PACKING.system.users)
    assert deficit(Scenario(system, PACKING.requirements), agent) == deficit(PACKING, "ldf")
