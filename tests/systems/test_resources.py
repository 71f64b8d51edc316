import itertools
import random
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ldfenv.scenarios.schema import ResourceDocument
from ldfenv.systems import Constant
from tests.builders import one_core
from tests.simpy_model import Period

ANY = {"distribution": "constant", "value": 1}


def generated(rng):
    resources = []
    for r in range(rng.choice([1, 1, 2, 3])):
        speeds = [rng.choice([1, 1, 2, 3]) for _ in range(rng.choice([1, 1, 2, 3, 5]))]
        resources.append(
            {
                "name": f"r{r}",
                "speeds": speeds,
                "preemptive": rng.random() < 0.6,
                "switch_cost": rng.choice([0, 0, 0.5, 1]),
            }
        )
    users, most = [], rng.choice([1, 3, 5])
    for u in range(rng.randint(1, 6)):
        payoff, names = rng.choice(["all", "sum"]), [f"t{k}" for k in range(rng.randint(1, most))]
        tasks = [
            {
                "name": name,
                "resource": rng.choice(resources)["name"],
                "workload": ANY,
                "after": [n for n in names[:k] if rng.random() < 0.5],
            }
            | ({"value": rng.choice([0.25, 1, 2])} if payoff == "sum" else {})
            for k, name in enumerate(names)
        ]
        rng.shuffle(tasks)
        users.append({"name": f"u{u}", "requirement": 0, "class": rng.choice("ab"), "payoff": payoff, "tasks": tasks})
    return {"period": rng.choice([3, 5, 8]), "resources": resources, "users": users}


def cases(seed, count):
    """Networks with whole-number workloads, which finish together and at the deadline, and with real ones."""
    rng = random.Random(seed)
    for _ in range(count):
        document = generated(rng)
        system = ResourceDocument.model_validate(document).build()
        whole = rng.random() < 0.7
        workloads = [rng.randint(0, 4) if whole else rng.uniform(0, 4) for _ in system.tasks]
        yield (
            document,
            system,
            np.array(workloads, float),
            np.array(rng.sample(range(system.n_users), system.n_users)),
        )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_the_allocator_agrees_with_simpy_on_generated_networks(seed):
    failed = []
    for document, system, workloads, priority in cases(seed, 1000):
        expected = Period(document, workloads.tolist(), priority.tolist(), Fraction)
        payoffs, failures = system.play(workloads[None], priority)
        assert (payoffs[0] / 1e9).tolist() == expected.payoffs, (document, workloads, priority)
        assert failures[0].tolist() == expected.failures
        failed += expected.failures
    assert 0.2 < np.mean(failed) < 0.8


def test_schedules_keep_the_rules():
    for _, system, workloads, priority in cases(9, 500):
        workloads += 0.5
        slices = [piece for piece in system.schedule(workloads, priority).slices if piece.end > piece.start]
        cores = [(r, speed) for r, resource in enumerate(system.resources) for speed in resource.core_speeds]
        own = {(u, task.name): [s for s in slices if (s.user, s.task) == (u, task.name)] for u, task in system.tasks}
        ends = {}
        for (key, pieces), work in zip(own.items(), workloads):
            done = sum((s.end - s.working) * cores[s.lane][1] for s in pieces)
            assert done <= work + 1e-6
            ends[key] = max(s.end for s in pieces) if done > work - 1e-6 else np.inf
        failures = [any(end == np.inf for (u, _), end in ends.items() if u == user) for user in range(system.n_users)]
        assert failures == system.play(workloads[None], priority)[1][0].tolist()
        times = sorted({0, system.period, *(time for s in slices for time in (s.start, s.end))})
        for now in [(a + b) / 2 for a, b in itertools.pairwise(times) if b - a > 1e-6]:
            running = [s for s in slices if s.start < now < s.end]
            assert len({s.lane for s in running}) == len({(s.user, s.task) for s in running}) == len(running)
            for (u, task), r in zip(system.tasks, system.task_resources):
                ready = all(ends[u, name] < now for name in task.after) and ends[u, task.name] > now
                if any((s.user, s.task) == (u, task.name) for s in running):
                    assert ready
                elif ready:
                    assert sum(cores[s.lane][0] == r for s in running) == len(system.resources[r].core_speeds)


@pytest.mark.parametrize(("period", "failed"), [(0.3, False), (0.2999999, True)])
def test_finishing_exactly_at_the_deadline_counts_whatever_the_rounding(period, failed):
    system = one_core([Constant(value=0.1), Constant(value=0.2)], period=period).system
    for allocator in (system.allocator(), system.event_allocator()):
        payoffs, failures = np.zeros(2), np.zeros(2, bool)
        allocator.allocate(np.array([0.1, 0.2]), np.arange(2), payoffs, failures)
        assert failures.tolist() == [False, failed]


def test_a_task_that_will_miss_still_uses_up_the_period():
    system = one_core([Constant(value=11), Constant(value=1)]).system
    assert system.play(np.array([[11.0, 1.0]]), np.arange(2))[1].tolist() == [[True, True]]


@given(st.integers(0, 10**6), st.sampled_from([2, 3, 8, 9, 16, 17, 80]), st.booleans())
def test_equal_cores_with_no_queue_of_events_give_what_the_queue_gives(seed, cores, whole):
    rng, n = np.random.default_rng(seed), 4 * cores
    system = one_core([Constant(value=1)] * n, cores=cores, speed=2.0).system
    workloads, priorities = rng.uniform(0, 12, (20, n)), rng.random((20, n)).argsort()
    workloads = workloads.round() if whole else workloads
    assert type(system.allocator()).__name__ == "ParallelAllocator"
    for work, priority, failed in zip(workloads, priorities, system.play(workloads, priorities)[1]):
        system.event_allocator().allocate(work, priority, np.empty(n), expected := np.empty(n, bool))
        assert failed.tolist() == expected.tolist()
