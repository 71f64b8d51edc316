"""The search for max-weight, against brute force, closed forms and the exact solvers."""

import itertools

import numpy as np
import pytest

import ldfenv
from ldfenv.analysis import expected_payoffs
from ldfenv.analysis.solvers.models import by_work_ahead
from ldfenv.analysis.solvers.search import MAX_SEARCH_USERS, insertion_solver, search_solver
from ldfenv.support.errors import InputError
from ldfenv.systems import Constant, Exponential, FunctionSystem, Gamma, LinkSystem, ResourceSystem, Task, User
from tests.builders import one_core, own_function, random_one_core, two_users


def solved(solver, weights):
    priority = np.full(len(weights), -1)
    solver.solve(np.array(weights, dtype=float), priority)
    assert sorted(priority) == list(range(len(weights)))
    return priority


def share_of_best(system, solver):
    payoffs, rows = expected_payoffs(system), np.random.default_rng(0).exponential(size=(60, system.n_users))
    near, best = (sum(x @ payoffs.of(solved(each, x)) for x in rows) for each in (solver, payoffs.solver()))
    return near / best


def gammas(n, shape=3, total=14):
    return [Gamma(shape=shape, scale=mean / shape) for mean in (np.linspace(0.4, 1.6, n) * total / n).tolist()]


def random_links(n):
    rng = np.random.default_rng(n)
    return LinkSystem(rng.uniform(0.5, 1, n), np.argwhere(np.triu(rng.random((n, n)) < 3 / n, 1)).tolist())


def chains(n):
    tasks = [[Task(name="a", workload=law), Task(name="b", workload=law, after=["a"])] for law in gammas(n, total=7)]
    return ResourceSystem(10, [User(name=f"u{i}", tasks=own) for i, own in enumerate(tasks)])


def first_three(priority, rng):
    return np.isin(np.arange(len(priority)), priority[:3]).astype(float)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["TwoClass", "Interference"])
def test_its_deficit_is_within_two_percent_of_exact_max_weights(name):
    near, exact = (
        ldfenv.evaluate(name, agent, periods=20_000, seeds=4, warmup=1_000).mean_total_deficit.value
        for agent in ("approx-max-weight", "max-weight")
    )
    assert near < 1.02 * exact


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        random_one_core(2, 9),
        one_core(gammas(12, shape=200)),
        one_core(gammas(7), classes="abcabca", switch_cost=0.8),
        one_core(gammas(5), classes="ababa", switch_cost=2**-0.5),
        one_core(gammas(5, total=25), cores=2),
        own_function(),
        two_users(),
    ],
)
def test_a_small_system_loses_next_to_nothing(scenario):
    assert share_of_best(scenario.system, search_solver(scenario.system)) > 0.997


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        one_core(gammas(12)),
        one_core(gammas(7), classes="abcabca", switch_cost=0.8),
        one_core(gammas(5, total=25), cores=2),
    ],
)
def test_the_model_for_many_users_is_close_on_a_few(scenario):
    system = scenario.system
    assert share_of_best(system, insertion_solver(system, by_work_ahead(system))) > 0.99


def test_links_come_close_to_the_heaviest_set_without_a_conflict():
    system, rows = random_links(14), np.random.default_rng(0).exponential(size=(100, 14))
    sets = np.array(list(itertools.product([0, 1], repeat=14)))
    for link, others in enumerate(system.neighbours):
        sets = sets[sets[:, link] * sets[:, others].sum(axis=1) == 0]
    solver, worth = search_solver(system), rows * system.success
    found = (system.transmitting(np.array([solved(solver, x) for x in rows])) * worth).sum()
    assert found > 0.998 * (worth @ sets.T).max(axis=1).sum()


def test_memoryless_users_go_by_weight_over_mean_work():
    means, weights = np.random.default_rng(0).uniform(0.1, 2, (2, 300))
    system = one_core([Exponential(mean=mean) for mean in means.tolist()], period=200).system
    assert solved(search_solver(system), weights).tolist() == np.argsort(-weights / means).tolist()


def test_many_users_who_fit_only_with_one_switch_are_grouped_by_class():
    system = one_core([Constant(value=1)] * 40, period=46, classes="ab" * 20, switch_cost=5).system
    priority = solved(search_solver(system), np.random.default_rng(0).uniform(1, 2, 40))
    assert np.count_nonzero(np.diff(priority % 2)) == 1


def test_a_large_function_that_serves_three_serves_the_heaviest():
    weights = np.random.default_rng(0).permutation(60) ** 4
    priority = solved(search_solver(FunctionSystem(first_three, 60)), weights)
    assert set(priority[:3]) == set(np.argsort(-weights)[:3])


@pytest.mark.parametrize(
    "system",
    [
        one_core(gammas(1)).system,
        one_core(gammas(6), classes="aabbcc", switch_cost=0.5).system,
        one_core(gammas(100), classes="abcd" * 25, switch_cost=0.5).system,
        one_core(gammas(30, total=50), cores=4).system,
        one_core(gammas(12), cores=20).system,
        one_core([Constant(value=0)] * 20).system,
        one_core([Constant(value=50)] * 20, cores=2).system,
        random_links(50),
        chains(10),
        chains(60),
    ],
)
def test_a_decision_depends_on_neither_the_scale_of_the_weights_nor_earlier_calls(system):
    solver, n = search_solver(system), system.n_users
    weights = np.random.default_rng(0).exponential(size=n) * (np.arange(n) % 4 != 1)
    first = solved(solver, weights).tolist()
    for scale in (2.0**-900, 2.0**900):
        solved(solver, np.zeros(n))
        solved(solver, weights[::-1])
        assert solved(solver, weights * scale).tolist() == first


@pytest.mark.parametrize("cores", [1, 5])
def test_listing_users_in_another_order_changes_no_payoff(cores):
    rng, laws = np.random.default_rng(0), gammas(24, total=12 * cores)
    listing, weights = rng.permutation(24), rng.exponential(size=24)
    plain, mixed = (one_core(each, cores=cores).system for each in (laws, [laws[i] for i in listing]))
    orders = solved(search_solver(plain), weights), listing[solved(search_solver(mixed), weights[listing])]
    first, second = (weights @ expected_payoffs(plain).of(order) for order in orders)
    assert first == pytest.approx(second, rel=1e-6)


def test_too_many_users_are_refused():
    with pytest.raises(InputError, match="approx-max-weight"):
        search_solver(LinkSystem([1] * (MAX_SEARCH_USERS + 1), []))
