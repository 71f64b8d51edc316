"""Generated scenarios, version 0. A change to what any seed gives takes a new version.

Every number comes from our own streams and is rounded, so a seed gives the same scenario on every machine.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ldfenv.aliases import keep_old_names
from ldfenv.scenarios.dice import Dice, gamma_law, markov_law, rounded
from ldfenv.scenarios.job_generator import MAX_JOB_USERS, generate_with_jobs
from ldfenv.scenarios.scenario import Scenario
from ldfenv.support import sightings
from ldfenv.support.arrays import TICKS, FloatArray
from ldfenv.support.errors import whole_number
from ldfenv.systems import Gamma, Geometric, LinkSystem, Resource, ResourceSystem, System, User

MAX_GENERATED_USERS = 1_024
_PERIOD = 10
_TRIAL = 4_096  # periods that show what the users can be promised


def _means(dice: Dice, n: int, capacity: float) -> list[float]:
    """Mean workloads that add up to somewhat more than can be served, but of which each fits by itself."""
    spread = dice.scaled(1.3, 8)
    sizes = [dice.scaled(1, spread) for _ in range(n)]
    scale = capacity * dice.scaled(1.05, 2.1) / math.fsum(sizes)
    return [min(size * scale, 0.8 * _PERIOD) for size in sizes]


def _gammas(dice: Dice, means: Sequence[float]) -> list[Gamma]:
    shapes = dice.choice([(1, 2, 4), (2, 4, 10), (1, 4, 12, 30), (30, 100)])
    return [gamma_law(dice.choice(shapes), mean) for mean in means]


def _resources(laws: Sequence[Any], period: float = _PERIOD, classes: Sequence[int] = (), **resource: Any) -> System:
    labels: list[Any] = [{"class": f"class {number}"} for number in classes] or [{}] * len(laws)
    users = [User(name=f"user {i}", workload=law, **labels[i]) for i, law in enumerate(laws)]
    return ResourceSystem(period, users, [Resource(**resource)])


def _slots(dice: Dice, tries: Sequence[float]) -> int:
    return max(round(math.fsum(tries) / dice.scaled(0.95, 1.6)), 2)


def _one_core(dice: Dice, n: int) -> System:
    if dice.between(0, 1) < 0.2:  # an access point
        chances = [round(dice.between(0.4, 0.95), 2) for _ in range(n)]
        return _resources([Geometric(success=p) for p in chances], _slots(dice, [1 / p for p in chances]))
    return _resources(_gammas(dice, _means(dice, n, _PERIOD)))


def _several_cores(dice: Dice, n: int) -> System:
    cores = max(round(n / dice.between(2.5, 5)), 2)
    return _resources(_gammas(dice, _means(dice, n, 0.8 * cores * _PERIOD)), cores=cores)


def _switch_costs(dice: Dice, n: int) -> System:
    count = min(dice.choice([2, 2, 3, 4]), max(n // 2, 2))
    cost, classes = dice.between(0.05, 0.25) * _PERIOD / (count - 1), [i % count for i in range(n)]
    means = _means(dice, n, _PERIOD - cost * (count - 1))
    laws = _gammas(dice, means)
    alike = dice.between(0, 1) < 0.5
    return _resources([laws[c] for c in classes] if alike else laws, classes=classes, switch_cost=rounded(cost))


def _links(dice: Dice, n: int) -> System:
    """A ring, with chords between links that lie near each other."""
    chance, reach = dice.between(0, 0.5), dice.choice([2, 3, 5])
    pairs = [(i, (i + step) % n, step) for i, step in itertools.product(range(n), range(1, min(reach, n // 2) + 1))]
    conflicts = [(i, j) for i, j, step in pairs if step == 1 or dice.between(0, 1) < chance]
    return LinkSystem([round(dice.between(0.5, 1), 2) for _ in range(n)], conflicts)


def _bursty(dice: Dice, n: int) -> System:
    burst = dice.scaled(4, 60)
    if dice.between(0, 1) < 0.35:  # fading channels
        ranges = (0.7, 0.98), (0.12, 0.5)
        laws = [
            markov_law(dice, [Geometric(success=round(dice.between(*ends), 2)) for ends in ranges], burst)
            for _ in range(n)
        ]
        return _resources(laws, _slots(dice, [law.expectation for law in laws]))
    laws = []
    for law in _gammas(dice, _means(dice, n, 0.85 * _PERIOD)):
        count, depth = dice.choice([2, 3, 4]), dice.scaled(1.2, 8)
        levels = [law.expectation * depth ** (state / (count - 1) - 0.4) for state in range(count)]
        laws.append(markov_law(dice, [gamma_law(min(law.shape, 12), level) for level in levels], burst))
    return _resources(laws)


FAMILIES: dict[str, Callable[[Dice, int], System]] = {
    "one core": _one_core,
    "several cores": _several_cores,
    "switch costs": _switch_costs,
    "links": _links,
    "bursty workloads": _bursty,
}
# Those that `generated:SEED` takes in turn. A new family must not join them, or nearly every seed would change.
FIRST_FAMILIES = ("one core", "several cores", "switch costs", "links", "bursty workloads")


def family_of(seed: int) -> str:
    return FIRST_FAMILIES[seed % len(FIRST_FAMILIES)]


def generate_scenario(seed: int, users: int | None = None, *, jobs: bool = False) -> Scenario:
    """The scenario `generated:SEED` or `generated-jobs:SEED`: a feasible system that is the same on every machine.

    Without jobs, the requirements are 90 to 97% of what one mixture of priorities was seen to give, less its sampling
    error. The families are:

    - one core, with gamma workloads from widely spread to nearly fixed, or an access point's retries;
    - several cores, one for every 2.5 to 5 users;
    - switch costs, with two to four classes on one core;
    - links, which are unreliable, on a ring with chords;
    - bursty workloads on one core, whose bursts or fades last 4 to 60 periods.

    With jobs, about a quarter of the users require 0.95 to 0.999, and the rest 0.7 to 0.95. From six users up, half the
    systems have several cores. The work is sized by bisection, until a planner is just seen to fail 8% less often than
    each user may. Where a longer run does not bear a requirement out, it is lowered. The families are:

    - loops, at fixed rates that are up to twelve times apart, whose work is unknown in three systems of four;
    - frames of known sizes, on channels that rise and fall by a Markov chain;
    - requests, which come 2.5 to 6 times as fast in a burst. Half the systems have no preemption, and known jobs are
      shed.

    Arguments:
        seed: Its remainder by 5 picks the family: one core, several cores, switch costs, links or bursty workloads.
        users: How many, from 2 to 1,024. By default the seed picks from 3 to 32.
        jobs: Gives a system with jobs, which takes about a second. The seed's remainder by 3 then picks loops, frames
            or requests. It may have 2 to 32 users, and by default has 3 to 16.

    Returns:
        A `Scenario`.

    Raises:
        InputError: If the seed or the number of users is out of range.
    """
    generate, most = (generate_with_jobs, MAX_JOB_USERS) if jobs else (_generate, MAX_GENERATED_USERS)
    count = None if users is None else whole_number("the number of generated users", users, 2, most)
    scenario = generate(whole_number("a generated scenario's seed", seed, 0, 2**128), count)
    sightings.report(sightings.SCENARIO_LOADED, scenario)
    return scenario


@lru_cache(maxsize=64)
def _generate(seed: int, users: int | None) -> Scenario:
    dice, family = Dice(seed), family_of(seed)
    drawn = int(dice.scaled(3, 33))
    system = FAMILIES[family](dice, users or drawn)
    name = f"generated:{seed}" if users is None else f"generated:{seed},{users}"
    return Scenario(system, _requirements(dice, system), name, f"Generated, version 0: {family}")


def _requirements(dice: Dice, system: System) -> FloatArray:
    """A little less than one mixture of sensible priorities was seen to give, so that some policy meets them."""
    n, classes = system.n_users, np.array(system.classes)
    share, favour = dice.between(0.9, 0.97), dice.between(0, 0.8) * dice.array(n)
    keys = dice.array(_TRIAL, n) - favour
    if isinstance(system, LinkSystem):  # every other link of the ring packs it more tightly than chance does
        keys += 0.7 * ((np.arange(n) + (dice.array(_TRIAL, 1) < 0.5)) % 2)
    elif len(system.class_names) < n:  # class by class, to switch no more than is needed
        keys += 2 * dice.array(_TRIAL, len(system.class_names)).argsort(axis=1, kind="stable")[:, classes]
    payoffs = system.play(system.sampler.resample(dice.stream, _TRIAL), keys.argsort(axis=1, kind="stable"))[0]
    seen = np.count_nonzero(payoffs >= TICKS, axis=0) / _TRIAL
    return np.maximum(np.floor(1000 * share * (seen - np.sqrt(seen * (1 - seen) / _TRIAL))), 0) / 1000


keep_old_names(__name__)
