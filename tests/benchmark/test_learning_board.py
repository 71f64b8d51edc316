"""Ranking learners."""

import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ldfenv
from ldfenv import InputError
from ldfenv.benchmark import Result, build_leaderboard, read_result
from ldfenv.benchmark.learning_board import curve_of, lead, placing_of
from ldfenv.benchmark.learning_rules import LEARNING_PROTOCOLS, TABLES, learning_reference, rivals
from ldfenv.reports.leaderboard.rankings import as_csv, as_markdown
from tests.builders import ROOT

RESULTS = ROOT / "baselines" / "results"
JOBS = TABLES["jobs"]


def stored(name="fitted-planner"):
    return json.loads((RESULTS / f"learner-{name}.json").read_text())


def record_of(name, score_of, scenarios=JOBS):
    """A result whose runs have these scores. Those under a half are unstable."""
    record = stored() | {"name": name}
    record["learning"] = [run for run in record["learning"] if run["scenario"] in scenarios]
    for run in record["learning"]:
        score, seeds = score_of(run), len(run["main"]["mean_total_deficit"])
        deficit = learning_reference(run["scenario"]).mean_total_deficit / score
        run["main"] |= {"verdict": "stable" if score >= 0.5 else "unstable", "mean_total_deficit": [deficit] * seeds}
    return record


def board_of(write, *records):
    return build_leaderboard([write(f"{number}.json", json.dumps(record)) for number, record in enumerate(records)])


@cache
def our_board():
    return build_leaderboard(RESULTS.glob("learner-*.json")).learning


@pytest.mark.slow
def test_learners_are_ranked_by_their_mean_and_only_where_they_are_whole(write):
    board = board_of(
        write,
        record_of("steady", lambda run: 0.7),
        record_of("=lucky|<b>", lambda run: (0.1, 0.1, 0.2, 0.3, 2.3)[run["seed"]]),
        record_of("weak", lambda run: 0.01),
        record_of("partial", lambda run: 1, ["Control", "XR"]),
    )
    assert list(board.learning.tables) == ["jobs"]
    rows = board.learning.tables["jobs"].placings[100_000]
    found = [(row.name, row.rank, row.mean.value, row.iqm.value, row.stable, row.periods) for row in rows]
    expected = [("steady", 1, 0.7, 0.7, 1), ("=lucky|<b>", 1, 0.6, 0.2, 0.2), ("weak", 3, 0.01, 0.01, 0)]
    assert found == [pytest.approx((*row, 100_000)) for row in [*expected, ("partial", None, 1, 1, 1)]]
    text = as_markdown(board)
    assert "| partial | Control, XR | 1.00 (1.00 to 1.00) | 0.34 | 0.70, steady |" in text
    assert "| weak | 0.01 (0.01 to 0.01) | loses, " in text
    assert ("=lucky|<b>" in text, ",=lucky" in as_csv(board), board.results) == (False, False, {})


@pytest.mark.slow
@settings(max_examples=20)
@given(st.integers(0, 2**32), st.sampled_from(JOBS), st.floats(1.01, 5))
def test_an_entry_that_improves_on_any_one_scenario_scores_more(seed, scenario, factor):
    scores = dict(zip(JOBS, 10 ** np.random.default_rng(seed).uniform(-3, 0.5, (len(JOBS), 5))))

    def mean(gain):
        record = record_of("one", lambda run: scores[run["scenario"]][run["seed"]] * gain.get(run["scenario"], 1))
        return placing_of(Result.model_validate(record), JOBS, 10_000).mean.value

    rise = mean({scenario: factor}) - mean({})
    assert rise > 0
    assert rise == pytest.approx((factor - 1) * scores[scenario].mean() / len(JOBS), rel=0.01)


def test_deficits_on_control_are_scored_in_their_order_whatever_the_verdict():
    scores = [learning_reference("Control").score(deficit) for deficit in (14.9, 16.6, 49, 1846)]
    assert scores == pytest.approx([0.1934, 0.1736, 0.0588, 0.00156], rel=1e-3)


def test_a_curve_has_each_runs_latest_agent_and_a_failed_run_scores_nothing():
    record = record_of("one", lambda run: 1, ["Control"])
    reference = learning_reference("Control").mean_total_deficit
    for run in record["learning"]:
        points = [(10 + run["seed"] % 2, 0.5), (100 * (1 + run["seed"]), 1)]
        run["curve"] = [{"periods": periods, "mean_total_deficit": reference / score} for periods, score in points]
    record["learning"][4] |= {"main": None, "error": "KeyError: 1", "curve": []}
    curve = curve_of(Result.model_validate(record), ["Control"], 10_000)
    assert curve.periods.tolist() == [11, 100, 200, 300, 400]
    assert curve.mean.value == pytest.approx([0.4, 0.5, 0.6, 0.7, 0.8])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda runs: runs.pop(3), "one run for each budget"),
        (lambda runs: runs[0].update(training_steps=10_001), "within its budget"),
        (lambda runs: runs[0].update(scenario="Cloud"), "Cloud"),
        (lambda runs: runs[0]["main"]["repeat_failures"].pop(), "a figure for each seed"),
        (lambda runs: runs[0].update(curve=[{"periods": 10_001, "mean_total_deficit": 1.0}]), "pass those that"),
        (lambda runs: runs[0].update(curve=[{"periods": 10, "mean_total_deficit": 1.0}]), "does not end at"),
    ],
)
def test_a_result_that_leaves_the_protocol_is_refused(write, change, message):
    record = stored()
    change(record["learning"])
    with pytest.raises(InputError, match=message):
        read_result(write("r.json", json.dumps(record)))


def test_a_result_cannot_bring_its_own_reference_for_a_scenario_of_the_track():
    record = record_of("one", lambda run: 0.5, ["Control"])
    record["references"] = {"Control": learning_reference("Control").model_dump() | {"mean_total_deficit": 1e6}}
    result = Result.model_validate(record)
    assert result.score(result.learning[0]) == pytest.approx(0.5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "rule", "floor"),
    [
        ("Fading", "tuned-ldf", lambda scenario: "predictive-ldf"),
        (
            "generated-jobs:1001",
            ROOT / "baselines" / "references" / "generated-jobs-1001-tuned-ldf.json",
            lambda scenario: ldfenv.agents.UrgencyIndex(ldfenv.envs.SchedulingEnv(scenario)),
        ),
    ],
)
@pytest.mark.parametrize("comparable", [True, False])
def test_the_references_and_the_floor_are_what_the_rules_give(scenario, rule, floor, comparable):
    plan, pinned = LEARNING_PROTOCOLS[comparable].plan_for(scenario), learning_reference(scenario, comparable)
    best, idle = (
        ldfenv.evaluate(scenario, agent, **plan.model_dump()).mean_total_deficit.value
        for agent in (rule, floor(scenario))
    )
    assert (pinned.mean_total_deficit, pinned.score_of(pinned.floor)) == pytest.approx((best, best / idle), rel=1e-5)


def test_a_result_of_format_4_keeps_its_iqm_and_is_ranked_anew():
    board = build_leaderboard([ROOT / "tests" / "format_4" / "learner.json"]).learning
    assert [round(float(rows[0].iqm.value), 2) for rows in board.standings.values()] == [0.76, 0.78]  # as 0.2 published
    assert [table.placings[10_000][0].rank for table in board.tables.values()] == [1, None]
    assert board.results["online-max-weight"].fits_model is None


@pytest.mark.slow
def test_the_scores_that_ship_are_those_of_our_results():
    found = {}
    for name, result in our_board().results.items():
        for run in result.learning:
            by_budget = found.setdefault(name, {}).setdefault(run.scenario, {})
            by_budget.setdefault(str(run.budget), []).append(round(result.score(run), 4))
    assert found == rivals()


@pytest.mark.slow
def test_our_entries_meet_their_targets():
    board = our_board()
    assert not any(run.error for result in board.results.values() for run in result.learning)
    early, late = ({row.name: row for row in board.tables["jobs"].ranked(budget)} for budget in (10_000, 100_000))
    assert early["fitted-planner"].scores[:, :2].mean() >= 0.9
    assert early["fitted-planner"].mean.value >= 0.8
    assert late["urgency-ppo"].over_floor.low > 0
    assert lead(late["urgency-ppo"].scores, late["searched-index"].scores).low > 0
    assert len(board.tables["one-task"].ranked(100_000)) == 5

    early, late = ({row.name: row for row in rows} for rows in board.standings.values())
    online = early["online-max-weight"].scores[:, :5]
    assert (online.min() > 0, np.median(online) >= 0.9) == (True, True)
    assert (late["weights-ppo"].stable.value >= 0.8, late["weights-ppo"].beats_ldf.low > 0.5) == (True, True)
