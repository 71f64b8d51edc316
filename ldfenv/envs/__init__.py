"""Deficits, rewards, the permutation space, the single and vector envs, and wrappers."""

from ldfenv.envs.blind import blind_envs
from ldfenv.envs.generated import DescribedUsers, GeneratedEnv, GeneratedVectorEnv
from ldfenv.envs.safe import SafeActions, VectorSafeActions
from ldfenv.envs.scaled import ScaledObservations, VectorScaledObservations
from ldfenv.envs.single import SchedulingEnv
from ldfenv.envs.spaces import Permutation
from ldfenv.envs.vector import SchedulingVectorEnv
from ldfenv.envs.weights import VectorWeightActions, WeightActions
from ldfenv.envs.wrappers import IndexActions, ScoreActions, VectorIndexActions, VectorScoreActions

__all__ = [
    "DescribedUsers",
    "GeneratedEnv",
    "GeneratedVectorEnv",
    "IndexActions",
    "Permutation",
    "SafeActions",
    "ScaledObservations",
    "SchedulingEnv",
    "SchedulingVectorEnv",
    "ScoreActions",
    "VectorIndexActions",
    "VectorSafeActions",
    "VectorScaledObservations",
    "VectorScoreActions",
    "VectorWeightActions",
    "WeightActions",
    "blind_envs",
]
