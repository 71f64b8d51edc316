"""What is too slow for a run to see. In each case a short run shows no failure, and the long run is unstable."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ldfenv
from ldfenv.analysis.proofs import proof_by_bounds
from ldfenv.analysis.slow.guard import unseen_changes
from ldfenv.systems import Constant, Exponential, LinkSystem, Markov, Samples, Timing, Uniform
from tests.builders import one_core, random_one_core
from tests.jobs.builders import scenario_of

pytestmark = pytest.mark.filterwarnings("ignore:.*(every phase|wraps round)")


def links(count, conflicts, success, requirement, **timing):
    system = LinkSystem([success] * count, conflicts, timing=[Timing(**timing)] * count)
    return ldfenv.Scenario(system, [requirement] * count)


def in_step_but_for(long, offset=3.5, others=()):
    keys = {"workload": 3, "deadline": 3}
    users = keys | {"interval": 10}, keys | {"interval": long, "offset": offset}, *others
    return scenario_of(*users, period=10, requirement=[0.99, 0.9] + [0] * len(others))


def three_in_step(middle, long, others=()):
    """Any two of these jobs fit, and three do not. The offset keeps them apart while the rates add up to 1 in 10."""
    keys = {"workload": 1.5, "deadline": 3.2}
    users = keys | {"interval": 10, "offset": 5}, keys | {"interval": middle}, keys | {"interval": long}
    return scenario_of(*users, *others, period=10, requirement=[0.999] * 3 + [0] * len(others))


def with_bursts(law):
    return scenario_of({"workload": 3, "deadline": 5}, {"workload": law, "deadline": 5}, period=10, requirement=0.99)


def chain(entering, leaving):
    transitions = [[1 - entering, entering], [leaving, 1 - leaving]]
    return Markov(transitions=transitions, states=[Constant(value=1), Constant(value=3)])


SLOW = {"workload": 1.503, "deadline": 250}
RING = [(link, (link + 1) % 5) for link in range(5)]
LIGHT = [{"workload": 1e-6, "interval": 20 + 10 * number} for number in range(10)]
# Any two of these fit. All three are released together at the start, and then only after a million periods.
THREE = scenario_of(*({"interval": t, "workload": 10, "deadline": 29} for t in (97, 101, 103)), requirement=1)
IN_A_FIXED_ORDER = ("a set that goes first", "time that an order wastes", "work that is cut at its deadline")
CASES = {
    "two links": (links(2, [(0, 1)], 0.996, 0.999, interval=2, deadline=500), "backlog"),
    "a ring, of which two can send": (links(5, RING, 0.83, 0.999, interval=3, deadline=700), "backlog"),
    "among many links": (links(14, [(3, 9)], 0.996, 0.99, interval=2, deadline=500), "backlog"),
    "the two fastest cores": (scenario_of(SLOW, SLOW, requirement=0.99, speeds=[2, 1, 1]), "backlog"),
    "a set that goes first": (
        scenario_of(*[{"workload": 0.5005, "deadline": 250}] * 2, {"workload": 0.9}, requirement=[0.99, 0.99, 0]),
        "backlog",
    ),
    "time that an order wastes": (
        scenario_of(*[{"workload": 0.5}] * 2, {"workload": 0.501, "deadline": 250}, requirement=0.99, cores=2),
        "still filling",
    ),
    "work that is cut at its deadline": (
        scenario_of({"workload": 9, "deadline": 0.5}, {"workload": 0.5005, "deadline": 250}, requirement=[0, 0.99]),
        "fills only",
    ),
    "no overload but by chance": (
        scenario_of({"workload": Uniform(low=0.5, high=1.5), "deadline": 250}, requirement=0.9999),
        "backlog",
    ),
    "1 to 10": (in_step_but_for(100.00001), "every phase"),
    "1 to 1,000": (in_step_but_for(10_000.001), "every phase"),
    "among many intervals": (in_step_but_for(100.00001, others=LIGHT), "every phase"),
    "three that seldom meet": (THREE, "every phase"),
    "a rate that is the sum of two": (three_in_step(16.18034, 26.18034), "every phase"),
    "such a sum among many": (three_in_step(16.18034, 26.18034, LIGHT), 'users "u0", "u1" and "u2" pass'),
    "a sum with one rate doubled": (three_in_step(27.3205, 37.32054, LIGHT), 'users "u0", "u1" and "u2" pass'),
    "beside a bystander": (in_step_but_for(100.00001, others=[{"workload": 0.01, "interval": 17}]), '"u0" and "u1"'),
    "long bursts": (with_bursts(chain(5e-8, 1e-6)), "bursts"),
    "rare bursts": (one_core([chain(2e-7, 1e-3), Constant(value=8)], [0.99995] * 2), "bursts"),
    "a burst in a trace": (
        one_core(
            [Samples(values=np.repeat([1, 3], [3_990_000, 10_000]), order="recorded"), Constant(value=8)], [0.999] * 2
        ),
        "bursts",
    ),
    "a late start": (
        scenario_of({"workload": 0.6}, {"workload": 0.9, "offset": 500_000}, requirement=[0.9, 0]),
        "under way",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_run_that_is_too_short_to_see_it_is_not_stable(case):
    scenario, cause = CASES[case]
    found = ldfenv.evaluate(scenario, "static" if case in IN_A_FIXED_ORDER else "edf", periods=20_000).stability
    assert (found.verdict != "stable", cause in found.reason) == (True, True)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["1 to 10", "a rate that is the sum of two", "long bursts"])
def test_nor_does_it_bound_the_load(case):
    facts = ldfenv.analyze(CASES[case][0])
    assert (facts.feasible, facts.load_bounds[1], CASES[case][1] in facts.verdict) == (None, math.inf, True)


def test_a_user_that_has_lost_what_a_whole_cycle_allows_is_unstable_within_it():
    """Their phases pass in 100,000 periods, in which the first may fail 1,000 jobs. It fails 2,000 at once."""
    keys = {"workload": 3, "deadline": 3}
    scenario = scenario_of(keys | {"interval": 10.0001}, keys | {"interval": 10}, period=10, requirement=0.99)
    verdicts = [ldfenv.evaluate(scenario, "rate-monotonic", periods=n).stability.verdict for n in (1_000, 2_000)]
    assert verdicts == ["inconclusive", "unstable"]


def test_a_comparison_does_not_run_longer_in_vain():
    assert not ldfenv.compare(in_step_but_for(100.0000001), ["edf"], periods=2_000, run_longer=True).ran_longer


def test_the_advised_run_sees_it():
    scenario = scenario_of(*[SLOW | {"deadline": 20}] * 2, requirement=0.99, speeds=[2, 1, 1])
    found = ldfenv.compare(scenario, ["edf"], periods=2_000, seeds=4, run_longer=True)
    assert (found.ran_longer, found.results["edf"].stability.verdict) == (True, "unstable")


@pytest.mark.parametrize(
    "scenario",
    [
        in_step_but_for(100),
        scenario_of(*({"workload": 1, "interval": interval} for interval in (10, 100.00001)), requirement=0.99),
        scenario_of({"workload": Exponential(mean=0.7), "deadline": 250}, requirement=0.99),
        with_bursts(chain(1e-4, 0.1)),
    ],
    ids=["an exact ratio", "phases that cannot matter", "room to spare", "short bursts"],
)
def test_it_holds_back_no_verdict_without_cause(scenario):
    assert ldfenv.evaluate(scenario, "edf", periods=20_000).stability.verdict == "stable"


def test_three_intervals_that_are_in_step_only_by_chance_hold_back_no_verdict():
    """The core is at most 90% busy, so EDF misses no deadline."""
    users = ({"interval": t, "workload": Uniform(low=0.1 * t, high=0.3 * t)} for t in (18.14, 20.49, 40.01))
    assert ldfenv.evaluate(scenario_of(*users, period=10, requirement=0.999), "edf").stability.verdict == "stable"


@given(st.integers(1, 60), st.integers(1, 12), st.integers(1, 9))
def test_a_run_as_long_as_the_guard_asks_meets_every_phase(above, below, slip):
    long = round(10 * (1 + above / below) + slip * 1e-4, 4)
    scenario = in_step_but_for(long)
    periods = unseen_changes(scenario.system, scenario.requirements, periods=0, warmup=0, seeds=16)[0].periods
    phases = np.sort(np.arange(0, 10 * periods, long) % 10)
    assert np.diff(phases, append=10).max() < 0.1


@given(st.integers(110, 190), st.integers(1, 3), st.integers(1, 9))
def test_a_run_as_long_as_the_guard_asks_meets_every_pair_of_phases(tenths, multiple, slip):
    middle = tenths / 10 + 0.0137
    long = round(multiple / (1 / 10 - 1 / middle) + slip * 1e-3, 4)
    scenario = three_in_step(middle, long)
    periods = unseen_changes(scenario.system, scenario.requirements, periods=0, warmup=0, seeds=16)[0].periods
    releases = np.arange(0, 10 * periods, long)
    assert np.histogram2d(releases / 10 % 1, releases / middle % 1, bins=8, range=[[0, 1]] * 2)[0].all()


@pytest.mark.parametrize("case", ["two links", "a set that goes first"])
def test_what_a_bound_rules_out_is_unstable_at_once(case):
    scenario = CASES[case][0]
    stricter = scenario.with_requirements(np.where(scenario.requirements > 0, 0.9999, 0))
    assert ldfenv.evaluate(stricter, "edf", periods=1_000).stability.verdict == "unstable"


def test_users_cannot_have_more_cores_than_there_are_of_them():
    scenario = scenario_of(SLOW, SLOW, requirement=0.999, speeds=[2, 1, 1])
    assert "load is at least 1.001" in proof_by_bounds(scenario.system, scenario.requirements)  # 0.999 * 3.006 / 3


@pytest.mark.slow
@given(st.integers(0, 1_000), st.integers(1, 4))
def test_no_bound_rules_out_what_can_be_met(seed, users):
    scenario = random_one_core(seed, users)
    if math.isfinite(ldfenv.analyze(scenario).load):
        assert proof_by_bounds(scenario.system, scenario.at_load(0.999).requirements) is None
