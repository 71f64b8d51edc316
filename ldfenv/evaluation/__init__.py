"""Rollouts and their statistics: stability and failure clustering."""

from ldfenv.evaluation.comparison import Comparison, compare
from ldfenv.evaluation.models.trained import Trained
from ldfenv.evaluation.one_agent import evaluate
from ldfenv.evaluation.statistics import Estimate
from ldfenv.evaluation.summary import Evaluation
from ldfenv.evaluation.sweeps import LoadSweep, optimal_bracket, sweep_loads

__all__ = [
    "Comparison",
    "Estimate",
    "Evaluation",
    "LoadSweep",
    "Trained",
    "compare",
    "evaluate",
    "optimal_bracket",
    "sweep_loads",
]
