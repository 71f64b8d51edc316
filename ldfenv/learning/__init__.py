"""Stable-Baselines3 glue and the trainer. The only importer of torch; needs the "train" extra."""

import importlib.util

from ldfenv.support.errors import MissingExtraError

if not all(importlib.util.find_spec(name) for name in ("torch", "stable_baselines3", "tensorboard")):
    raise MissingExtraError.of("Training", "train")

from ldfenv.learning.distribution import PlackettLuce
from ldfenv.learning.policy import PlackettLucePolicy, export_policy
from ldfenv.learning.settings import Settings
from ldfenv.learning.trainer import train
from ldfenv.learning.vec_env import SB3VecEnv

__all__ = ["PlackettLuce", "PlackettLucePolicy", "SB3VecEnv", "Settings", "export_policy", "train"]
