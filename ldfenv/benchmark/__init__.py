"""The suite, its result files, and the leaderboard made from them."""

from ldfenv.aliases import keep_old_names
from ldfenv.benchmark.leaderboard import Leaderboard, build_leaderboard
from ldfenv.benchmark.learning_track import run_learner
from ldfenv.benchmark.results import Result, read_result
from ldfenv.benchmark.runner import run_benchmark
from ldfenv.benchmark.verification import verify

__all__ = ["Leaderboard", "Result", "build_leaderboard", "read_result", "run_benchmark", "run_learner", "verify"]

keep_old_names(__name__)
