"""Deficits, rewards, the permutation space, the single and vector envs, and wrappers."""

from ldfenv.envs.generated import DescribedUsers, GeneratedEnv, GeneratedVectorEnv
from ldfenv.envs.safe import SafeActions, VectorSafeActions
from ldfenv.envs.single import SchedulingEnv
from ldfenv.envs.spaces import Permutation
from ldfenv.envs.vector import SchedulingVectorEnv
from ldfenv.envs.wrappers import IndexActions, ScoreActions, VectorIndexActions, VectorScoreActions

__all__ = [
    "DescribedUsers",
    "GeneratedEnv",
    "GeneratedVectorEnv",
    "IndexActions",
    "Permutation",
    "SafeActions",
    "SchedulingEnv",
    "SchedulingVectorEnv",
    "ScoreActions",
    "VectorIndexActions",
    "VectorSafeActions",
    "VectorScoreActions",
]
