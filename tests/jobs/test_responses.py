"""Response times: their percentiles, and where they are shown."""

import csv
import io
import json
import tracemalloc

import numpy as np
import pytest

import ldfenv
from ldfenv.reports.comparison.tables import comparison_csv
from ldfenv.systems import Discrete, Uniform
from tests.jobs.builders import poisson, requests, scenario_of


def mean_of(tail):
    return tail.times @ -np.diff(tail.shares, prepend=1)


def test_a_plain_queue_has_the_exponential_response_times_of_theory():
    result = ldfenv.evaluate(scenario_of(poisson(0.8, deadline=10, late="keep"), period=20), "fifo", periods=30_000)
    for found, share in ((result.p50_response, 0.5), (result.p99_response, 0.01), (result.p999_response, 0.001)):
        assert found[0].low < -5 * np.log(share) < found[0].high < 1.15 * found[0].low


@pytest.mark.slow
def test_two_classes_without_preemption_have_cobhams_mean_response_times():
    scenario = scenario_of(*[poisson(0.3, deadline=5, late="keep")] * 2, period=50, preemptive=False)
    tails = ldfenv.evaluate(scenario, "static", periods=10_000).responses.tails
    assert list(map(mean_of, tails)) == pytest.approx([13 / 7, 22 / 7], rel=0.01)


@pytest.mark.slow
def test_the_interval_of_a_percentile_holds_the_truth_19_times_in_20():
    scenario = scenario_of(poisson(0.8, deadline=10, late="keep"), period=20)
    found = [ldfenv.evaluate(scenario, "fifo", periods=600, seeds=range(16 * i, 16 * i + 16)) for i in range(60)]
    assert np.mean([each.p99_response[0].low < 5 * np.log(100) < each.p99_response[0].high for each in found]) > 0.85


def test_dropping_jobs_cannot_improve_a_percentile():
    """One job in twenty is too long for its deadline."""
    work = Discrete(values=[0.25, 3], probabilities=[0.95, 0.05])
    for late, p99 in {"drop": np.inf, "shed": np.inf, "finish": 3, "keep": 3}.items():
        scenario = scenario_of({"interval": 4, "deadline": 1, "late": late, "known_work": True, "workload": work})
        result = ldfenv.evaluate(scenario, "edf", periods=8_000, seeds=4)
        assert (result.p50_response.value, result.p99_response.value) == ([0.25], [p99])
        assert result.never_finished.value == pytest.approx([0.05 * np.isinf(p99)], abs=0.01)


@pytest.mark.filterwarnings("ignore:.*still waiting")
def test_a_user_who_is_never_served_is_infinitely_late_and_one_with_no_job_has_no_figure():
    users = {"workload": 1}, {"late": "keep", "workload": 1}, {"offset": 500, "workload": 1}
    found = ldfenv.evaluate(scenario_of(*users), "static", periods=100, seeds=2).p50_response.value
    assert found == pytest.approx([1, np.inf, np.nan], nan_ok=True)


@pytest.mark.parametrize(("unit", "deadline"), [(1e-6, 1e-5), (1, 1e6), (1e6, 2e6)])
def test_percentiles_are_within_a_hundredth_in_any_unit_and_at_any_deadline(unit, deadline):
    user = {"interval": 2 * unit, "deadline": deadline, "queue": 1, "workload": Uniform(low=0, high=unit)}
    result = ldfenv.evaluate(scenario_of(user, period=2 * unit), "edf", periods=20_000)
    assert [*result.p50_response.value, *result.p99_response.value] == pytest.approx([0.5 * unit, 0.99 * unit], 0.01)


def test_without_jobs_there_are_none():
    result = ldfenv.evaluate("SingleResource", "ldf", periods=100, seeds=2)
    assert np.isnan(result.p99_response.value).all()
    assert "p99_response" not in result.to_dict()


def test_memory_does_not_grow_with_the_run():
    def peak(periods):
        tracemalloc.start()
        ldfenv.evaluate(scenario, "fifo", periods=periods, seeds=1)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    scenario = scenario_of(poisson(0.8, deadline=10, late="keep"))
    peak(10)
    assert peak(1_400_000) < 1.1 * peak(140_000)


@pytest.fixture(scope="module")
def comparison():
    with pytest.warns(UserWarning, match="wraps round"):
        return ldfenv.compare(
            requests(), {"edf": "edf", "both": ["fifo", "edf"], "fifo": "fifo"}, periods=2_000, seeds=4
        )


def test_they_are_in_the_json_the_csv_the_frames_and_the_tables(comparison):
    result = comparison.results["edf"]
    median = result.p50_response.value
    stored = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (stored["p50_response"]["value"], stored["p99_response"]["value"][0]) == (median.tolist(), None)
    assert stored["never_finished"]["value"][0] == pytest.approx(result.failure_rate.value[0], rel=0.01)
    rows = csv.DictReader(io.StringIO(comparison_csv(comparison)))
    values = {(row["figure"], row["user"]): row["value"] for row in rows if (row["agent"], row["minus"]) == ("edf", "")}
    assert (float(values["p50_response", "u1"]), values["p99_response", "u0"]) == (median[1], "inf")
    assert result.to_frame()["p50_response"].tolist() == median.tolist()
    for shown in (result, comparison):
        assert f"{median[1]:.2f}" in shown._repr_html_().partition("Response times")[2]


def test_several_trainings_have_the_mean_of_their_percentiles(comparison):
    edf, both, fifo = (result.p50_response for result in comparison.results.values())
    assert both.value == pytest.approx((edf.value + fifo.value) / 2)
    assert (fifo - edf).value == pytest.approx(fifo.value - edf.value)


@pytest.mark.slow
def test_each_users_tail_is_drawn_against_its_deadline(comparison):
    for result, agents in ((comparison, ["edf", "both", "fifo"]), (comparison.results["edf"], ["edf"])):
        panels = [axes for axes in result.plot().axes if axes.get_xlabel() == "response time"]
        assert [axes.get_title() for axes in panels] == ["u0", "u1", "u2"]
        lines = {line.get_label(): line for line in panels[1].lines}
        assert list(lines) == [*agents, "deadline", "allowance"]
        times, shares = lines["edf"].get_data()
        at_deadline = shares[times <= lines["deadline"].get_xdata()[0]][-1]
        assert at_deadline == pytest.approx(comparison.results["edf"].failure_rate.value[1], abs=0.01)


def test_a_failure_rate_is_over_all_jobs_though_a_seed_that_meets_a_burst_has_more_of_them():
    """One batch in a hundred has 100 jobs, of which 99 are refused. Some of these short runs meet it."""
    instants = np.append(np.arange(100.0), np.zeros(99))
    scenario = scenario_of({"arrivals": np.sort(instants), "deadline": 0.5, "queue": 1, "workload": 0.1})
    result = ldfenv.evaluate(scenario, "edf", periods=10, warmup=95, seeds=60)
    runs = [ldfenv.record(scenario, "edf", periods=105, seed=seed) for seed in range(60)]
    jobs, payoffs = (sum(getattr(run, name)[95:].sum() for run in runs) for name in ("jobs", "payoffs"))
    assert result.failure_rate[0].value == pytest.approx(1 - payoffs / jobs)
    assert result.failure_rate[0].value > 1.3 * result.failure_rate.per_seed.mean()


def test_with_too_few_jobs_a_high_percentile_has_no_upper_end():
    result = ldfenv.evaluate(scenario_of(poisson(0.5, deadline=10, late="keep")), "fifo", periods=200, seeds=10)
    assert result.p50_response[0].high < result.p999_response[0].value < result.p999_response[0].high == np.inf
