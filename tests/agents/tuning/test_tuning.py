import json
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

import ldfenv
from ldfenv import InputError
from ldfenv.agents import load_rule, make
from ldfenv.agents.shipped import rule_path
from ldfenv.agents.tuning import trials
from ldfenv.agents.tuning.rule_file import max_weight_order
from ldfenv.benchmark.suite import FULL, UNSEEN_PLANS
from ldfenv.cli import app
from ldfenv.systems import Constant, Gamma, Samples
from tests.builders import ROOT, WITHOUT_JOBS, on_off, one_core, own_function, python, random_one_core, ring, two_users

PACKING = rule_path("tuned-max-weight", "Packing")
# The best hand-made or tuned rule that is known for each, on 32 seeds of 20,000 periods, or 3,000 on Cloud
KNOWN = {
    "SingleResource": 2.116,
    "Wireless": 1.312,
    "Packing": 1.973,
    "Network": 2.375,
    "Conference": 1.773,
    "TwoClass": 3.347,
    "Interference": 6.681,
    "Cloud": 17.07,
}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "known"), KNOWN.items())
def test_tuned_max_weight_is_as_good_as_the_best_known_rule(name, known):
    found = ldfenv.evaluate(name, "tuned-max-weight", periods=3_000 if name == "Cloud" else 20_000, seeds=32)
    assert found.mean_total_deficit.value <= 1.005 * known


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "figure"), [("tuned-clustering", "repeat_failures"), ("tuned-evenness", "worst_sd_ratio")]
)
def test_within_the_deficit_limit_the_shipped_rules_beat_ldf_and_max_weight_on_their_measure(rule, figure):
    wins = []
    for name in WITHOUT_JOBS:
        plan = {"periods": 1_500 if name == "Cloud" else 20_000, "warmup": 1_000, "seeds": range(700, 708)}
        rivals = "ldf", max_weight_order(ldfenv.load_scenario(name))
        found = ldfenv.compare(name, [rule, *rivals, "tuned-ldf", "tuned-max-weight"], **plan).results
        least = min(result.mean_total_deficit.value for result in found.values())
        wins.append(
            getattr(found[rule], figure).value < min(getattr(found[rival], figure).value for rival in rivals)
            and found[rule].mean_total_deficit.value <= 1.5 * least
        )
    assert sum(wins) >= 9


def test_a_trial_scores_as_evaluate_does():
    agent = make("tuned-evenness", "Fading")
    [score] = trials.Trials(ldfenv.load_scenario("Fading")).scores([agent], 5, 50_000)
    found = ldfenv.evaluate("Fading", agent, periods=45_000, warmup=5_000, seeds=[5])
    assert score.deficit == pytest.approx(found.mean_total_deficit.value)
    assert score[1:] == pytest.approx((found.repeat_failures.value, found.worst_sd_ratio.value), rel=2e-3)


@pytest.mark.slow
def test_a_seed_gives_one_file_on_any_number_of_cores_and_never_sees_the_suites_seeds(tmp_path, monkeypatch):
    seeds = []
    monkeypatch.setattr(
        trials, "workload_stream", lambda seed, real=trials.workload_stream: seeds.append(seed) or real(seed)
    )
    for name, seed, cpus in (("a", 1000, 1), ("b", 1000, 2), ("c", 1, 2)):
        ldfenv.tune(
            random_one_core(3, 4), "tuned-clustering", tmp_path / f"{name}.json", seed=seed, effort=0.02, cpus=cpus
        )
    a, b, c = ((tmp_path / f"{name}.json").read_text() for name in "abc")
    assert a == b != c
    assert len(a.splitlines()) < 100
    assert min(seeds) > max(*FULL.main.seeds, *FULL.sweep.seeds, *UNSEEN_PLANS[True].seeds)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "rule", "untuned", "gain"),
    [
        (lambda: random_one_core(1, 5).at_load(0.9), "tuned-max-weight", "max-weight", 0.95),
        (lambda: on_off(0.55), "tuned-ldf", "ldf", 0.5),
        (ring, "tuned-max-weight", "max-weight", 1.0),
        (two_users, "w-ldf", "ldf", 1.0),
    ],
)
def test_tuning_gains_where_it_can_and_never_loses(scenario, rule, untuned, gain, tmp_path):
    scenario = scenario()
    ldfenv.tune(scenario, rule, tmp_path / "rule.json", effort=0.1)
    tuned, plain = (ldfenv.evaluate(scenario, a, periods=20_000) for a in (tmp_path / "rule.json", untuned))
    assert tuned.mean_total_deficit.value <= gain * plain.mean_total_deficit.value + 1e-3


def test_a_search_that_goes_astray_returns_the_untuned_rule(monkeypatch):
    from ldfenv.agents.tuning.space import with_terms
    from ldfenv.agents.tuning.tuner import Tuner

    monkeypatch.setattr(Tuner, "_search", lambda self, centre, *_: [with_terms(centre, {"weight": [1e-4, 1, 1e4]})])
    assert ldfenv.tune(random_one_core(2, 3).at_load(0.9), "w-ldf", effort=0.05).terms["weight"] == 1


@pytest.mark.slow
def test_a_function_can_be_tuned_and_no_torch_is_needed():
    assert ldfenv.tune(own_function(), "w-ldf", effort=0.01).n_users == 3
    code = "import sys, ldfenv; ldfenv.tune('generated:0,3', effort=0.01); print('torch' in sys.modules)"
    assert python("-c", code) == "False\n"


def test_a_built_in_scenario_gets_its_shipped_rule_at_any_load_and_other_requirements_get_their_own(monkeypatch):
    monkeypatch.setattr("ldfenv.agents.shipped.tune", lambda scenario, rule: SimpleNamespace(tuned_for=scenario))
    packing = ldfenv.load_scenario("Packing")
    shipped = json.loads(PACKING.read_text())["terms"]["weight"]
    assert make("tuned-max-weight", packing.at_load(0.7)).terms["weight"].tolist() == shipped
    assert make("w-ldf", mine := packing.with_requirements([0.3] * 5)).tuned_for is mine


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-20], "not valid JSON"),
        (lambda text: text.replace('"offset": [', '"weight": ['), 'the key "weight" is repeated'),
        (lambda text: "", "is empty"),
        (lambda text: "// mine\n" + text, "has no comments"),
        (lambda text: text.rstrip()[:-1] + ",}", "no comma after a last item"),
        (lambda text: f"```json\n{text}```", "belong to Markdown"),
        (lambda text: text.replace('"format": 1', '"format": "1"'), "must be a whole number, not '1'"),
        (lambda text: text.replace("ldfenv rule", "rule"), '"kind" must be "ldfenv rule"'),
        (lambda text: "[1]", "not a rule file"),
        (lambda text: (ROOT / "tests/format_1/result.json").read_text(), "not a rule file"),
        (lambda text: text.replace('"format": 1', '"format": 4'), "format 4 is newer"),
        (lambda text: text.replace('"weight"', '"wieght"'), 'Did you mean "weight"'),
        (lambda text: text.replace('"weight": [', '"weight": [1, '), "length 5"),
        (lambda text: text.replace('"weight": [', '"weight": [-'), "weight must be between"),
        (lambda text: text.replace('"offset": [', '"offset": [NaN, '), "finite"),
        (lambda text: text.replace('"order": "max-weight"', '"order": "os:system"'), "not known"),
        (lambda text: rule_path("w-ldf", "Fading").read_text(), r"another system \(Fading\)"),
        (lambda text: rule_path("w-ldf", "Cloud").read_text(), "32 users, not 5"),
    ],
)
def test_a_bad_or_foreign_rule_file_is_refused(write, change, message):
    with pytest.raises(InputError, match=rf"r\.json: .*{message}"):
        load_rule(write("r.json", change(PACKING.read_text())), "Packing")


def test_a_trial_on_recorded_traces_meets_many_alignments_of_them():
    # In step, the two halves overload the core half the time. Out of step, they never do. On average, a quarter.
    halves = Samples(values=np.repeat([1, 6], 250), order="recorded")
    rates = [
        trials.Trials(one_core([halves] * 2)).failure_rates(ldfenv.agents.Static(), seed, 200_000) for seed in range(3)
    ]
    assert np.sum(rates, axis=1) == pytest.approx(0.25, abs=0.03)


def tuned_by_command(scenario, folder, *options):
    ldfenv.save_scenario(scenario, folder / "s.toml")
    line = ["tune", str(folder / "s.toml"), "--effort", "0.02", "--out", str(folder / "r.json"), *options]
    return CliRunner().invoke(app, line), json.loads((folder / "r.json").read_text())["tuning"]["tuned"]


@pytest.mark.slow
@pytest.mark.parametrize("rule", ["tuned-max-weight", "tuned-clustering"])
@pytest.mark.parametrize("requirements", [[1.5, 0.5], [0.9, 0.9]])
def test_where_nothing_is_stable_tuning_says_so_and_gives_no_deficit(requirements, rule, tmp_path):
    scenario = one_core([Gamma(shape=50, scale=0.14)] * 2, requirements)  # one finishes, and the other does not
    done, figures = tuned_by_command(scenario, tmp_path, "--rule", rule)
    assert (done.exit_code, figures["mean_total_deficit"]) == (1, None)
    assert "nothing that tuning tried" in done.stderr
    assert f"{rule} unstable n/a" in " ".join(done.stdout.split())
    with pytest.warns(UserWarning, match="is stable on"):
        ldfenv.tune(scenario, rule, effort=0.02)


@pytest.mark.slow
def test_where_nobody_fails_the_sd_ratio_is_undefined_and_where_users_take_turns_it_is_0(tmp_path):
    done, figures = tuned_by_command(one_core([Constant(value=1)] * 2), tmp_path, "--rule", "tuned-evenness")
    assert (done.exit_code, figures["worst_sd_ratio"]) == (0, None)
    assert "tuned-evenness stable 0.000 0.000 n/a" in " ".join(done.stdout.split())
    assert load_rule(tmp_path / "r.json", tmp_path / "s.toml").n_users == 2
    assert tuned_by_command(one_core([Constant(value=6)] * 2), tmp_path)[1]["worst_sd_ratio"] == 0
