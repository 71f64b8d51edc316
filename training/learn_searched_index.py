"""The simplest learner for jobs that we could think of: a search for the five numbers of a plain index.

ldfenv benchmark --learner training.learn_searched_index:train --name searched-index --scenario jobs --out searched.json
"""

import numpy as np
from cmaes import CMA

from ldfenv.agents import UrgencyIndex
from ldfenv.envs import VectorUrgencyActions

NUMBERS, POPULATION, POINTS = 5, 8, 7


def train(make_env, steps, seed, episode=1_000, spread=0.2):
    envs = VectorUrgencyActions(make_env(num_envs=POPULATION, observation="queues", max_episode_steps=None))
    users = len(envs.unwrapped.requirements)
    search = CMA(np.zeros(NUMBERS), spread, seed=seed, population_size=POPULATION)
    generations = steps // (POPULATION * episode)
    points = np.linspace(0, generations, POINTS).round()
    for generation in range(generations + 1):
        if generation:
            candidates = [search.ask() for _ in range(POPULATION)]
            actions = np.pad(candidates, ((0, 0), (users, 0)))  # the users' own weights stay as they are
            envs.reset(seed=[generation] * POPULATION)  # all of one generation meet the same work
            total_deficits = -sum(envs.step(actions)[1] for _ in range(episode))
            search.tell(list(zip(candidates, total_deficits)))
        if generation in points:
            yield UrgencyIndex(envs, np.pad(search.mean, (users, 0)))
