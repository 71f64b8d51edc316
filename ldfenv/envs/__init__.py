"""Deficits, rewards, the permutation space, the single and vector envs, and wrappers."""

from ldfenv.aliases import keep_old_names
from ldfenv.envs.blind import blind_envs
from ldfenv.envs.generated import GeneratedEnv, GeneratedVectorEnv
from ldfenv.envs.single import SchedulingEnv
from ldfenv.envs.spaces import Permutation
from ldfenv.envs.vector import SchedulingVectorEnv
from ldfenv.envs.wrappers.actions import IndexActions, ScoreActions, VectorIndexActions, VectorScoreActions
from ldfenv.envs.wrappers.described import DescribedUsers
from ldfenv.envs.wrappers.safe import SafeActions, VectorSafeActions
from ldfenv.envs.wrappers.scaled import ScaledObservations, VectorScaledObservations
from ldfenv.envs.wrappers.urgency import UrgencyActions, VectorUrgencyActions
from ldfenv.envs.wrappers.weights import VectorWeightActions, WeightActions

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
    "UrgencyActions",
    "VectorIndexActions",
    "VectorSafeActions",
    "VectorScaledObservations",
    "VectorScoreActions",
    "VectorUrgencyActions",
    "VectorWeightActions",
    "WeightActions",
    "blind_envs",
]

keep_old_names(__name__)
