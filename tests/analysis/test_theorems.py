"""The paper's theorems, on generated systems, against linear programs over every priority."""

import itertools
import json

import numpy as np
import pytest
from scipy.optimize import linprog

import ldfenv
from ldfenv.analysis.theory.bounds import least_load
from ldfenv.systems import Constant, Exponential, Gamma, Geometric, LinkSystem, TableSystem, Uniform
from tests.builders import one_core, random_one_core


def listed(facts):
    priorities = list(itertools.permutations(range(len(facts.names))))
    return priorities, np.array([facts.payoffs.of(d) for d in priorities])


def random_table(seed, n=3):
    rng = np.random.default_rng(seed)
    table = {d: [(1, rng.random(n).round(3))] for d in itertools.permutations(range(n))}
    return ldfenv.Scenario(TableSystem(table), rng.uniform(0.1, 0.7, n))


SYSTEMS = [*(random_one_core(seed, 2 + seed % 4) for seed in range(12)), *map(random_table, range(6))]


@pytest.mark.slow
@pytest.mark.parametrize("scenario", SYSTEMS)
def test_the_load_equals_the_full_program_and_its_certificates_hold(scenario):
    facts, q = ldfenv.analyze(scenario), scenario.requirements
    _, table = listed(facts)
    assert facts.load == pytest.approx(linprog(np.ones(len(table)), -table.T, -q).fun, rel=1e-6)
    mixture, weights = facts.capacity.mixture, facts.capacity.weights
    assert mixture.probabilities.sum() == pytest.approx(1)
    assert np.all(mixture.probabilities @ [facts.payoffs.of(d) for d in mixture.priorities] >= q / facts.load - 1e-7)
    assert (table @ weights).max() == pytest.approx(weights @ q / facts.load)
    assert least_load(scenario.system, q) <= facts.load + 1e-4
    below = linprog(np.zeros(len(table)), table.T, q, np.ones((1, len(table))), [1])
    assert facts.in_b == below.success


@pytest.mark.slow
@pytest.mark.parametrize("scenario", SYSTEMS)
def test_the_inner_bound_and_sigmas_equal_their_definitions(scenario):
    facts, q, n = ldfenv.analyze(scenario), scenario.requirements, scenario.n_users
    priorities, table = listed(facts)
    rows = []
    for subset, sigma in facts.sigmas.items():
        inside = np.isin(range(n), subset)
        projected = table[[set(d[: len(subset)]) == set(subset) for d in priorities]] * inside
        rows += [(row, q * inside) for row in projected]
        ones = np.ones((len(projected), 1))
        program = np.block([[projected, 0 * ones], [-projected, ones]])
        assert sigma == pytest.approx(-linprog(-np.eye(n + 1)[n], program, np.vstack([ones, 0 * ones])).fun, abs=1e-5)
    assert facts.bottleneck.sigma == pytest.approx(min(facts.sigmas.values()), abs=1e-5)
    gained, asked = np.array(rows).transpose(1, 0, 2)
    assert np.all((gained - asked / facts.inner_bound_load) @ facts.inner_bound.weights >= -1e-9)
    assert not linprog(
        np.zeros(n), asked / facts.inner_bound_load * 1.001 - gained, np.zeros(len(rows)), bounds=(1, 1e5)
    ).success
    assert facts.inner_bound_load >= facts.load - 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("scenario", SYSTEMS[:12])
def test_under_monotonicity_r_is_the_inner_bound_and_w_ldf_is_stable_inside(scenario):
    facts = ldfenv.analyze(scenario)
    edge = scenario.requirements / facts.inner_bound_load
    assert [ldfenv.analyze(scenario.with_requirements(edge * scale)).in_r for scale in (0.99, 1.01)] == [True, False]
    assert facts.load / facts.inner_bound_load >= facts.efficiency_bound - 1e-5
    agent = ldfenv.agents.WeightedLDF(np.random.default_rng(0).integers(1, 10, scenario.n_users))
    assert ldfenv.evaluate(scenario.with_requirements(edge * 0.96), agent, seeds=8).stability.verdict == "stable"


@pytest.mark.parametrize("scenario", SYSTEMS[12:])
def test_monotonicity_equals_its_definition(scenario):
    facts = ldfenv.analyze(scenario)
    pairs = itertools.product(zip(*listed(facts)), repeat=2)
    holds = all(p[i] >= r[i] for (d, p), (e, r) in pairs for i in d if set(d[: d.index(i)]) <= set(e[: e.index(i)]))
    assert facts.monotone == holds


@pytest.mark.parametrize(
    "scenario",
    [
        *(random_one_core(seed, 2) for seed in range(3)),
        one_core([Gamma(shape=5, scale=0.5)] * 5),
        one_core([Exponential(mean=m) for m in (1, 2, 4, 7)]),
        one_core([Geometric(success=c) for c in (0.2, 0.5, 0.9, 0.4, 0.3)]),
        ldfenv.Scenario(LinkSystem([0.8] * 4, itertools.combinations(range(4), 2)), [0.1] * 4),
    ],
)
def test_two_users_exchangeable_users_and_memoryless_workloads_give_a_bound_of_one(scenario):
    facts = ldfenv.analyze(scenario)
    assert min(facts.sigmas.values()) == pytest.approx(1, abs=1e-5)
    assert (facts.monotone, facts.subset_payoff_equivalence, facts.efficiency_bound) == (True, True, 1)


@pytest.mark.slow
def test_the_hierarchical_ldf_theorem():
    laws = [Gamma(shape=20, scale=0.15)] * 3 + [Gamma(shape=2, scale=1)] * 3
    scenario = one_core(laws, [0.5] * 3 + [0.7] * 3, classes="aaabbb")
    facts = ldfenv.analyze(scenario)
    assert facts.exchangeable_classes == {"a": True, "b": True}
    assert "Hierarchical-LDF is feasibility optimal" in facts.verdict
    edge = scenario.requirements / facts.classes.load
    found = [
        ldfenv.evaluate(scenario.with_requirements(edge * s), "hierarchical-ldf").stability.verdict
        for s in (0.98, 1.02)
    ]
    assert found == ["stable", "unstable"]
    unequal = ldfenv.analyze(scenario.with_requirements([0.4, 0.5, 0.5, 0.7, 0.7, 0.7]))
    assert "is not invoked: it needs exchangeable classes" in unequal.verdict


def test_estimates_leave_undecided_what_they_cannot_show():
    scenario = one_core([Constant(value=v) for v in (1, 2, 3)], cores=2)
    facts = ldfenv.analyze(scenario)
    assert (facts.monotone, facts.subset_payoff_equivalence, facts.efficiency_bound) == (None, None, None)
    assert "Monotonicity is undecided" in facts.verdict
    assert ldfenv.analyze(ldfenv.load_scenario("Network").at_load(1)).feasible is None


def test_large_memoryless_systems_have_an_exact_load():
    facts = ldfenv.analyze(one_core([Exponential(mean=1)] * 200, [0.2] * 200, period=50))
    assert (facts.load, facts.inner_bound_load, facts.efficiency_bound) == pytest.approx((0.8, 0.8, 1), abs=1e-3)


def test_a_search_brackets_the_known_load_of_a_large_ring():
    facts = ldfenv.analyze(ldfenv.Scenario(LinkSystem([1] * 12, [(i, (i + 1) % 12) for i in range(12)]), [0.45] * 12))
    assert facts.load is None
    assert facts.load_bounds[0] <= 0.9 + 1e-9 <= facts.load_bounds[1] + 2e-9
    assert facts.feasible


@pytest.mark.parametrize(("requirements", "load"), [([0, 0], 0), ([0.5, 0], 0.5), ([0.5, 0.1], None)])
def test_users_who_ask_nothing_or_can_gain_nothing(requirements, load):
    facts = ldfenv.analyze(one_core([Constant(value=1), Constant(value=20)], requirements))
    record = json.loads(json.dumps(facts.to_dict(), allow_nan=False))
    assert (record["load"], record["feasible"]) == (load, load is not None)


def test_the_lower_bound_stays_below_the_load_of_many_tiny_tasks():
    system = one_core([Uniform(low=0.0105, high=0.0115)] * 1000).system
    assert 0.92 < least_load(system, np.full(1000, 0.85)) <= 1000 * 0.85 * 0.011 / 10


def test_a_sliver_of_work_before_a_full_period_is_not_rounded_away():
    facts = ldfenv.analyze(one_core([Uniform(low=0, high=1e-4), Constant(value=10)]))
    assert facts.payoffs.of([0, 1]) == pytest.approx([1, 0], abs=1e-4)  # 1e-5 of them are within an instant


def test_no_theorem_of_efficiency_covers_a_user_who_can_gain_nothing():
    facts = ldfenv.analyze(one_core([Constant(value=11), Constant(value=3)], [0, 0.9]))
    assert facts.efficiency_bound is None
    assert "(u0) can gain nothing" in facts.verdict
