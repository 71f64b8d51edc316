"""How online-max-weight follows a change in the workloads, and what it costs.

python baselines/online.py [swap] [costs]
"""

import sys
from functools import partial

import gymnasium as gym
import numpy as np
import timing

import ldfenv
from ldfenv.scenarios.generator import family_of
from ldfenv.systems import ResourceSystem, User

AGENT = "online-max-weight"
WINDOW = 2_000


def swapped(scenario, first, second):
    """Two users' workloads change places, and their requirements stay."""
    laws = [task.workload for _, task in scenario.system.tasks]
    laws[first], laws[second] = laws[second], laws[first]
    users = [User(name=name, workload=law) for name, law in zip(scenario.system.names, laws)]
    return ldfenv.Scenario(ResourceSystem(scenario.system.period, users), scenario.requirements)


def totals_through(scenarios, agent, periods, seed):
    """One run that goes on from each scenario to the next, with the deficits that it has. The agent is not told."""
    agent.reset(seed)
    totals, deficits = [], None
    for scenario in scenarios:
        env = gym.make("ldfenv/Custom-v0", scenario=scenario, observation="history").unwrapped
        observation, _ = env.reset(seed=seed, options={"deficits": deficits})
        for _ in range(periods):
            observation, reward, *_ = env.step(agent.act(observation))
            totals.append(-reward)
        deficits = env.current_deficits
    return np.array(totals)


def swap():
    """Of Packing's ten swaps, three overload it, and max-weight's old payoffs serve well enough for five."""
    before = ldfenv.load_scenario("Packing")
    for first, second in ((2, 3), (0, 2)):
        after = swapped(before, first, second)
        print(f"users {first} and {second} swap, for a load of {ldfenv.analyze(after).load:.3f}")
        for name in (AGENT, "max-weight"):
            agent = ldfenv.agents.make(name, before)
            runs = np.mean([totals_through([before, after], agent, 20_000, seed) for seed in range(4)], axis=0)
            windows = runs.reshape(-1, WINDOW).mean(axis=1)[9:].round(1).tolist()  # from the last one before the swap
            print(f"  {name:<18}", windows, f"peak {runs[20_000:].max():.0f}")


def costs():
    for users in (8, 32):
        scenarios = {family_of(seed): ldfenv.generate_scenario(seed, users) for seed in range(4)}
        scenarios |= {name: ldfenv.load_scenario(name) for name in ("TwoClass", "Interference", "Cloud")}
        for name, scenario in scenarios.items():
            if scenario.n_users == users:
                agents = (ldfenv.agents.make(agent, scenario) for agent in (AGENT, "approx-max-weight"))
                runs = [partial(ldfenv.evaluate, scenario, agent, periods=20_000, seeds=1, cpus=1) for agent in agents]
                ours, theirs = timing.race(*(lambda run=run: run().periods for run in runs), rounds=3)
                what = f"{AGENT} over approx-max-weight: {users}, {name}"
                timing.report(what, ours / theirs, 3, f"{ours * 1e6:.1f} us", at_most=True)


if __name__ == "__main__":
    sections = {f.__name__: f for f in (swap, costs)}
    if unknown := set(sys.argv[1:]) - sections.keys():
        sys.exit(f"unknown section {unknown.pop()}; choose from {', '.join(sections)}")
    for name in sys.argv[1:] or sections:
        sections[name]()
