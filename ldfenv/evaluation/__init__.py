"""Rollouts and their statistics: stability and failure clustering."""

import sys

from ldfenv.evaluation.comparison import Comparison, compare
from ldfenv.evaluation.headrooms import Headroom, headroom
from ldfenv.evaluation.models.trained import Trained
from ldfenv.evaluation.one_agent import evaluate
from ldfenv.evaluation.recording import Recording, record
from ldfenv.evaluation.summary import Evaluation
from ldfenv.evaluation.sweeps import LoadSweep, optimal_bracket, sweep_loads
from ldfenv.metrics import stability, statistics
from ldfenv.metrics.statistics import Estimate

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

# Where pickled evaluations look for their estimates and verdicts
sys.modules[f"{__name__}.statistics"] = statistics
sys.modules[f"{__name__}.stability"] = stability
