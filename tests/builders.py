"""Small systems that several tests share."""

import subprocess
import sys
from pathlib import Path

import numpy as np

from ldfenv import BUILT_IN, Scenario
from ldfenv.systems import (
    Constant,
    Discrete,
    FunctionSystem,
    Gamma,
    LinkSystem,
    Markov,
    Resource,
    ResourceSystem,
    TableSystem,
    User,
)

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *sorted((ROOT / "docs").rglob("*.md")), *ROOT.glob("*/README.md")]
WITHOUT_JOBS = [name for name in BUILT_IN if name not in ("Offsets", "Control", "XR", "Serving")]


def one_core(laws, requirements=None, period=10, classes=None, **resource):
    users = [User(name=f"u{i}", workload=law, class_name=classes and classes[i]) for i, law in enumerate(laws)]
    system = ResourceSystem(period, users, [Resource(**resource)])
    return Scenario(system, [0.5] * len(laws) if requirements is None else requirements)


def random_one_core(seed, n):
    rng = np.random.default_rng(seed)
    shapes, means = rng.choice([1, 4, 30], n), rng.uniform(8, 22, n) / n
    laws = [
        Gamma(shape=float(k), scale=float(m / k))
        if rng.random() < 0.7
        else Discrete(values=rng.integers(1, 7, 2).tolist())
        for k, m in zip(shapes, means)
    ]
    return one_core(laws, rng.uniform(0.2, 0.9, n))


def relisted(scenario, order):
    system = scenario.system
    if isinstance(system, LinkSystem):
        pairs = [(system.names[i], system.names[j]) for i, others in enumerate(system.neighbours) for j in others]
        system = LinkSystem(system.success[order], pairs, names=[system.names[i] for i in order])
    else:
        system = ResourceSystem(system.period, [system.users[i] for i in order], system.resources)
    return Scenario(system, scenario.requirements[order])


def on_off(load, stay=0.9):
    """Two channels that are on or off in bursts. Only the first in priority can finish, and only if it is on."""
    law = Markov(transitions=[[stay, 1 - stay], [1 - stay, stay]], states=[Constant(value=1), Constant(value=2)])
    return one_core([law, law], [load / 4] * 2, period=1)


def two_users():
    """The paper's section 5: the first in priority gains 1, and the other nothing."""
    return Scenario(TableSystem({(0, 1): [(1, [1, 0])], (1, 0): [(1, [0, 1])]}), [0.1, 0.5])


def ring():
    return Scenario(LinkSystem([1] * 6, [(i, (i + 1) % 6) for i in range(6)]), [0.45] * 6)


def by_place(priority, rng):
    payoffs = np.zeros(3)
    payoffs[priority] = rng.random(3) < [0.9, 0.6, 0.3]
    return payoffs


def own_function():
    return Scenario(FunctionSystem(by_place, 3), [0.5, 0.5, 0.5])


def python(*arguments, **options):
    """Run a fresh interpreter, and return what it printed."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)], capture_output=True, text=True, timeout=400, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
