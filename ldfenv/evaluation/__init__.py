"""Rollouts and their statistics: stability and failure clustering."""

from ldfenv.evaluation.efficiency import LoadSweep, optimal_bracket, sweep_loads
from ldfenv.evaluation.runs import evaluate
from ldfenv.evaluation.results import Evaluation
from ldfenv.evaluation.statistics import Estimate

__all__ = ["Estimate", "Evaluation", "LoadSweep", "evaluate", "optimal_bracket", "sweep_loads"]
