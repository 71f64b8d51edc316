"""The scripts in training/ that enter the Learning track."""

import runpy
from functools import partial

import pytest
from torch.distributions import Distribution

import ldfenv
from ldfenv.benchmark.running.learners import trained_agent
from tests.builders import ROOT


@pytest.fixture(autouse=True)
def _validation_put_back(monkeypatch):
    """An entry turns it off for its whole process."""
    monkeypatch.setattr(Distribution, "_validate_args", Distribution._validate_args)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("entry", "scenario", "budget", "periods"),
    [
        ("stock_ppo", "Packing", 2_100, 2_048),
        ("permutation_ppo", "TwoClass", 2_100, 2_048),
        ("weights_ppo", "TwoClass", 2_100, 2_048),
        ("weights_ppo", "XR", 2_100, 2_048),
        ("online_max_weight", "Packing", 2_100, 2_100),
        ("searched_ldf", "TwoClass", 5_100, 5_000),
        ("urgency_ppo", "Control", 6_200, 6_144),
        ("searched_index", "Control", 8_100, 8_000),
        ("fitted_planner", "Control", 10_000, 10_000),
    ],
)
def test_an_entry_keeps_to_its_budget_and_gives_an_agent_that_can_be_scored(entry, scenario, budget, periods):
    train = runpy.run_path(str(ROOT / "training" / f"learn_{entry}.py"))["train"]
    if entry == "fitted_planner":
        train = partial(train, effort=0.01)
    trained = trained_agent(train, ldfenv.load_scenario(scenario), budget, 0)
    assert trained.periods == periods
    assert ldfenv.evaluate(scenario, trained.agent, periods=50, seeds=2).mean_total_deficit.value > 0
