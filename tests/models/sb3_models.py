"""Barely trained SB3 models, and wrappers to train them under."""

import pytest
import torch
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import (
    VecEnvWrapper,
)

ID = "ldfenv/Wireless-v0"


def trained(env, algorithm=A2C, policy="MlpPolicy", **options):
    """Barely trained, and then made decisive, so that its actions turn on all that it sees."""
    model = algorithm(policy, env, seed=0, **{"n_steps": 8} | options).learn(32)
    with torch.no_grad():
        for parameter in model.policy.parameters():
            parameter.add_(0.2 * torch.randn_like(parameter))
    return model


def reloaded(model, folder, env=None):
    model.save(folder / "model.zip")
    return type(model).load(folder / "model.zip", env)


class Halved(VecEnvWrapper):
    part = 0

    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        result = list(self.venv.step_wait())
        result[self.part] = result[self.part] / 2
        return tuple(result)


class HalvedRewards(Halved):
    part = 1


def watching():
    return pytest.warns(UserWarning, match="a copy is played too")
