"""The simplest learner that we could think of: a search for fixed weights for LDF, by class where there are classes.

ldfenv benchmark --learner training.learn_searched_ldf:train --name searched-ldf --out searched.json
"""

import numpy as np
from cmaes import CMA

from ldfenv.agents import AdjustedRule, HierarchicalLDF

POPULATION, EPISODE = 10, 500


def train(make_env, steps, seed):
    env = make_env(max_episode_steps=None)

    def rule(log_weights):
        return AdjustedRule(HierarchicalLDF(env.classes), weight=np.exp(log_weights), offset=env.requirements / 2)

    def total_deficit(log_weights, workloads):
        agent, (deficits, _), total = rule(log_weights), env.reset(seed=workloads), 0.0
        for _ in range(EPISODE):
            deficits, reward, *_ = env.step(agent.act(deficits))
            total -= reward
        return total

    search = CMA(np.zeros(len(env.requirements)), 0.5, seed=seed, population_size=POPULATION)
    for generation in range(steps // (POPULATION * EPISODE)):  # all of one generation meet the same workloads
        candidates = [search.ask() for _ in range(POPULATION)]
        search.tell([(candidate, total_deficit(candidate, generation)) for candidate in candidates])
    return rule(search.mean)
