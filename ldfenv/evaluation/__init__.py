"""Rollouts and their statistics: stability and failure clustering."""

from ldfenv.evaluation.comparison import Comparison, compare
from ldfenv.evaluation.efficiency import LoadSweep, optimal_bracket, sweep_loads
from ldfenv.evaluation.results import Evaluation
from ldfenv.evaluation.runs import evaluate
from ldfenv.evaluation.statistics import Estimate

__all__ = ["Comparison", "Estimate", "Evaluation", "LoadSweep", "compare", "evaluate", "optimal_bracket", "sweep_loads"]
