import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ldfenv
from ldfenv.agents import LDF, make
from ldfenv.agents.networks.corrections import CorrectedRule, Network, correct
from ldfenv.agents.networks.generalist import SHIPPED
from ldfenv.support.arrays import TICKS
from tests.builders import ROOT, own_function, python, relisted, ring, two_users


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Packing", "TwoClass", "Interference", "Video", "Network", "Cloud", "generated:2,6"])
def test_listing_the_users_in_another_order_changes_no_users_correction(name):
    scenario, rng = ldfenv.load_scenario(name), np.random.default_rng(0)
    order = rng.permutation(scenario.n_users)
    ours, theirs = (make("generalist", each).network for each in (scenario, relisted(scenario, order)))
    for field in ("weight", "unit", "requirement", "bias", "output"):
        assert getattr(theirs, field) == pytest.approx(getattr(ours, field)[order], abs=1e-7)


def test_listing_the_users_in_another_order_changes_no_decision():
    scenario, order = ldfenv.load_scenario("Packing"), np.array([3, 0, 4, 2, 1])
    deficits, payoffs = np.random.default_rng(0).exponential(2, (300, 5)), ldfenv.analyze(scenario).payoffs
    ours = make("generalist", scenario).act(deficits)
    theirs = order[make("generalist", relisted(scenario, order)).act(deficits[:, order])]
    assert [payoffs.of(row) for row in theirs] == pytest.approx(np.array([payoffs.of(row) for row in ours]), abs=1e-8)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from(["deficits", "history"]))
def test_whatever_a_network_holds_its_corrections_stay_bounded_as_deficits_grow(seed, observation):
    rng = np.random.default_rng(seed)
    network = Network(*(rng.normal(size=shape) for shape in Network.shapes(4, observation).values()))
    network = network._replace(
        weight=rng.uniform(0.5, 2, 4), unit=np.ones(4), gap=np.full(4, 3.0), requirement=np.full(4, 0.7)
    )
    rule = CorrectedRule(LDF(), network, observation).rule(4)
    hidden = np.abs(network.bias) + 4 * np.abs(network.hidden).sum(axis=1)  # no input is above 4 in size
    bound = 9 * (np.abs(network.output).sum(axis=2).max() * max(hidden.max(), 4))
    for scale in (1, 1e3, 1e6, 1e9):
        deficits, since = scale * rng.random(4), np.floor(scale * rng.random(4))
        correct(np.concatenate([deficits * TICKS, since]), rule.network, rule.units, rule.keys)
        assert np.abs(rule.keys / TICKS / network.weight - deficits).max() < bound


@pytest.mark.slow
def test_it_beats_max_weight_on_systems_that_it_never_saw():
    ratios = []
    for seed in (9000, 9001, 9002, 9003, 9004, 9005):
        scenario = ldfenv.generate_scenario(seed, 5)
        ours, theirs = (ldfenv.evaluate(scenario, a, periods=10_000, seeds=8) for a in ("generalist", "max-weight"))
        ratios.append(ours.mean_total_deficit.value / theirs.mean_total_deficit.value)
    assert max(ratios) < 1.02
    assert np.exp(np.log(ratios).mean()) < 0.95


@pytest.mark.slow
@pytest.mark.parametrize("scenario", [two_users, ring, own_function])
def test_it_runs_on_every_kind_of_system(scenario):
    assert ldfenv.evaluate(scenario(), "generalist", periods=2_000, seeds=2).mean_total_deficit.value < 30


@pytest.mark.slow
def test_it_is_small_and_its_training_script_writes_one_like_it(tmp_path):
    assert SHIPPED.stat().st_size < 10_000
    python(
        ROOT / "training" / "generalist.py",
        "--systems",
        3,
        "--generations",
        2,
        "--pairs",
        4,
        "--out",
        tmp_path / "g.safetensors",
    )
    assert make(tmp_path / "g.safetensors", "Wireless").act(np.array([0.0, 0, 0, 9]))[0] == 3
