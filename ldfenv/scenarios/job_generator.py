"""Generated systems with jobs, version 0. A change to what any seed gives takes a new version.

A family draws who releases what and when, and what each user requires. `calibration.py` then finds how much work
such a system can just carry. The period is 1, and so is the speed of a core.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ldfenv.scenarios.dice import Dice, gamma_law, markov_law, rounded
from ldfenv.scenarios.scenario import Scenario
from ldfenv.systems import Constant, Exponential, Resource, ResourceSystem, System, User

MAX_JOB_USERS = 32
_STRICT = 0.98  # a user who requires this much must be able to meet it alone, with room to spare


class Draft(NamedTuple):
    """A user whose work is still to be sized. It is gamma, and keeps a core busy for a `share` of the time."""

    shape: float
    share: float  # relative to the other users'
    timing: dict[str, Any]  # keys of `User`


class Design(NamedTuple):
    users: list[Draft]
    preemptive: bool = True


def _share(dice: Dice, requirement: float) -> float:
    return dice.scaled(1, 2.2) * (0.5 if requirement >= _STRICT else 1)


def _loops(dice: Dice, requirements: Sequence[float], cores: int) -> Design:
    """Periodic, at rates up to twelve times apart. Most are due before their next release."""
    intervals = dice.choice([(2, 3, 4, 6, 8, 12), (3, 4, 5, 6, 10, 15), (4, 6, 8, 12, 16, 24), (2, 4, 8, 12, 16, 24)])
    known = dice.between(0, 1) < 0.25
    first, users = int(dice.between(0, len(intervals))), []
    for user, requirement in enumerate(requirements):
        interval = intervals[(first + 5 * user) % len(intervals)]
        deadline = max(round(interval * dice.choice([0.6, 0.75, 1, 1, 1.25])), 2)
        timing = {"interval": interval, "offset": int(dice.between(0, interval)), "deadline": deadline}
        shape = dice.choice([9, 12, 20] if requirement >= _STRICT else [4, 6, 9, 12])
        share = _share(dice, requirement) * min(deadline / interval, 1)
        users.append(Draft(shape, share, timing | {"known_work": known}))
    return Design(users)


def _frames(dice: Dice, requirements: Sequence[float], cores: int) -> Design:
    """Frames of known size at one or two rates, each user over a channel of its own whose speed rises and falls."""
    intervals = dice.choice([(8,), (12,), (16,), (8, 16), (11, 17)])
    due_after, users = dice.between(0.6, 0.95), []
    for requirement in requirements:
        interval, levels = dice.choice(intervals), dice.choice([3, 4, 5])
        worst = dice.between(0.5, 0.8) if requirement >= _STRICT else dice.between(0.15, 0.6)
        speeds = [Constant(value=rounded(1.4 * speed)) for speed in np.linspace(1, worst, levels).tolist()]
        timing: dict[str, Any] = {
            "interval": interval,
            "offset": round(dice.between(0, interval), 1),
            "known_work": True,
        }
        timing |= {"deadline": round(due_after * interval), "speed": markov_law(dice, speeds, dice.scaled(3, 40))}
        users.append(Draft(dice.choice([20, 50, 90]), _share(dice, requirement), timing))
    return Design(users)


def _requests(dice: Dice, requirements: Sequence[float], cores: int) -> Design:
    """Requests at random, whose rate is several times greater in a burst."""
    known, preemptive = dice.between(0, 1) < 0.65, dice.between(0, 1) < 0.5
    usual_gap, users = dice.scaled(1.5, 2.5) * len(requirements) / cores, []
    for requirement in requirements:
        gap, burst = usual_gap * dice.scaled(0.6, 1.6), dice.scaled(2.5, 6)
        gaps = [Exponential(mean=rounded(1.4 * gap)), Exponential(mean=rounded(1.4 * gap / burst))]
        share = _share(dice, requirement)
        size = share * gap * cores / len(requirements) / 1.4  # about the periods that a request will need
        deadline = max(round(size * (dice.scaled(10, 18) if requirement >= _STRICT else dice.scaled(4, 10))), 4)
        timing = {"interval": markov_law(dice, gaps, dice.scaled(5, 20)), "deadline": deadline, "known_work": known}
        timing |= {"late": "shed" if known else "drop"}
        shape = dice.choice([4, 8] if requirement >= _STRICT else [2, 4, 8])
        users.append(Draft(shape, share, timing))
    return Design(users, preemptive)


_DESIGNS: dict[str, Callable[[Dice, Sequence[float], int], Design]] = {
    "loops": _loops,
    "frames": _frames,
    "requests": _requests,
}
JOB_FAMILIES = tuple(_DESIGNS)  # which `generated-jobs:SEED` takes in turn


def job_family_of(seed: int) -> str:
    return JOB_FAMILIES[seed % len(JOB_FAMILIES)]


@lru_cache(maxsize=64)
def generate_with_jobs(seed: int, users: int | None) -> Scenario:
    from ldfenv.scenarios.calibration import at_the_limit  # which loads the planner

    dice, family = Dice(seed), job_family_of(seed)
    drawn = int(dice.scaled(3, 17))
    n = users or drawn
    cores = max(n // 4, 2) if n >= 6 and dice.between(0, 1) < 0.5 else 1
    wishes = _wishes(dice, n)
    design = _DESIGNS[family](dice, wishes, cores)
    system, requirements = at_the_limit(lambda busy: _system(design, cores, busy), np.array(wishes), dice.stream)
    name = f"generated-jobs:{seed}" if users is None else f"generated-jobs:{seed},{users}"
    return Scenario(system, requirements, name, f"Generated with jobs, version 0: {family}")


def _wishes(dice: Dice, n: int) -> list[float]:
    """The users' requirements: about a quarter of them strict, and the rest such that some jobs must be given up."""
    strict = dice.choice([(0.95, 0.98), (0.98, 0.99), (0.99, 0.999), (0.999,)])
    lenient = dice.choice([(0.7, 0.75, 0.8), (0.75, 0.8, 0.85, 0.9), (0.85, 0.9, 0.95)])
    places = dice.array(n).argsort(kind="stable").tolist()
    return [dice.choice(strict if place < max(n // 4, 1) else lenient) for place in places]


def _system(design: Design, cores: int, busy: float) -> System:
    """With so much work that, if all were done at a speed of 1, the cores would be `busy` that share of the time."""
    total, users = math.fsum(draft.share for draft in design.users), []
    for number, draft in enumerate(design.users):
        interval = draft.timing["interval"]
        mean_gap = rounded(getattr(interval, "expectation", interval))
        workload = gamma_law(draft.shape, busy * cores * mean_gap * draft.share / total)
        users.append(User(name=f"user {number}", workload=workload, **draft.timing))
    return ResourceSystem(1, users, [Resource(cores=cores, preemptive=design.preemptive)])
