import itertools
import tomllib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

import ldfenv
from ldfenv import LimitError
from ldfenv.analysis.payoffs.expectation import find_payoffs
from ldfenv.analysis.payoffs.stored import stored_payoffs
from ldfenv.reports.regions import regions_figure
from ldfenv.scenarios.catalogue import built_in_path
from ldfenv.systems import Constant, Gamma, Markov, Samples
from tests.builders import on_off, one_core
from tests.simpy_model import Period, tasks_of


@pytest.mark.parametrize(("load", "feasible"), [(0.8, True), (1.2, True), (1.5, False)])
def test_two_on_off_channels_can_be_served_up_to_a_load_of_1_4(load, feasible):
    facts = ldfenv.analyze(on_off(load))
    assert (facts.load, facts.informed_load) == pytest.approx((load, load / 1.4))
    assert facts.feasible is feasible
    assert ("No policy can meet" in facts.verdict) != feasible


@pytest.mark.parametrize("scenario", [on_off(0.8), "Fading", "Video"])
def test_with_memory_no_theorem_of_the_paper_is_invoked(scenario):
    facts = ldfenv.analyze(scenario)
    assert [facts.inner_bound_load, facts.efficiency_bound, facts.in_r, facts.classes] == [None] * 4
    assert "theorem)" not in facts.verdict
    assert "do not apply" in facts.verdict
    assert facts.to_dict()["has_memory"]
    with pytest.raises(LimitError, match="memory"):
        ldfenv.agents.make("optimal", scenario)


def test_the_picture_shows_no_inner_bound():
    [axes] = regions_figure("on-off", ldfenv.analyze(on_off(0.8))).axes
    informed, blind = (patch.get_xy().sum(axis=1).max() for patch in axes.patches)
    assert (informed, blind) == pytest.approx((0.7, 0.5))
    assert not any("R_IB" in text.get_text() for text in axes.get_legend().texts)


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.booleans())
def test_the_informed_load_equals_a_linear_program_over_every_state_and_priority(seed, shared):
    rng = np.random.default_rng(seed)
    matrices, works, q = (
        rng.dirichlet([0.7] * 2, (3, 2)) * 0.9 + 0.05,
        rng.integers(1, 6, (3, 2)),
        rng.uniform(0.2, 0.8, 3).round(3),
    )
    chain_of = [0, 0, 1] if shared else [0, 1, 2]
    laws = [
        Markov(transitions=matrices[c], states=[Constant(value=w) for w in row.tolist()], chain=str(c))
        for c, row in zip(chain_of, works)
    ]
    states, orders = list(itertools.product((0, 1), repeat=max(chain_of) + 1)), list(itertools.permutations(range(3)))
    moves = np.array(
        [[np.prod([matrices[c][a][b] for c, (a, b) in enumerate(zip(s, t))]) for t in states] for s in states]
    )
    gains = np.zeros((len(states), 6, 3))
    for (t, state), (d, order) in itertools.product(enumerate(states), enumerate(orders)):
        gains[t, d, list(order)] = np.cumsum([works[user][state[chain_of[user]]] for user in order]) <= 6
    expected = np.tensordot(moves, gains, 1).reshape(-1, 3)
    each_state = np.column_stack([np.kron(np.eye(len(states)), np.ones(6)), np.zeros(len(states))])
    shares = np.linalg.matrix_power(moves, 2_000)[0]
    best = linprog(-np.eye(len(expected) + 1)[-1], np.column_stack([-expected.T, q]), np.zeros(3), each_state, shares)
    facts = ldfenv.analyze(one_core(laws, q, period=6))
    assert facts.informed_load == pytest.approx(-1 / best.fun, rel=1e-6)
    assert facts.informed_load <= facts.load_bounds[1] + 1e-9


def test_a_chain_that_forgets_is_a_mixture_and_the_theorems_hold():
    law = Markov(transitions=[[0.3, 0.7]] * 2, states=[Gamma(shape=2, scale=1), Gamma(shape=4, scale=2)])
    facts = ldfenv.analyze(one_core([law] * 2))
    assert facts.informed_load == facts.load
    assert "max-weight theorem" in facts.verdict


def test_traces_in_order_rule_nothing_out_and_promise_nothing_while_they_keep_in_step():
    def traces(lengths, load):
        return ldfenv.analyze(
            one_core([Samples(values=np.arange(k) % 9, order="recorded") for k in lengths]).at_load(load)
        )

    assert [traces(*case).feasible for case in (((9, 9), 0.8), ((9, 10), 0.8), ((9, 10), 1.05))] == [None, True, None]
    assert traces((9, 10), 1.05).informed_load is None
    assert "No policy" not in traces((9, 10), 1.05).verdict


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Network", "Conference"])
def test_stored_payoffs_are_what_another_simulator_finds(name):
    document, rng = tomllib.loads(built_in_path(name).read_text()), np.random.default_rng(0)
    laws = [task["workload"] for user in document["users"] for task in tasks_of(user)]
    shapes, scales = np.array([(law["shape"], law["scale"]) for law in laws]).T
    stored, n = stored_payoffs(ldfenv.load_scenario(name).system), len(document["users"])
    for priority in (np.arange(n), np.arange(n)[::-1], rng.permutation(n)):
        payoffs = np.array([Period(document, rng.gamma(shapes, scales), priority).payoffs for _ in range(800)], float)
        errors = payoffs.std(axis=0) / 800**0.5
        assert np.all(np.abs(stored.of(priority) - payoffs.mean(axis=0)) < 4 * errors + 0.01)


@pytest.mark.parametrize("name", ["SingleResource", "Packing", "TwoClass", "Video"])
def test_stored_payoffs_are_what_convolution_finds(name):
    system, rng = ldfenv.load_scenario(name).system, np.random.default_rng(0)
    stored, found = stored_payoffs(system), find_payoffs(system)
    assert (type(stored), str(stored.method), stored.rates) == (type(found), str(found.method), found.rates)
    for _ in range(200):
        priority = rng.permutation(system.n_users)
        assert stored.of(priority) == pytest.approx(found.of(priority), abs=1e-12)
