"""The load and the optimum with jobs, and what is said of requirements that cannot be met."""

import json
import math
import re

import numpy as np
import pytest
from scipy import stats
from typer.testing import CliRunner

import ldfenv
from ldfenv import InputError, LimitError, Scenario
from ldfenv.agents import Optimal
from ldfenv.analysis.jobs.floor import least_job_load
from ldfenv.cli import app
from ldfenv.systems import (
    Constant,
    Discrete,
    Exponential,
    Gamma,
    Geometric,
    LinkSystem,
    Lognormal,
    Markov,
    Samples,
    Timing,
    Uniform,
)
from ldfenv.systems.workloads.atoms import rounded_down
from tests.builders import one_core, ring, two_users
from tests.jobs.builders import known_sizes, scenario_of, two_flows


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "most", "optimum"), [("Offsets", 0.875, 1.2997), (known_sizes(), 0.8125, 1.2908)])
def test_the_load_and_the_optimum_are_the_known_ones(scenario, most, optimum):
    scenario = ldfenv.load_scenario(scenario)
    assert ldfenv.analyze(scenario).load == pytest.approx(scenario.requirements[0] / most)
    assert scenario.at_load(1).requirements == pytest.approx([most, most])
    bracket = ldfenv.optimal_bracket(scenario, periods=100_000)
    assert bracket.low == pytest.approx(optimum, abs=1e-4)
    assert bracket.simulated.value == pytest.approx(optimum, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize(("agent", "deficit", "error"), [("ldf", 3.35, 0.15), ("edf", 1.4995, 0.02)])
def test_ldf_and_edf_have_their_known_deficits_on_offsets(agent, deficit, error):
    found = ldfenv.evaluate("Offsets", agent, periods=500_000)
    assert found.mean_total_deficit.value == pytest.approx(deficit, abs=error)


def test_ldf_finishes_only_0_825_of_offsets_jobs_and_so_fails_from_a_load_of_0_943():
    found = ldfenv.evaluate(ldfenv.load_scenario("Offsets").at_load(0.99), "ldf")
    assert found.achieved.value == pytest.approx([0.825, 0.825], abs=0.002)
    sweep = ldfenv.sweep_loads("Offsets", "ldf", loads=[0.91, 0.975], resolution=None)
    assert (sweep.low, sweep.high) == (0.91, 0.975)


@pytest.mark.parametrize("corner", [[0.992, 0.77952], [0.768, 0.936]])
def test_what_a_fixed_priority_finishes_lies_on_the_boundary(corner):
    assert ldfenv.analyze(two_flows().with_requirements(corner)).load == pytest.approx(1)


def wireless(**keys):
    users = ({"workload": Geometric(success=success)} | keys for success in (0.9, 0.8, 0.6, 0.5))
    return scenario_of(*users, period=6, requirement=[0.9, 0.85, 0.8, 0.75])


UNIT = {"workload": 1}
COIN = Discrete(values=[0, 1])
EXACT = [
    (wireless(offset=6), 0.92221),  # the paper's model, a period late
    (scenario_of({"interval": 5, "workload": 2}, {"interval": 7, "workload": 4}, requirement=1), 1),
    (scenario_of(*[UNIT | {"probability": 0.5}] * 2), 0.5 / 0.75),  # one of them has a job in three periods of four
    (scenario_of(*[UNIT | {"speed": COIN}] * 2), 0.5 / 0.375),
    (scenario_of(UNIT | {"interval": 0.5, "deadline": 1.5}, speed=1), math.inf),  # each starts too late for the next
    (scenario_of(UNIT | {"interval": 0.5, "speed": Discrete(values=[1, 2])}), 1),
    # Two tries each on two cores. The first two finish 3/4 of their jobs, and the third gets a try 3/4 of the time.
    (scenario_of(*[{"workload": Geometric(success=0.5), "interval": 2}] * 3, cores=2, preemptive=False), 1.5 / 1.875),
    (Scenario(LinkSystem([1] * 4, [(0, 1), (1, 2), (2, 3), (3, 0)], timing=[Timing(deadline=2)] * 4), [0.4] * 4), 0.8),
]


@pytest.mark.parametrize(("scenario", "load"), EXACT)
def test_the_exact_load_is_that_of_a_closed_form(scenario, load):
    assert ldfenv.analyze(scenario).load == pytest.approx(load, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_below_the_exact_load_and_the_optimal_policy_has_its_value(seed):
    rng = np.random.default_rng(seed)
    users = [
        {
            "interval": float(rng.choice([1.5, 2, 3])),
            "offset": float(rng.choice([0, 0.5, 1])),
            "deadline": float(rng.choice([1.5, 2.5, 4] if seed % 2 else [1, 1.5])),
            "known_work": seed % 4 == 0,
            "probability": 0.5 if seed % 4 == 2 else 1,
            "speed": Discrete(values=[1, 2]) if seed % 3 == 0 else None,
            "workload": Discrete(values=[0.5, 1, 2]),
        }
        for _ in range(2)
    ]
    scenario = scenario_of(*users, requirement=0.5)
    assert 0.5 <= least_job_load(scenario.system, scenario.requirements) <= ldfenv.analyze(scenario).load + 1e-9
    optimal = Optimal(scenario, cap=8)
    found = ldfenv.evaluate(scenario, optimal, periods=40_000).mean_total_deficit
    assert found.value == pytest.approx(optimal.lower_bound, abs=3 * (found.high - found.value) + 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "load", "widest"),
    [
        (scenario_of({"interval": 2, "workload": Exponential(mean=1)}), 0.5 / (1 - math.exp(-2)), 0.01),
        # At most one of each pair of jobs fits, and one does with a chance of 3/4
        (scenario_of(*[{"interval": 2, "known_work": True, "workload": Uniform(low=1, high=3)}] * 2), 4 / 3, 0.35),
        (
            Scenario(LinkSystem([1] * 8, [(i, i ^ 1) for i in range(8)], timing=[Timing(offset=1)] * 8), [0.4] * 8),
            0.8,
            0.01,
        ),
        (scenario_of(*[UNIT | {"interval": 4}] * 8, requirement=0.4), 0.8, 0.01),
    ],
)
def test_elsewhere_the_load_is_bracketed(scenario, load, widest):
    facts = ldfenv.analyze(scenario)
    low, high = facts.load_bounds
    assert facts.load is None
    assert low - 1e-6 <= load <= high + 1e-3
    assert high - low < widest
    assert ldfenv.analyze(scenario.at_load(0.9)).capacity.reached == pytest.approx(0.9, abs=1e-3)
    with pytest.raises(LimitError, match="out of reach"):
        Optimal(scenario)


@pytest.mark.parametrize(
    "law",
    [
        Gamma(shape=0.3, scale=1e-6),
        Lognormal(mu=9, sigma=0.01),
        Geometric(success=0.01),
        Samples(values=[3, 1, 3], order="random"),
        Markov(transitions=[[0.9, 0.1], [0.3, 0.7]], states=[Constant(value=1), Uniform(low=0, high=4)]),
    ],
)
def test_a_law_is_rounded_down_by_little(law):
    values, masses = rounded_down(law)
    assert masses.sum() == pytest.approx(1)
    assert 0.97 * law.expectation < values @ masses <= law.expectation * (1 + 1e-12)


BURSTS = Markov(transitions=[[0.9, 0.1], [0.1, 0.9]], states=[Constant(value=50), Constant(value=90)])
IN_ORDER = Samples(values=np.arange(30, 90), order="recorded")


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (one_core([Constant(value=1), IN_ORDER], period=0.08), 'No job of user "u0" can finish'),
        (one_core([Constant(value=0.01), IN_ORDER], period=0.08), '"u1" can finish: a job needs 59.5 .* at most 0.08'),
        (one_core([BURSTS], period=0.08), 'No job of user "u0" can finish'),
        (one_core([Gamma(shape=9, scale=9)], period=0.08), 'No job of user "u0" can finish'),
        (one_core([IN_ORDER], [95], period=100), '"u0" requires 95, which is above its greatest payoff, 1'),
        (one_core([IN_ORDER], [0.9], period=59), '"u0" requires 0.9, but even alone gains at most 0.5'),
        (one_core([stats.expon()], [0.9], period=1), "at most 0.6321"),
        (ring().with_requirements([0.1] * 5 + [2]), '"user 5" requires 2, which is above its greatest payoff, 1'),
        (two_users().with_requirements([0, 1.5]), '"user 1" requires 1.5, which is above'),
        (scenario_of(UNIT, {"workload": IN_ORDER, "deadline": 0.48}), 'No job of user "u1" can finish'),
        (scenario_of(UNIT | {"speed": Uniform(low=0, high=0.4), "deadline": 2}), "at most 0.8 can be done"),
        (scenario_of(UNIT | {"interval": 2}, requirement=95), '"u0" requires 95, which is above'),
        (scenario_of(*[{"workload": 3, "interval": 2}] * 7), '"u4" can finish.* 2 more users'),
    ],
)
def test_a_user_who_asks_the_impossible_is_named(scenario, words):
    facts = ldfenv.analyze(scenario)
    assert facts.feasible is False
    assert re.search(words, facts.verdict)
    assert "ruled out" not in facts.verdict


def test_a_comparison_and_at_load_name_that_user_too(write):
    with pytest.raises(InputError, match='No job of user "u0" can finish'):
        scenario_of({"workload": 3, "interval": 2}).at_load(0.9)
    ldfenv.save_scenario(scenario_of({"workload": 3, "interval": 2}), path := write("s.toml", ""))
    done = CliRunner().invoke(app, ["compare", str(path), "--agent", "edf", "--periods", "9"])
    assert done.stdout.startswith('No job of user "u0" can finish')


def test_analyze_invokes_no_theorem():
    found = json.loads(CliRunner().invoke(app, ["analyze", "Offsets", "--json"]).stdout)
    assert (found["feasible"], round(found["load"], 5)) == (True, 0.91429)
    assert "theorems do not apply" in found["verdict"]
    facts = ldfenv.analyze("Offsets")
    assert [facts.inner_bound_load, facts.efficiency_bound, facts.in_r, facts.monotone] == [None] * 4
    assert facts.greatest_stable_load == 1
    for option in (["--sigmas"], ["--plot", "regions.png"]):
        assert "no sense with jobs" in CliRunner().invoke(app, ["analyze", "Offsets", *option]).stderr


@pytest.mark.slow
def test_a_backlog_that_fills_slowly_is_neither_stable_nor_feasible():
    """Each job is late by 0.02 more than the last, so from the 20,000th none finishes."""
    scenario = scenario_of({"interval": 80, "deadline": 480, "workload": 80.02}, period=8, requirement=0.9)
    short = ldfenv.evaluate(scenario, "edf", periods=100_000, seeds=4)
    assert (short.achieved.value, short.stability.verdict) == ([1], "inconclusive")
    assert 'user "u0" fills only after about 200,000 periods' in short.stability.reason
    assert ldfenv.evaluate(scenario, "edf", warmup=200_100, periods=20_000, seeds=1).achieved.value == [0]
    assert not ldfenv.analyze(scenario).feasible
    spread = scenario_of({"interval": 2, "deadline": 6, "workload": Exponential(mean=2.00001)})
    assert ldfenv.evaluate(spread, "edf").stability.verdict == "stable"


@pytest.mark.slow
def test_intervals_that_are_nearly_in_step_draw_a_warning_and_the_load_allows_for_every_phase():
    """The two jobs collide, and one fails, unless their releases are 1 apart: so in half of all phases."""
    keys = {"deadline": 1, "workload": Uniform(low=0.999, high=1)}
    scenario = scenario_of(keys | {"interval": 4}, keys | {"interval": 4.00002, "offset": 1}, requirement=0.85)
    with pytest.warns(UserWarning, match='"u0" and "u1" pass through every phase only in 800,0.. periods'):
        assert ldfenv.evaluate(scenario, "edf", periods=20_000, seeds=1).achieved.value == pytest.approx([1, 1])
    with pytest.warns(UserWarning, match="every phase") as caught:
        ldfenv.compare(scenario, ["edf", "l-ldf"], periods=100, seeds=1)
    assert len(caught) == 1
    assert ldfenv.analyze(scenario).load_bounds[1] >= 0.85 / 0.76


@pytest.mark.slow
def test_a_few_lucky_jobs_do_not_show_that_requirements_can_be_met():
    """Both slow jobs fit with a chance of 1 - (1 + x) exp(-x), where x is 500 / 75, so 0.998 is too much."""
    slow = {"interval": 500, "workload": Exponential(mean=75)}
    scenario = scenario_of({"interval": 0.002, "workload": 1e-5}, slow, slow, requirement=[0.9, 0.998, 0.998])
    assert not ldfenv.analyze(scenario).feasible


def test_unknown_work_that_can_be_0_gets_no_second_chance():
    scenario = scenario_of(UNIT, {"interval": 4, "workload": Discrete(values=[0, 9])}, requirement=[0.5, 0.45])
    assert ldfenv.analyze(scenario).load_bounds == pytest.approx((0.9, 0.9), abs=0.01)
