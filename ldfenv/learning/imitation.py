"""A start by imitation, for systems where the untrained policy, a noisy LDF, is not even stable."""

import numpy as np
import torch

from ldfenv.agents import make
from ldfenv.envs import SchedulingVectorEnv
from ldfenv.learning.learner import Learner
from ldfenv.learning.vec_env import spawn_seeds

_ENVS, _PERIODS, _UPDATES, _BATCH = 4_096, 32, 1_500, 512


def imitate(learner: Learner, name: str) -> None:
    """Fit the policy to the teacher's priorities, on the teacher's own episodes from small and large deficits."""
    for_envs, for_starts = spawn_seeds(learner.settings.seed, 2, 4)
    rng, policy = np.random.default_rng(for_starts), learner.model.policy
    teacher = make(name, learner.scenario)
    learner.teacher, learner.imitated_steps = name, _ENVS * _PERIODS
    envs = SchedulingVectorEnv(_ENVS, learner.scenario, observation=learner.observation)
    starts = learner.objective.starts(_ENVS, _ENVS // 2, rng)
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
