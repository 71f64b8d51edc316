"""Verdicts, intervals and tables at requirements of 99% and more.

A user who fails with chance f, and requires 1 - a, is stable exactly if f < a. Its deficit is then a queue, whose mean
is r (1 - a) / (2 (1 - r)) for r = f / a.
"""

import json
import pickle
import re

import numpy as np
import pytest
from typer.testing import CliRunner

import ldfenv
from ldfenv.cli import app
from ldfenv.evaluation import lengthening
from ldfenv.support.display.text import apart_from, load_range, number, percent_below
from ldfenv.systems import Constant, Discrete, FunctionSystem, Gamma, ResourceSystem, Task, Uniform, User
from tests.builders import one_core
from tests.jobs.builders import scenario_of


def sometimes(usual, rare, chance):
    return Discrete(values=[usual, rare], probabilities=[1 - chance, chance])


def alone(requirement, chance):
    return one_core([sometimes(4, 11, chance)], [requirement])


def colliding(requirement, chance, period=10):
    """With this chance only one of the two can finish. No bound on either user shows that."""
    users = [{"interval": 10, "workload": law} for law in (sometimes(4, 7, chance), 5)]
    return scenario_of(*users, period=period, requirement=requirement)


def command(line, scenario, tmp_path):
    ldfenv.save_scenario(scenario, path := tmp_path / "s.toml")
    return CliRunner().invoke(app, line.format(path).split(), catch_exceptions=False)


def words(result):
    return " ".join(str(result).split())


@pytest.mark.slow
@pytest.mark.parametrize("period", [10, 5])
@pytest.mark.parametrize("multiple", [0.5, 0.8, 1.25, 2])
@pytest.mark.parametrize("requirement", [0.99, 0.999, 0.9999])
def test_no_verdict_is_wrong_at_any_length(requirement, multiple, period):
    scenario = colliding(requirement, 2 * multiple * (1 - requirement), period)
    found = {ldfenv.evaluate(scenario, "ldf", periods=n).stability.verdict for n in (1_000, 9_000, 50_000)}
    assert found - {"inconclusive"} <= {"stable" if multiple < 1 else "unstable"}
    assert found != {"inconclusive"} or requirement > 0.99


@pytest.mark.slow
@pytest.mark.parametrize(
    ("multiple", "verdict", "period"), [(0.5, "stable", 10), (2, "unstable", 10), (2, "unstable", 5)]
)
def test_the_command_settles_a_requirement_of_four_nines(multiple, verdict, period, tmp_path):
    scenario = colliding(0.9999, 2e-4 * multiple, period)
    found = json.loads(command("compare {} --agent ldf --json", scenario, tmp_path).stdout)
    [result] = found["results"]
    assert (result["stability"]["verdict"], found["stopped_early"]) == (verdict, False)
    assert result["allowances"] == [1e-4, 1e-4]


@pytest.mark.parametrize(("requirement", "chance"), [(0.9999, 0.0002), (0.999, 0.0015), (0.999, 0.001001)])
def test_a_user_who_cannot_meet_its_requirement_even_alone_is_unstable(requirement, chance):
    found = ldfenv.compare(alone(requirement, chance), ["ldf"], periods=2_000)
    assert found.results["ldf"].stability.users == ("unstable",)
    assert not re.search("is stable|try", words(found))


def test_an_overload_within_the_tolerance_is_not_stable():
    scenario = ldfenv.load_scenario("Wireless").at_load(1.0001)
    found = ldfenv.evaluate(scenario, "max-weight", periods=20_000, start=[100] * 4).stability
    assert found.verdict != "stable"
    assert "below 99.99% of" in ldfenv.analyze(scenario).verdict


@pytest.mark.slow
def test_a_mean_is_given_as_long_run_only_once_it_has_come_to_rest():
    scenario, truth = alone(0.999, 0.0008), 0.8 * 0.999 / 0.4
    short = ldfenv.compare(scenario, ["ldf"])
    assert (short.results["ldf"].stability.verdict, short.results["ldf"].stability.long_run) == ("stable", False)
    assert re.search(r"still rising.* try about [\d,]+ periods.*, rising ", words(short))
    long = ldfenv.compare(scenario, ["ldf"], stop_early=True, run_longer=True)
    result = long.results["ldf"]
    assert (long.ran_longer, result.stability.long_run, "rising" in str(long)) == (True, True, False)
    assert result.mean_total_deficit.low < truth < result.mean_total_deficit.high


def test_a_climb_to_a_high_level_is_still_rising():
    """User 1 is served only once its deficit is 200, which takes a tenth of the run."""
    agent = ldfenv.agents.AdjustedRule(ldfenv.agents.LDF(), offset=[200, 0])
    scenario = one_core([Constant(value=6)] * 2, [0.4, 0.4])
    found = [ldfenv.evaluate(scenario, agent, periods=5_000, warmup=warmup).stability for warmup in (0, 1_000)]
    assert [(each.verdict, each.drift) for each in found] == [("stable", "rising"), ("stable", "")]


def test_a_mean_that_falls_or_is_flat_is_not_said_to_rise():
    scenario = one_core([Constant(value=6)] * 2, [0.4, 0.4])
    falling = ldfenv.evaluate(scenario, "ldf", periods=5_000, start=[100, 100]).stability  # paid off in 1,000
    assert (falling.verdict, falling.drift, falling.long_run, falling.periods_needed) == (
        "stable",
        "falling",
        False,
        None,
    )
    flat = ldfenv.evaluate(scenario.with_requirements([0.5, 0.5]), "ldf", periods=5_001, start=[100, 100])
    assert flat.stability.long_run


def test_the_noise_of_one_seed_is_seldom_taken_for_a_drift():
    def drifts(scenario):
        return [ldfenv.evaluate(scenario, "ldf", periods=30_000, seeds=[seed]).stability.drift for seed in range(30)]

    assert drifts(alone(0.9, 0.002)).count("") >= 28
    assert drifts(alone(0.999, 0.0008)).count("rising") >= 28


def test_a_requirement_of_1_is_not_met_by_failures_that_happen_to_come_early():
    scenario = one_core([sometimes(4, 7, 2e-5), Constant(value=5)], [1, 1])
    results = [ldfenv.evaluate(scenario, "ldf", periods=20_000, seeds=[seed]) for seed in range(40)]
    verdicts = {found.stability.verdict for found in results if found.failure_rate.value.any()}
    assert verdicts == {"inconclusive", "unstable"}


def test_a_failure_as_every_run_starts_does_not_break_a_requirement_of_1():
    """Only one can finish. The second loses the first tie, and its deficit puts it first from then on."""
    scenario = one_core([Constant(value=6)] * 2, [0, 1])
    found = ldfenv.evaluate(scenario, "ldf", periods=2_000)
    assert (found.failure_rate.value[1], found.stability.verdict) == (pytest.approx(1 / 2_000), "stable")


def test_an_earlier_releases_pickle_has_what_is_new():
    found = ldfenv.evaluate(alone(0.9, 0.01), "ldf", periods=2_000)
    del found.suite_verdict, found.greatest_payoffs
    opened = pickle.loads(pickle.dumps(found))
    assert (opened.suite_verdict, opened.allowances.tolist()) == ("stable", [0.1])


def test_past_its_bound_a_comparison_says_how_many_periods_would_settle_it(monkeypatch):
    monkeypatch.setattr(lengthening, "MOST_USER_PERIODS", 2 * 16 * 4_000)
    scenario = colliding(0.9999, 1e-4)
    found = ldfenv.compare(scenario, ["ldf"], periods=1_000, run_longer=True)
    needed = found.results["ldf"].stability.periods_needed
    assert (found.results["ldf"].periods <= 4_000, f"about {needed:,} periods should" in words(found)) == (True, True)
    assert ldfenv.evaluate(scenario, "ldf", periods=needed).stability.verdict == "stable"


def test_only_compiled_agents_on_rare_failures_run_longer():
    assert not ldfenv.compare(colliding(0.9999, 1e-4), [np.argsort], periods=1_000, seeds=2, run_longer=True).ran_longer
    assert not ldfenv.compare("SingleResource", ["ldf"], load=0.999, periods=2_000, run_longer=True).ran_longer


def test_at_the_very_limit_no_more_periods_are_advised():
    """The second user gets every other period, which is too little by less than the tolerance."""
    scenario = scenario_of({"interval": 2, "workload": 1}, {"workload": 1}, requirement=[0.5, 0.5001])
    found = ldfenv.evaluate(scenario, "static", periods=50_000).stability
    assert (found.verdict, found.periods_needed, "try" in found.reason) == ("inconclusive", None, False)


@pytest.mark.parametrize(
    ("laws", "verdict"),
    [
        ([Uniform(low=0, high=5)] * 2, "stable"),
        ([Uniform(low=0, high=5.01)] * 2, "unstable"),  # they collide once in 125,000 periods
    ],
)
def test_a_requirement_of_1_allows_no_failure(laws, verdict):
    assert ldfenv.evaluate(one_core(laws, [1, 1]), "ldf").stability.verdict == verdict


def test_the_allowance_is_of_the_greatest_payoff():
    tasks = [
        Task(name="main", workload=Constant(value=4), value=90),
        Task(name="extra", workload=sometimes(1, 7, 0.002), value=10),
    ]
    system = ResourceSystem(10, [User(name="a", tasks=tasks, payoff="sum")])
    found = [ldfenv.evaluate(ldfenv.Scenario(system, [100 - allowed]), "ldf") for allowed in (0.04, 0.01)]
    assert [each.stability.verdict for each in found] == ["stable", "unstable"]
    assert "payoff lost" in words(ldfenv.compare(found[0].scenario, ["ldf"], periods=1_000))


@pytest.mark.slow
def test_a_function_is_judged_by_the_greatest_payoff_that_it_was_seen_to_give():
    system = FunctionSystem(lambda priority, rng: [float(rng.random() > 0.0018)], 1)
    found = ldfenv.evaluate(ldfenv.Scenario(system, [0.999]), "ldf", periods=12_000, seeds=4)
    assert (found.allowances.tolist(), found.stability.verdict != "stable") == ([0.001], True)


def test_each_user_with_enough_jobs_has_a_verdict_and_the_rest_are_named():
    users = [{"interval": 2.5, "workload": Gamma(shape=4, scale=0.1)}, {"interval": 10_000, "workload": 500}]
    found = ldfenv.evaluate(scenario_of(*users, period=2.5, requirement=0.99), "edf").stability
    assert (found.verdict, found.users) == ("inconclusive", ("stable", "inconclusive"))
    assert '"u1" has 400' in found.reason


def test_a_user_that_fails_every_one_of_its_100_jobs_is_unstable():
    scenario = scenario_of({"workload": 1}, {"interval": 1_000, "workload": 5}, requirement=[0.5, 0.9])
    found = ldfenv.evaluate(scenario, "static").stability
    assert (found.verdict, found.users, found.missed) == ("unstable", ("stable", "unstable"), (1,))


def test_the_suites_keep_their_own_test():
    found = ldfenv.evaluate(colliding(0.9999, 4e-4), "ldf", periods=9_000, warmup=1_000, start=[50, 50])
    assert (found.suite_verdict, found.stability.verdict != "stable") == ("stable", True)


def test_tables_show_failures_beside_the_allowance_in_digits_that_show_them():
    found = ldfenv.compare(colliding(0.999, 0.001), ["ldf", "max-weight"])
    text, result = words(found), found.results["ldf"]
    assert f"{result.failure_rate.value.max():.5f} of 0.001 " in text
    assert re.search(rf"u0 stable 0\.999\d\d {result.failure_rate.value[0]:.5f} ± 0\.0000\d 0\.00100 ", text)
    assert not re.search(r"-0\.0+ |repeat failures, 0\.0+\b", text)
    assert result.to_frame()["allowance"].tolist() == [0.001, 0.001]


def test_rounding_hides_no_figure():
    assert [number(x) for x in (0.00004, -0.0002, -1e-17, 0.25)] == ["0.000040", "-0.00020", "0.000", "0.250"]
    assert [apart_from(x, 1) for x in (1.0001, 0.99999, 1, 0.9)] == ["1.00010", "0.999990", "1.000", "0.900"]
    assert [percent_below(x) for x in (0.9999, 0.91666)] == ["99.99%", "91.6%"]
    assert load_range(0.9995, 1.0004) == "0.9995 to 1"


def test_tune_says_which_requirement_its_rule_misses(tmp_path):
    """Between them the two lose 0.034, so the better half of that is 0.983 each."""
    done = command(f"tune {{}} --rule w-ldf --effort 0.01 --out {tmp_path}/r.json", colliding(0.99, 0.034), tmp_path)
    assert done.exit_code == 1
    for said in (done.stdout, done.stderr):
        assert re.search(r'user "u\d" achieves 0\.9[678]\d+ ± 0\.\d+ of a required 0\.99', words(said))
