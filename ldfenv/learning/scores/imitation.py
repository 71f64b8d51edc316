"""A start by imitation, for systems where the untrained policy, a noisy LDF, is not even stable."""

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy

from ldfenv.agents import make
from ldfenv.envs import SchedulingVectorEnv
from ldfenv.learning.scores.objective import Objective
from ldfenv.scenarios import Scenario
from ldfenv.simulator.channels import ObservationLike
from ldfenv.support.seeds import generator, spawn_seeds

_ENVS, _PERIODS, _UPDATES, _BATCH = 4_096, 32, 1_500, 512


def imitate(
    policy: ActorCriticPolicy,
    name: str,
    scenario: Scenario,
    objective: Objective,
    observation: ObservationLike,
    seed: int,
) -> int:
    """Fit the policy to the teacher's priorities, on episodes from small and large deficits. Returns their steps."""
    for_envs, for_starts = spawn_seeds(seed, 2, 4)
    rng = generator(for_starts)
    teacher = make(name, scenario)
    envs = SchedulingVectorEnv(_ENVS, scenario, observation=observation)
    starts = objective.starts(_ENVS, _ENVS // 2, rng)
    seen, chosen = [envs.reset(seed=spawn_seeds(for_envs, _ENVS), options={"deficits": starts})[0]], []
    for _ in range(_PERIODS):
        chosen.append(teacher.act(seen[-1]))
        seen.append(envs.step(chosen[-1])[0])
    observations, priorities = (torch.from_numpy(np.concatenate(rows)) for rows in (seen[:-1], chosen))
    optimiser = torch.optim.Adam(policy.parameters(), 3e-3)
    for _ in range(_UPDATES):
        rows = rng.integers(len(priorities), size=_BATCH)
        distribution = policy.get_distribution(observations[rows])
        # The pull toward flat scores leaves PPO something to explore.
        spread = distribution.scores.var(dim=-1).mean()  # type: ignore[attr-defined]
        loss = 0.002 * spread - distribution.log_prob(priorities[rows]).mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    return _ENVS * _PERIODS
