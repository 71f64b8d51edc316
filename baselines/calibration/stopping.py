"""How often the 95% intervals of a comparison that stopped early hold the long-run mean.

python baselines/calibration/stopping.py [REPETITIONS]
"""

import sys

import numpy as np

import ldfenv
from baselines.stored import store
from ldfenv.agents import make
from ldfenv.evaluation.ranking import DEFICIT, leaders, stable

CASES = {
    "SingleResource": ["ldf", "max-weight", "w-ldf"],
    "Packing": ["ldf", "max-weight", "w-ldf", "tuned-ldf"],
    "Wireless": ["ldf", "max-weight", "tuned-ldf", "tuned-max-weight"],
    "Cloud": ["ldf", "w-ldf", "tuned-ldf"],
}
FIGURES, SEEDS = (DEFICIT, "repeat_failures"), 16


def row(name, repetitions):
    agents = {agent: make(agent, name) for agent in CASES[name]}
    truth = ldfenv.compare(name, agents, periods=500_000, warmup=5_000, seeds=range(10**6, 10**6 + 32))
    sound = [result.agent for result in stable(truth.results.values())]
    best = min(sound, key=lambda agent: truth.results[agent].mean_total_deficit.value)
    held, differences, wrong = [], [], []
    for first in range(0, repetitions * SEEDS, SEEDS):
        # One that does not stop is of no interest here, so its full run is as short as can be.
        found = ldfenv.compare(name, agents, seeds=range(first, first + SEEDS), periods=10_001, stop_early=True)
        if not found.stopped_early:
            continue
        for agent in sound:
            held += holds(found.results[agent].figures(), truth.results[agent].figures())
            if agent != best:
                differences += holds(*(each.results[agent].minus(each.results[best]) for each in (found, truth)))
        judged = stable(found.results.values())
        leading = [result.agent for result in leaders(judged, DEFICIT)[0]]
        wrong.append([result.agent for result in judged] != sound or best not in leading)
    shares = [f"{np.mean(each):.1%}" if each else "n/a" for each in (held, differences)]
    return [name, str(len(agents)), f"{len(wrong)} of {repetitions}", *shares, str(sum(wrong))]


def holds(found, truth):
    return [found[name].low <= truth[name].value <= found[name].high for name in FIGURES]


if __name__ == "__main__":
    repetitions = int(sys.argv[1]) if sys.argv[1:] else 200
    header = ["Scenario", "Agents", "Stopped early", "Figures held", "Differences held", "Wrong verdicts or leaders"]
    store("stopping", header, (row(name, repetitions) for name in CASES), whole=not sys.argv[1:])
