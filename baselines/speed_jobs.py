"""Further checks of speed, with jobs. `speed.py` runs them as its section "jobs"."""

from timing import evaluating, race, report  # first, since it keeps NumPy to one core

# isort: split
import numpy as np

import ldfenv
from ldfenv.systems import Gamma, LinkSystem, Resource, ResourceSystem, Timing, User
from tests.jobs.references import simpy_model


def control_in_simpy(periods=2_000):
    scenario, rng = ldfenv.load_scenario("Control"), np.random.default_rng(0)
    users = scenario.system.users
    keys = [dict(zip(("interval", "offset", "deadline"), user.times(1))) for user in users]
    system = {
        "period": 1,
        "resources": [{"speeds": [1], "preemptive": True}],
        "users": [own | {"requirement": asked} for own, asked in zip(keys, scenario.requirements.tolist())],
    }

    def by_deadline(period, deficits, queues):
        return sorted(range(len(users)), key=lambda user: queues[user][0].due if queues[user] else np.inf)

    def work(user):
        return rng.gamma(users[user].workload.shape, users[user].workload.scale)

    return len(simpy_model(system, periods, by_deadline, work, lambda period, user: 1))


def loops(users, cores, known_work=False):
    """Loops at five rates, which bring a tenth more work than the cores can do."""
    made = []
    for number in range(users):
        interval = (2, 3, 4, 6, 12)[number % 5]
        law = Gamma(shape=3, scale=1.1 * interval * cores / users / 3)
        offset = number // 5 % interval
        made.append(User(name=f"u{number}", interval=interval, offset=offset, known_work=known_work, workload=law))
    return ldfenv.Scenario(ResourceSystem(1, made, [Resource(cores=cores)]), [0.7] * users)


def ring(links):
    """Each conflicts with the two on either side."""
    conflicts = [(link, (link + step) % links) for link in range(links) for step in (1, 2)]
    timing = [Timing(interval=3 + link % 3, offset=link % 4) for link in range(links)]
    return ldfenv.Scenario(LinkSystem([0.7] * links, conflicts, timing=timing), [0.7] * links)


def report_cost(what, dearer, cheaper, target):
    after, before = race(dearer, cheaper, rounds=5)
    report(what, after / before, target, f"{after * 1e9:,.0f} ns against {before * 1e9:,.0f} ns", at_most=True)


def policies():
    for name in ("Control", "XR"):
        ppo, planner = (evaluating(name, agent, 50_000) for agent in ("ppo", "tuned-max-weight"))
        report_cost(f"ppo over the tuned planner on {name}", ppo, planner, 10)


def jobs():
    control = evaluating("Control", "edf", 300_000)
    report_cost(
        "a period of Control under edf, over Packing under LDF", control, evaluating("Packing", "ldf", 600_000), 3
    )
    policies()
    for users in (6, 32, 300):
        for kind, scenario in {
            "one core": loops(users, 1),
            "known work": loops(users, 1, known_work=True),
            "several cores": loops(users, users // 3),
            "links": ring(users),
        }.items():
            planner, edf = (evaluating(scenario, agent, 400_000 // users) for agent in ("max-weight", "edf"))
            report_cost(f"the planner over edf: {users} users, {kind}", planner, edf, 10)
    for agent in ("edf", "max-weight"):
        for few, many in ((1, 1), (10, 100)):
            large, small = evaluating(loops(300, many), agent, 2_000), evaluating(loops(30, few), agent, 20_000)
            report_cost(f"{agent}: 300 users on {many} cores, over 30 on {few}", large, small, 20)
