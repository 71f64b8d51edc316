"""Stable-Baselines3 glue and the trainer. The only importer of torch; needs the "train" extra."""

import importlib.util

from ldfenv.aliases import keep_old_names
from ldfenv.support.errors import MissingExtraError

if not all(importlib.util.find_spec(name) for name in ("torch", "stable_baselines3", "tensorboard")):
    raise MissingExtraError.of("Training", "train")

from ldfenv.learning.sb3.distribution import PlackettLuce
from ldfenv.learning.sb3.policy import PlackettLucePolicy, export_policy
from ldfenv.learning.sb3.vec_env import SB3VecEnv
from ldfenv.learning.settings import Settings
from ldfenv.learning.trainer import train

__all__ = ["PlackettLuce", "PlackettLucePolicy", "SB3VecEnv", "Settings", "export_policy", "train"]

keep_old_names(__name__)
