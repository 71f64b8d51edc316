"""Hashes of whole runs: of every env, and of every version of every agent on every scenario that it takes.

After adding a scenario, an agent or a version, run `python -m tests.pins.trajectories`. It pins what is new, and never
changes a pin that is there.
"""

import hashlib
import json
import warnings
from collections import Counter
from contextlib import suppress
from functools import cache
from pathlib import Path

import gymnasium as gym
import numpy as np

import ldfenv
from ldfenv.agents import make
from ldfenv.agents.catalogue import NAMED, NEWEST
from ldfenv.evaluation.rollouts import RunPlan, roll_out
from ldfenv.simulator.channels import CHANNELS
from ldfenv.simulator.options import Options
from ldfenv.support.names import TUNED
from ldfenv.systems import Discrete, Gamma
from tests.jobs.builders import mixed, requests, scenario_of

FILE = Path(__file__).with_name("trajectories.json")

# Past the longest block of a run, 21,845 periods, and past the 5,000 in which a learning agent forgets
LONG_RUN = 24_000
# A second run starts far behind, where networks fade or blur, and `optimal` hands over to max-weight.
RECOVERY, FAR_BEHIND = 1_000, 40.0
ENV_STEPS, EPISODE = 2_500, 1_000
PINNED_CHANNELS = list(CHANNELS)[:9]  # so that a new channel changes no pin

WITH_NUMBERS = ("dbp:3,5", "tsls:0.5")
TUNED_FOR_BUILT_IN = (*TUNED, "ppo", "ppo-clustering", "ppo-evenness")


def queued_without_preemption():
    """Versions 1 and 2 of the rules for jobs differ only on such a system."""
    return scenario_of(
        {"interval": 2, "deadline": 5, "known_work": True, "workload": Discrete(values=[0.5, 1, 2.5])},
        {"interval": 0.7, "deadline": 1.9, "workload": Gamma(shape=2, scale=0.12)},
        {"interval": 3, "offset": 1, "deadline": 2, "probability": 0.8, "workload": Gamma(shape=4, scale=0.15)},
        period=0.5,
        requirement=0.7,
        preemptive=False,
    )


@cache
def scenarios():
    shipped = {name: ldfenv.load_scenario(name) for name in (*ldfenv.BUILT_IN, *(f"generated:{i},6" for i in range(5)))}
    return shipped | {
        "queued without preemption": queued_without_preemption(),
        "mixed jobs": mixed(),
        "requests": requests(),
    }


def versions():
    named = [f"{name}@{version}" for name in NAMED for version in range(1, NEWEST.get(name, 1) + 1)]
    return named + [f"{name}@1" for name in WITH_NUMBERS]


class Hash:
    """Takes a run's blocks in place of its statistics. The result does not depend on where the blocks are cut."""

    priorities = None

    def __init__(self):
        self._columns = {}

    def update(self, *arrays):
        for column, array in enumerate(arrays):
            self._columns.setdefault(column, hashlib.sha256()).update((np.asarray(array, "<f8") + 0.0).tobytes())

    def add(self, block):
        self.update(block.deficits, block.payoffs, block.failures)

    def finish(self):
        return hashlib.sha256(b"".join(column.digest() for column in self._columns.values())).hexdigest()[:16]


def agent_hash(scenario, name):
    """Of every period's deficits, payoffs and failures, in both runs."""
    with warnings.catch_warnings(action="ignore"):
        agent = make(name, scenario)
    options, found = Options(scenario, observation=agent.observation), Hash()
    far_behind = FAR_BEHIND * np.linspace(0.25, 1, scenario.n_users)
    for seed, start, periods in ((0, None, LONG_RUN), (1, far_behind, RECOVERY)):
        plan = RunPlan(options, options.start({"deficits": start}), 0, periods)
        list(roll_out(plan, agent, [seed], lambda periods: None, found))
    return found.finish()


def env_hash(scenario):
    """Of all that both envs return, with nine channels, across resets. The actions go by the deficits."""
    options = {"scenario": scenario, "observation": PINNED_CHANNELS, "max_episode_steps": EPISODE}
    single = gym.make("ldfenv/Custom-v0", reward="clustering", **options)
    vector = gym.make_vec("ldfenv/Custom-v0", 2, deficits="signed", **options)
    found = Hash()
    for env in (single, vector):
        seen, _ = env.reset(seed=3)
        for _ in range(ENV_STEPS):
            priority = np.argsort(-seen[..., : scenario.n_users], kind="stable")
            seen, reward, _, truncated, info = env.step(priority)
            found.update(seen, reward, truncated, info["payoff"], info["failure"], info.get("jobs", 0))
            if env is single and truncated:
                seen, _ = env.reset()
    return found.finish()


def pinned():
    return json.loads(FILE.read_text())


def unpinned(name, pins):
    """The versions that have no pin on this scenario, but for those that would have to be tuned or trained for it."""
    ship_here = [each for each in versions() if name in ldfenv.BUILT_IN or each.split("@")[0] not in TUNED_FOR_BUILT_IN]
    return [version for version in ship_here if version not in pins]


def pin_what_is_new():
    pins, added = pinned(), Counter()
    for name, scenario in scenarios().items():
        own = pins.setdefault(name, {"fingerprint": scenario.fingerprint, "envs": env_hash(scenario), "agents": {}})
        for version in unpinned(name, own["agents"]):
            with suppress(ldfenv.InputError):  # an agent refuses the scenarios that it is not for
                own["agents"][version] = agent_hash(scenario, version)
                added[version] += 1
    FILE.write_text(json.dumps(pins, indent=1) + "\n")
    for version, count in added.items():
        print(f"Pinned {version} on {count} scenarios.")
    if not added:
        print("No agent needed a pin.")


if __name__ == "__main__":
    pin_what_is_new()
