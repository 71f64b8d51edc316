"""Systems with jobs that several tests share."""

import gymnasium as gym
import numpy as np

from ldfenv import Scenario
from ldfenv.systems import (
    Constant,
    Discrete,
    Exponential,
    Gamma,
    Geometric,
    Markov,
    Resource,
    ResourceSystem,
    Samples,
    Uniform,
    User,
)
from ldfenv.systems.jobs.endings import count_of, ending_at

FIGURES = ("deficits", "since_failure", "waiting", "time_left", "done", "left", "next_release", "speed")


def scenario_of(*users, period=1, requirement=0.5, **resource):
    """Each user is its keys. A number stands for a constant workload."""
    laws = [Constant(value=u["workload"]) if np.isscalar(u["workload"]) else u["workload"] for u in users]
    made = [User(**{"name": f"u{i}"} | user | {"workload": law}) for i, (user, law) in enumerate(zip(users, laws))]
    return Scenario(ResourceSystem(period, made, [Resource(**resource)]), np.broadcast_to(requirement, len(users)))


def env_of(scenario, **options):
    return gym.make("ldfenv/Custom-v0", scenario=scenario, **{"observation": "jobs", "max_episode_steps": -1} | options)


def endings_of(env):
    """The jobs that ended in the last period of a bare env."""
    endings = env._options.endings(env._state)
    return [ending_at(endings, number) for number in range(count_of(endings))]


def figures(observation):
    return dict(zip(FIGURES, observation.reshape(len(FIGURES), -1).tolist()))


def two_flows():
    """Deng, Wang, Chen and Zhao's first example."""
    return scenario_of(
        {"interval": 3, "workload": Geometric(success=0.8)},
        {"interval": 3, "offset": 2, "workload": Geometric(success=0.6)},
    )


def known_sizes(requirement=0.75):
    keys = {"interval": 4, "known_work": True, "workload": Discrete(values=[1, 2, 3, 4])}
    return scenario_of(keys, keys | {"offset": 2}, requirement=requirement)


def mixed():
    """Several jobs in a period, a backlog, gaps, known work and a speed, on two cores."""
    return scenario_of(
        {"interval": 0.3, "deadline": 0.7, "workload": Gamma(shape=2, scale=0.2)},
        {"interval": 2.5, "offset": 0.4, "known_work": True, "workload": Gamma(shape=3, scale=0.5)},
        {"probability": 0.7, "deadline": 2, "speed": Discrete(values=[0, 1, 2]), "workload": Gamma(shape=2, scale=0.4)},
        requirement=[0.55, 0.6, 0.7],
        cores=2,
    )


def poisson(rate, **keys):
    """A user whose jobs come at this rate, with exponential work of mean 1."""
    return {"interval": Exponential(rate=rate), "workload": Exponential(mean=1)} | keys


def requests(**resource):
    """Gaps in bursts, a log and jitter, with a kind of late jobs each."""
    bursts = Markov(transitions=[[0.9, 0.1], [0.2, 0.8]], states=[Exponential(mean=6), Exponential(mean=0.7)])
    log = {"arrivals": [0, 0, 1.5, 9, 9.25, 20], "workload": Samples(values=[1, 0.2, 2, 0.5, 3, 1], order="recorded")}
    return scenario_of(
        {"interval": bursts, "deadline": 3, "late": "shed", "known_work": True, "workload": Gamma(shape=2, scale=0.4)},
        log | {"deadline": 4, "late": "keep", "queue": 4},
        {"interval": 2.5, "jitter": Uniform(low=0, high=3), "late": "finish", "workload": Gamma(shape=3, scale=0.25)},
        requirement=[0.7, 0.5, 0.7],
        **resource,
    )
