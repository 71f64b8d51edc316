"""The trainer, and glue for Stable-Baselines3. The only importer of torch, which the "train" extra brings."""

import importlib
from typing import TYPE_CHECKING, Any

from ldfenv.learning.settings import Settings
from ldfenv.learning.trainer import check_torch, train

if TYPE_CHECKING:
    from ldfenv.learning.distribution import PlackettLuce
    from ldfenv.learning.policy import PlackettLucePolicy, export_policy
    from ldfenv.learning.vec_env import SB3VecEnv

__all__ = ["PlackettLuce", "PlackettLucePolicy", "SB3VecEnv", "Settings", "export_policy", "train"]

_WITH_TORCH = {
    "PlackettLuce": "distribution",
    "PlackettLucePolicy": "policy",
    "SB3VecEnv": "vec_env",
    "export_policy": "policy",
}


def __getattr__(name: str) -> Any:
    if name not in _WITH_TORCH:
        raise AttributeError(f"module 'ldfenv.learning' has no attribute {name!r}")
    check_torch(name)
    return getattr(importlib.import_module(f"ldfenv.learning.{_WITH_TORCH[name]}"), name)
