"""Measure approx-max-weight: its deficits against exact max-weight's and LDF's, and its cost against LDF's.

python baselines/approximation.py [SECTION ...]
"""

import sys
import time
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

import timing  # first, since it keeps NumPy to one core

# isort: split
import numpy as np

import ldfenv
from ldfenv.agents.rules.max_weight import Solving
from ldfenv.analysis.solvers.models import by_work_ahead
from ldfenv.analysis.solvers.search import insertion_solver
from ldfenv.systems import Discrete, Exponential, Gamma, LinkSystem, Resource, ResourceSystem, User

AGENT = "approx-max-weight"


def on_cores(rng, n, shapes=(1, 2, 4, 12, 30), cores=1, classes=0, lumpy=0.0):
    """Users who together bring 1 to 1.8 times the work that fits. A shape of None is an exponential law."""
    means = rng.uniform(0.3, 1.7, n)
    means = np.minimum(means * rng.uniform(1, 1.8) * 10 * cores / means.sum(), 8)

    def law(mean):
        if rng.random() < lumpy:
            return Discrete(values=np.ceil(mean * rng.uniform(0.2, 1.5, 2)).tolist())
        shape = shapes[rng.integers(len(shapes))]
        return Exponential(mean=mean) if shape is None else Gamma(shape=shape, scale=mean / shape)

    users = [
        User(name=f"u{i}", workload=law(mean), class_name=f"c{i % classes}" if classes else None)
        for i, mean in enumerate(means.tolist())
    ]
    switch = round(rng.uniform(0.2, 1.5), 2) if classes else 0.0
    return ResourceSystem(10, users, [Resource(cores=cores, switch_cost=switch)])


def links(rng, n, degree=3):
    pairs = np.argwhere(np.triu(rng.random((n, n)) < degree / n, 1))
    return LinkSystem(rng.uniform(0.5, 1, n), pairs.tolist())


# Each family's sizes, and how to draw one of a size.
FAMILIES = {
    "one core": ((3, 5, 8, 10, 12, 16), on_cores),
    "one core, nearly fixed work": ((4, 6, 8, 10, 12, 16), partial(on_cores, shapes=(100, 400))),
    "one core, some discrete work": ((3, 5, 6, 8, 10, 12), partial(on_cores, lumpy=0.5)),
    "one core, memoryless": ((4, 32, 100), partial(on_cores, shapes=(None,))),
    "one core, switch costs": ((4, 5, 6, 7, 8, 8), lambda rng, n: on_cores(rng, n, classes=rng.integers(2, 4))),
    "equal cores": ((4, 5, 6, 7, 7, 8), lambda rng, n: on_cores(rng, n, cores=int(rng.integers(2, 2 + n // 3)))),
    "links": ((4, 5, 6, 7, 8, 8), links),
}


def drawn(family, n, seed):
    rng = np.random.default_rng([seed, n])
    return ldfenv.Scenario(FAMILIES[family][1](rng, n), rng.uniform(0.4, 1, n)).at_load(0.9)


def deficit(scenario, agent, periods=20_000):
    return ldfenv.evaluate(
        scenario, agent, periods=periods, seeds=2, warmup=periods // 10, cpus=1
    ).mean_total_deficit.value


def built_in():
    for name in ("SingleResource", "Wireless", "Packing", "Network", "Conference", "TwoClass", "Interference"):
        near, exact = (deficit(name, agent, 100_000) for agent in (AGENT, "max-weight"))
        timing.report(f"deficit on {name}, over exact", near / exact, 1.02, f"{near:.3f}, {exact:.3f}", at_most=True)


def random_systems(seeds=1):
    for family, (sizes, _) in FAMILIES.items():
        ratios, coarse = [], []
        for seed, n in enumerate(sizes * seeds):
            scenario, periods = drawn(family, n, 100 + seed), 8_000 if n <= 12 else 2_000
            exact, system = deficit(scenario, "max-weight", periods), scenario.system
            ratios.append(deficit(scenario, AGENT, periods) / exact)
            if isinstance(system, ResourceSystem):  # only here can the model for many users meet the exact answer
                solver = insertion_solver(system, by_work_ahead(system))
                coarse.append(deficit(scenario, Solving(AGENT, n, solver), periods) / exact)
        detail = f"mean {np.mean(ratios):.3f} of {' '.join(f'{ratio:.3f}' for ratio in ratios)}"
        if coarse:
            detail += f"; on the model for many users, mean {np.mean(coarse):.3f} and worst {max(coarse):.3f}"
        timing.report(f"worst deficit over exact: {family}", max(ratios), 1.02, detail, at_most=True)


def large_scenarios():
    """Each asks for 97% of what LDF gains on average when every user asks for too much."""
    yield "Cloud", ldfenv.load_scenario("Cloud")
    for n in (32, 300, 1000):
        kinds = {
            "one core": timing.one_core(n).system,
            "n/4 cores": timing.cluster(n, 1).system,
            "sparse links": links(np.random.default_rng(n), n, 4),
        }
        for kind, system in kinds.items():
            gained = ldfenv.evaluate(ldfenv.Scenario(system, [1.0] * n), "ldf", periods=500, seeds=1).achieved.value
            yield f"{n:,} users, {kind}", ldfenv.Scenario(system, 0.97 * gained)


def costs():
    for name, scenario in large_scenarios():
        start = time.perf_counter()
        agents = ldfenv.agents.make(AGENT, scenario), ldfenv.agents.LDF()
        built, periods = time.perf_counter() - start, max(2_000, 600_000 // scenario.n_users)
        runs = (partial(ldfenv.evaluate, scenario, agent, periods=periods, seeds=1, cpus=1) for agent in agents)
        ours, ldf = timing.race(*(lambda run=run: run().periods for run in runs), rounds=2)
        near, plain = (deficit(scenario, agent, periods // 2) for agent in agents)
        detail = f"{ours * 1e6:.1f} us; built in {built:.2f} s; deficit {near:.2f}, LDF's {plain:.2f}"
        timing.report(f"cost of a period over LDF's: {name}", ours / ldf, 10, detail, at_most=True)


if __name__ == "__main__":
    sections = {f.__name__: f for f in (built_in, random_systems, costs)}
    if unknown := set(sys.argv[1:]) - sections.keys():
        sys.exit(f"unknown section {unknown.pop()}; choose from {', '.join(sections)}")
    for name in sys.argv[1:] or sections:
        sections[name]()
