"""Values computed apart from this project, by convolution, linear programs and value iteration."""

import itertools

import numpy as np
import pytest
from scipy import stats

import ldfenv
from ldfenv import InputError, LimitError
from ldfenv.analysis import expected_payoffs
from ldfenv.benchmark.suite import LOADS, OPTIMA
from ldfenv.systems import Discrete, Exponential, Gamma, Samples, Uniform
from tests.builders import one_core, ring, two_users


def test_single_resource():
    facts = ldfenv.analyze("SingleResource")
    table = [
        [0.978613, 0.539018, 0.383858],
        [0.978613, 0.383858, 0.943122],
        [0.539018, 0.989664, 0.383858],
        [0.383858, 0.989664, 0.978248],
        [0.943122, 0.383858, 1.000000],
        [0.383858, 0.978248, 1.000000],
    ]
    np.testing.assert_allclose([facts.payoffs.of(d) for d in itertools.permutations(range(3))], table, atol=1e-6)
    assert facts.payoffs.method.name == "convolution"
    assert (facts.load, facts.inner_bound_load, facts.efficiency_bound) == pytest.approx(
        (0.92839, 0.92952, 0.98841), abs=5e-6
    )
    assert (facts.monotone, facts.subset_payoff_equivalence, facts.bottleneck.subset) == (True, False, (0, 1, 2))
    assert "inner-bound theorem" in facts.verdict
    assert "efficiency theorem" in facts.verdict


def test_wireless():
    facts = ldfenv.analyze("Wireless")
    assert (facts.load, facts.inner_bound_load) == pytest.approx((0.92221, 0.92221), abs=5e-6)
    assert list(facts.sigmas.values()) == pytest.approx([1] * 15)
    assert "optimality theorem" in facts.verdict
    success, q, ratios = np.array([0.9, 0.8, 0.6, 0.5]), np.array([0.9, 0.85, 0.8, 0.75]), []
    for subset in map(list, facts.sigmas):
        slots = np.ones(1)
        for c in success[subset]:
            slots = np.convolve(slots, stats.geom(c).pmf(range(80)))
        ratios.append((q / success)[subset].sum() / (slots @ np.minimum(np.arange(len(slots)), 6)))
    assert facts.load == pytest.approx(max(ratios))


def test_packing():
    facts = ldfenv.analyze("Packing")
    assert (facts.load, facts.efficiency_bound) == pytest.approx((0.91138, 0.52792), abs=5e-6)
    assert facts.inner_bound_load == pytest.approx(1.6533, abs=5e-5)
    assert facts.bottleneck.subset == (0, 1, 2, 3, 4)
    assert facts.exchangeable_groups == [(0,), (1, 4), (2,), (3,)]
    assert "LDF is not sure" in facts.verdict


def test_the_ring_is_not_monotone_so_the_efficiency_theorem_does_not_apply():
    facts = ldfenv.analyze(ring())
    assert (facts.load, facts.least_sigma) == pytest.approx((0.9, 2 / 3))
    assert (facts.monotone, facts.efficiency_bound) == (False, None)
    assert "do not apply" in facts.verdict
    example = facts.counter_example
    fewer, more = (set(d[: d.index(example.user)]) for d in (example.favoured, example.crowded))
    assert fewer <= more
    assert facts.payoffs.of(example.favoured)[example.user] < facts.payoffs.of(example.crowded)[example.user]


@pytest.mark.slow
@pytest.mark.parametrize(("cap", "value", "rounding"), [(8, 2.068, 5e-4), (12, 2.105, 5e-4), (22, 2.1096, 5e-5)])
def test_value_iteration_on_a_capped_lattice(cap, value, rounding):
    bound = ldfenv.agents.Optimal("SingleResource", cap=cap).lower_bound
    assert -rounding <= value - bound <= rounding + 1e-4 * value  # iteration stops within 1e-4, from below


@pytest.mark.slow
def test_the_bracket_holds_the_optimum_and_is_narrow():
    bracket = ldfenv.optimal_bracket("SingleResource")
    assert bracket.low <= 2.1096 <= bracket.high < 1.01 * bracket.low
    assert OPTIMA["SingleResource"] == pytest.approx(bracket.low, abs=5e-4)
    assert (
        ldfenv.evaluate("SingleResource", "optimal", start=[1000, 0, 0], warmup=30_000).mean_total_deficit.value < 2.2
    )


def test_the_optimum_of_two_users_found_by_hand():
    # Whoever is not served owes at least its requirement, and serving them in turn costs 0.5 and 0.1.
    # Serving the second twice and the first once costs (0.1 + 0.2 + 0.5) / 3; three times, 1.1 / 4.
    bracket = ldfenv.optimal_bracket(two_users(), periods=30_000)
    assert (bracket.low, bracket.high) == pytest.approx((0.8 / 3, 0.8 / 3), abs=1e-3)


@pytest.mark.parametrize("name", ldfenv.BUILT_IN[1:8])
def test_a_lattice_that_is_too_large_is_refused(name):
    with pytest.raises(LimitError, match="too large"):
        ldfenv.agents.make("optimal", name)


def test_there_is_no_optimum_above_a_load_of_one():
    with pytest.raises(InputError, match="load of 1 or more"):
        ldfenv.agents.Optimal(two_users().with_requirements([0.6, 0.6]))


@pytest.mark.parametrize("name", LOADS)
def test_built_in_loads_are_as_the_suite_pins_them(name):
    facts = ldfenv.analyze(name)
    assert 0.90 < facts.load_bounds[0] <= facts.load_bounds[1] < 0.97
    assert (facts.load is None) == (name == "Cloud")
    assert facts.capacity.reached == pytest.approx(LOADS[name], abs=5e-3 if name == "Cloud" else 5e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "method"),
    [
        (
            one_core(
                [Uniform(low=1, high=6), Discrete(values=[2.5, 4]), stats.lognorm(1), stats.poisson(2)], speed=1.1
            ),
            "convolution",
        ),
        (one_core([Gamma(shape=3, scale=0.7)] * 4, classes="aabb", switch_cost=0.8), "convolution"),
        (one_core([Gamma(shape=3, scale=0.7)] * 4, switch_cost=0.8), "convolution"),
        (one_core([Gamma(shape=2, scale=0.2 + i / 100) for i in range(20)]), "convolution"),
        (one_core([Samples(values=[1, 4, 6], rows="file")] * 3, switch_cost=1), "simulation"),
        (one_core([Exponential(mean=m) for m in (6, 8, 6, 6)], cores=2), "simulation"),
        (ldfenv.load_scenario("Interference"), "closed form"),
    ],
)
def test_expected_payoffs_match_what_a_fixed_priority_achieves(scenario, method):
    payoffs, priority = (expected_payoffs(scenario.system), np.random.default_rng(1).permutation(scenario.n_users))
    assert payoffs.method.name == method
    achieved = ldfenv.evaluate(scenario, ldfenv.agents.Static(priority), periods=25_000).achieved.value
    assert np.all(
        np.abs(payoffs.of(priority) - achieved) <= 4 * (payoffs.standard_error(priority) + 0.5 / np.sqrt(400_000))
    )
    assert payoffs.standard_error(priority).any() == (method == "simulation")
    assert expected_payoffs(scenario.with_requirements(scenario.requirements / 2).system) is payoffs


@pytest.mark.parametrize("resource", [{}, {"classes": "abc" * 10, "switch_cost": 0.25}])
def test_the_quick_convolution_that_searches_use_agrees_with_the_exact_one(resource):
    laws = [Gamma(shape=2, scale=0.1 + i / 100) if i % 3 else Discrete(values=[0.25, 0.5]) for i in range(30)]
    payoffs = expected_payoffs(one_core(laws, **resource).system)
    for priority in np.random.default_rng(0).random((5, 30)).argsort():
        assert payoffs.roughly(priority) == pytest.approx(payoffs.of(priority), abs=1e-7)
