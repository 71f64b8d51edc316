"""Calibrate the stability verdict where theory knows the truth. docs/results/calibration.md sums it up.

python baselines/calibration/verdicts.py [independent] [bursts] [jobs]

With independent periods max-weight is stable just below a load of 1, and nothing is above it. With bursts the same
holds of time-sharing alone, which ignores them. On Offsets, an agent's limit is the load that it meets when
overloaded, which is printed first.
"""

import sys
from collections import Counter

import ldfenv
from ldfenv.support.display.text import markdown_table
from ldfenv.support.names import SEEDS
from ldfenv.systems import Constant, Gamma, Markov, ResourceSystem, User

REPETITIONS = 100
LOADS = (0.90, 0.97, 1.03, 1.10)


def row(name, unscaled, load, agent_name, limits=(1, 1)):
    """`load` is a multiple of the agent's limit, which is given for each kind of deficits."""
    counts = []
    for deficits, limit in zip(("truncated", "signed"), limits):
        scenario = unscaled.at_load(load * limit)
        agent = ldfenv.agents.make(agent_name, scenario)
        runs = (range(repetition * SEEDS, (repetition + 1) * SEEDS) for repetition in range(REPETITIONS))
        found = (ldfenv.evaluate(scenario, agent, seeds=seeds, deficits=deficits) for seeds in runs)
        counts.append(Counter(result.stability.verdict for result in found))
    right, wrong = ("stable", "unstable") if load < 1 else ("unstable", "stable")
    return [name, f"{load:.2f}", right, *(f"{c[right]} / {c['inconclusive']} / {c[wrong]}" for c in counts)]


def bursty(period, states, requirements, burst):
    """Each user has two states, and stays in one for `burst` periods on average."""
    transitions = [[1 - 1 / burst, 1 / burst], [1 / burst, 1 - 1 / burst]]
    users = [User(name=str(i), workload=Markov(transitions=transitions, states=pair)) for i, pair in enumerate(states)]
    return ldfenv.Scenario(ResourceSystem(period, users), requirements)


def independent():
    for name in ("SingleResource", "Wireless", "Packing"):
        yield from (row(name, ldfenv.load_scenario(name), load, "max-weight") for load in LOADS)


def bursts():
    on_off = [[Constant(value=1), Constant(value=2)]] * 2
    gammas = [[Gamma(shape=k, scale=s * x) for x in (0.5, 1.5)] for k, s in ((12, 0.5), (4, 1), (10, 0.1))]
    for burst in (10, 100):
        for name, *system in (("On-off", 1, on_off, [0.2, 0.2]), ("Gamma", 10, gammas, [0.8, 0.6, 0.4])):
            yield from (
                row(f"{name}, bursts of {burst}", bursty(*system, burst), x, "time-sharing") for x in LOADS[1:3]
            )


def jobs():
    offsets = ldfenv.load_scenario("Offsets")
    for agent, limits in (("ldf", (0.943, 0.9715)), ("tuned-max-weight", (1, 1))):
        for deficits, limit in zip(("truncated", "signed"), limits):
            found = ldfenv.evaluate(offsets.at_load(1.03 * limit), agent, periods=1_000_000, deficits=deficits)
            print(
                f"Overloaded, {agent} on {deficits} deficits meets a load of {found.achieved.value.min() / 0.875:.4f}"
            )
        yield from (row(f"Offsets, {agent}", offsets, load, agent, limits) for load in LOADS[1:3])


if __name__ == "__main__":
    for section in (independent, bursts, jobs):
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            header = ["scenario", "load", "truth", "truncated: right / inconclusive / wrong", "signed"]
            print(markdown_table(header, section()))
