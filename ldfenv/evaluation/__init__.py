"""Rollouts and their statistics: stability and failure clustering."""

from ldfenv.aliases import keep_old_names
from ldfenv.evaluation.comparison import Comparison, compare
from ldfenv.evaluation.headrooms import Headroom, headroom
from ldfenv.evaluation.one_agent import evaluate
from ldfenv.evaluation.recording import Recording, record
from ldfenv.evaluation.summary import Evaluation
from ldfenv.evaluation.sweeps import LoadSweep, optimal_bracket, sweep_loads
from ldfenv.metrics.statistics import Estimate
from ldfenv.models.trained import Trained

__all__ = [
    "Comparison",
    "Estimate",
    "Evaluation",
    "Headroom",
    "LoadSweep",
    "Recording",
    "Trained",
    "compare",
    "evaluate",
    "headroom",
    "optimal_bracket",
    "record",
    "sweep_loads",
]

keep_old_names(__name__)
