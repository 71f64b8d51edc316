"""The scripts in training/ that enter the Learning track."""

import runpy

import pytest
from torch.distributions import Distribution

import ldfenv
from ldfenv.benchmark.running.fair_play import Referee
from ldfenv.benchmark.running.learners import Trainee, TrainingPlan, run_training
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
    loaded = ldfenv.load_scenario(scenario)

    def score(agent):
        found = ldfenv.evaluate(loaded, agent, periods=50, seeds=2)
        return {"figures": {"mean_total_deficit": found.mean_total_deficit.per_seed}}

    settings = {"effort": 0.01} if entry == "fitted_planner" else {}
    found = run_training(Trainee(train, settings), loaded, TrainingPlan(budget, 0), Referee(loaded), score)
    assert (found["periods"], min(found["figures"]["mean_total_deficit"]) > 0) == (periods, True)
