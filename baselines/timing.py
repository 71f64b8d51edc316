"""What the speed scripts share: timing in turns, a line for each ratio, and systems of any size."""

import os
import sys
import time
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # NumPy keeps to one core
    os.environ[variable] = "1"
sys.path.insert(0, str(Path(__file__).parents[1]))

import numpy as np  # noqa: E402

import ldfenv  # noqa: E402
from ldfenv.systems import Gamma, Resource, ResourceSystem, Task, User  # noqa: E402


def race(*runs, rounds=7):
    """Seconds per unit of work for each run, which returns its units. Turns alternate, and the best counts."""
    best = [np.inf] * len(runs)
    for _ in range(rounds + 1):
        for i, run in enumerate(runs):
            start = time.perf_counter()
            units = run()
            best[i] = min(best[i], (time.perf_counter() - start) / units)
    return best


def report(what, ratio, target, detail, at_most=False):
    met = ratio <= target if at_most else ratio >= target
    print(
        f"{what:<58} {ratio:>8.2f}  {'<=' if at_most else '>='} {target:<5g} {'ok' if met else 'MISSED':<7}{detail}",
        flush=True,
    )


def faster(what, ours, theirs, target):
    mine, other = race(ours, theirs)
    report(what, other / mine, target, f"{mine * 1e9:,.0f} ns against {other * 1e9:,.0f} ns")


def evaluating(scenario, agent, periods, seeds=2):
    """A run for `race`, on one core."""
    scenario = ldfenv.load_scenario(scenario)
    agent = ldfenv.agents.make(agent, scenario)
    return lambda: ldfenv.evaluate(scenario, agent, periods=periods, seeds=seeds, cpus=1).periods * seeds


def cluster(users, tasks, speeds=(1.0,)):
    def user(i):
        law = Gamma(shape=2, scale=(1 + i % 4 / 3) / tasks)
        return User(
            name=f"u{i}",
            tasks=[Task(name=f"t{k}", workload=law, after=[f"t{k // 2 - 1}"] if k > 1 else []) for k in range(tasks)],
        )

    system = ResourceSystem(
        10, [user(i) for i in range(users)], [Resource(speeds=speeds * (users // 4 // len(speeds)))]
    )
    return ldfenv.Scenario(system, [0.5] * users)


def one_core(users):
    laws = [Gamma(shape=2 + i, scale=(0.8 + i % 5 / 3) / (2 + i)) for i in range(users)]
    return ldfenv.Scenario(
        ResourceSystem(users, [User(name=f"u{i}", workload=law) for i, law in enumerate(laws)]), [0.6] * users
    )
