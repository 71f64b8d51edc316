import itertools
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ldfenv
from ldfenv import InputError, LimitError, agents
from ldfenv.analysis import expected_payoffs
from ldfenv.systems import Exponential, Gamma, Geometric
from tests.builders import one_core, random_one_core, ring

TENTHS = st.lists(st.integers(-20, 20), min_size=6, max_size=6)
WEIGHTS = st.lists(st.integers(1, 6), min_size=6, max_size=6)


@given(TENTHS, WEIGHTS)
def test_w_ldf_sorts_exact_weighted_deficits_with_ties_to_the_lower_index(deficits, weights):
    action = agents.WeightedLDF([w / 10 for w in weights]).act([x / 10 for x in deficits])
    assert action.tolist() == sorted(range(6), key=lambda i: -weights[i] * deficits[i])


@given(TENTHS, WEIGHTS, WEIGHTS, st.lists(st.sampled_from("abc"), min_size=6, max_size=6))
def test_hierarchical_ldf_orders_classes_by_their_sum_and_then_users(deficits, weights, class_weights, classes):
    labels = list(dict.fromkeys(classes))
    sums = [
        w * sum(Fraction(x, 10) for x, c in zip(deficits, classes) if c == label)
        for label, w in zip(labels, class_weights)
    ]
    seen = np.array(deficits) / 10

    def order(key):
        return sorted(range(6), key=lambda i: (key(labels.index(classes[i])), -weights[i] * deficits[i]))

    assert agents.HierarchicalLDF(classes, weights, class_weights[: len(labels)]).act(seen).tolist() == order(
        lambda c: (-sums[c], c)
    )
    assert agents.HierarchicalLDF(classes, weights, class_order=labels[::-1]).act(seen).tolist() == order(lambda c: -c)


def test_random_ties_are_fair_and_break_only_ties():
    counts = Counter(map(tuple, agents.LDF(ties="random", seed=0).act(np.tile([1, 2, 1, 0], (2000, 1))).tolist()))
    assert counts == pytest.approx({(1, 0, 2, 3): 1000, (1, 2, 0, 3): 1000}, abs=90)


def test_oblivious_agents():
    rotating = agents.RoundRobin()
    assert [rotating.act(np.zeros(3)).tolist() for _ in range(4)] == [[0, 1, 2], [1, 2, 0], [2, 0, 1], [0, 1, 2]]
    assert agents.Static([2, 0, 1]).act([5, 9, 0]).tolist() == [2, 0, 1]
    counts = Counter(map(tuple, agents.Random(seed=0).act(np.zeros((6000, 3))).tolist()))
    assert counts == pytest.approx(dict.fromkeys(itertools.permutations(range(3)), 1000), abs=120)


def test_an_agent_that_knows_its_users_ignores_the_history():
    assert agents.make("ldf", "SingleResource").act([1, 3, 2, 9, 0, 9]).tolist() == [1, 2, 0]


@pytest.mark.parametrize(
    "scenario",
    [
        *(random_one_core(seed, 3 + seed % 4) for seed in range(8)),
        one_core([Exponential(mean=m) for m in (1, 5, 2, 3, 4)]),
        one_core([Gamma(shape=3, scale=s) for s in (0.5, 1, 0.5, 1, 0.5)], classes="ababa", switch_cost=1),
        ldfenv.load_scenario("Wireless"),
        ring(),
    ],
)
def test_max_weight_equals_brute_force(scenario):
    n, payoffs = scenario.n_users, expected_payoffs(scenario.system)
    table = np.array([payoffs.of(priority) for priority in itertools.permutations(range(n))])
    for deficits in np.random.default_rng(0).integers(-1, 6, (60, n)) / 5:
        weights = np.maximum(deficits, 0)
        assert weights @ payoffs.of(agents.MaxWeight(scenario).act(deficits)) == pytest.approx(
            (table @ weights).max(), abs=1e-7
        )


def test_max_weight_ties_go_to_the_first_priority_in_lexical_order():
    assert agents.MaxWeight("SingleResource").act([[0, 0, 0], [0, 0, 1], [0, 1, 0]]).tolist() == [
        [0, 1, 2],
        [2, 0, 1],
        [1, 0, 2],
    ]


@pytest.mark.slow
def test_max_weight_is_exact_at_sixteen_users_and_for_any_number_of_memoryless_ones():
    deficits = np.random.default_rng(0).permutation(300) + 1.0
    alike = one_core([Gamma(shape=2, scale=0.5)] * 16)
    assert agents.MaxWeight(alike).act(deficits[:16]).tolist() == np.argsort(-deficits[:16]).tolist()
    success = np.linspace(0.21, 0.93, 300)
    many = one_core([Geometric(success=c) for c in success.tolist()], period=400)
    assert agents.MaxWeight(many).act(deficits).tolist() == np.argsort(-deficits * success).tolist()


def test_past_its_limit_max_weight_names_the_approximation():
    with pytest.raises(LimitError, match="approx-max-weight"):
        agents.make("max-weight", "Cloud")
    assert (
        ldfenv.evaluate("Cloud", "approx-max-weight", periods=10_000, seeds=8, warmup=500).stability.verdict == "stable"
    )


def test_the_approximation_comes_close_to_exact_max_weight():
    scenario, deficits = random_one_core(1, 10), np.random.default_rng(0).exponential(size=(100, 10))
    payoffs = expected_payoffs(scenario.system)
    near, best = (
        sum(x @ payoffs.of(d) for x, d in zip(deficits, agents.make(name, scenario).act(deficits)))
        for name in ("approx-max-weight", "max-weight")
    )
    assert 0.98 * best < near <= best


def test_time_sharing_gains_the_requirements_over_the_load():
    result = ldfenv.evaluate("Packing", "time-sharing")
    assert result.stability.verdict == "stable"
    assert np.all(result.achieved.value > np.array([0.26, 0.45, 0.42, 0.48, 0.45]) / 0.91138 - 0.002)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: agents.WeightedLDF([1, 0]), "positive"),
        (lambda: agents.WeightedLDF([1, np.nan]), "NaN"),
        (lambda: agents.WeightedLDF([1, 2]).act([1, 2, 3]), "2 users"),
        (lambda: agents.LDF().act([1, np.nan]), "NaN"),
        (lambda: agents.LDF(ties="rand"), 'Did you mean "random"'),
        (lambda: agents.HierarchicalLDF("aab", class_weights=[1]), "length 2"),
        (lambda: agents.HierarchicalLDF("aab", class_order="ac"), "class_order"),
        (lambda: agents.Static([0, 0]), "permutation"),
        (lambda: agents.make("w-ldf:1,2", "Packing"), "2 weights, but Packing has 5"),
        (lambda: agents.make("w-ldf:", "Packing"), "w-ldf:10,1,1"),
        (lambda: agents.make("maxweight", "Packing"), 'Did you mean "max-weight"'),
        (lambda: agents.make("no_such_module:make", "Packing"), "No module named"),
        (lambda: agents.make("json:lods", "Packing"), 'Did you mean "loads"'),
        (lambda: agents.make("ppo", random_one_core(0, 3)), "ldfenv train"),
        (lambda: ldfenv.evaluate("Packing", agents.WeightedLDF([1, 2])), "Packing has 5"),
    ],
)
def test_bad_input_is_named(attempt, message):
    with pytest.raises(InputError, match=message):
        attempt()


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 96, 97, 145, 193, 320, 1001])
def test_ldf_is_a_stable_sort_at_every_size(n):
    deficits = np.random.default_rng(n).integers(0, max(n // 3, 2), (20, n)).astype(float)
    deficits[0], deficits[1] = np.arange(n), -np.arange(n)
    assert agents.LDF().act(deficits).tolist() == np.argsort(-deficits, kind="stable").tolist()
