"""Further checks of speed, with requests and queues. `speed.py` runs them as its section "queues"."""

from timing import evaluating, faster, race, report  # first, since it keeps NumPy to one core

# isort: split
import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import simpy

import ldfenv
from ldfenv.systems import Exponential, ResourceSystem, User
from ldfenv.systems.streams import workload_stream
from ldfenv.systems.workloads.sampler import Sampler
from tests.jobs.references import simpy_model

LOGGED = """
[[users]]
name = "chat"
requirement = 0.9
deadline = 1
arrivals = { file = "log.csv", column = "time", unit = "s" }
workload = { distribution = "trace", file = "log.csv", column = "tokens", order = "recorded", scale = 5e-5 }
"""


def streams_of_serving(count=20_000):
    """Each user's keys, with its gaps and its work drawn beforehand, which spares SimPy that time."""
    scenario, streams = ldfenv.load_scenario("Serving"), []
    for number, (user, asked) in enumerate(zip(scenario.system.users, scenario.requirements.tolist())):
        sampler = Sampler([user.interval, user.workload])
        gaps, works = sampler.draw(sampler.start(workload_stream(number))[0], count).T
        seconds = (works / scenario.system.resources[0].speed).tolist()
        streams.append({"gaps": gaps.tolist(), "works": seconds, "deadline": user.deadline, "requirement": asked})
    return streams


def by_period_in_simpy(streams, periods=10_000):
    """The tests' model, which does what ours does. Returns the number of jobs."""
    users = [stream | {"late": "shed", "queue": 256} for stream in streams]
    system = {"period": 0.01, "resources": [{"speeds": [1], "preemptive": False}], "users": users}
    works = [iter(stream["works"]) for stream in streams]

    def by_deadline(period, deficits, queues):
        dues = [next((job.due for job in queue if job.core is None), np.inf) for queue in queues]
        return sorted(range(len(users)), key=dues.__getitem__)

    history = simpy_model(system, periods, by_deadline, lambda user: next(works[user]), lambda period, user: 1)
    return sum(len(events) for events, _ in history)


def lean_in_simpy(streams, seconds=1_000):
    """The least that SimPy needs for this one rule: no periods, no deficits, and no statistics but a count."""
    env, ended = simpy.Environment(), []
    core = simpy.PriorityResource(env)

    def job(due, work):
        with core.request(priority=due) as turn:
            yield turn
            if env.now + work <= due:
                yield env.timeout(work)
        ended.append(env.now <= due)

    def releases(stream):
        for gap, work in zip(stream["gaps"], stream["works"]):
            yield env.timeout(gap)
            env.process(job(env.now + stream["deadline"], work))

    for stream in streams:
        env.process(releases(stream))
    env.run(seconds)
    return len(ended)


def log_of(rows, folder):
    rng = np.random.default_rng(0)
    times = np.datetime64("2024-01-01", "us") + (1e5 * rng.exponential(size=rows).cumsum()).astype("m8[us]")
    lines = (f"{time},{tokens}\n" for time, tokens in zip(times.astype(str), rng.integers(10, 3_000, rows)))
    folder.mkdir()
    (folder / "log.csv").write_text("time,tokens\n" + "".join(lines))
    (folder / "logged.toml").write_text(LOGGED)
    return lambda: evaluating(folder / "logged.toml", "edf", 1_000)()


def full_queue(length, late):
    """At twice what the core can do, so that the queue is full, or as long as its deadline lets it be."""
    keys = {"late": late, "queue": length, "deadline": 0.45 * length, "known_work": True}
    user = User(name="u", interval=Exponential(rate=2), workload=Exponential(mean=1), **keys)
    return lambda: evaluating(ldfenv.Scenario(ResourceSystem(1, [user]), [0.1]), "edf", 300_000)()


def peak_memory(run):
    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def tenfold(what, large, small):
    longer, shorter = race(large, small, rounds=3)
    report(f"{what}: time", longer / shorter, 12, "", at_most=True)
    more, less = peak_memory(large), peak_memory(small)
    report(f"{what}: memory", more / less, 12, f"{more / 1e6:.0f} MB against {less / 1e6:.0f} MB", at_most=True)


def queues():
    warnings.simplefilter("ignore")  # of traces that wrap, and of queues that are full
    streams, periods = streams_of_serving(), evaluating("Serving", "edf", 500_000)
    jobs_a_period = ldfenv.load_scenario("Serving").system.jobs.rates.sum()
    for name, model in (("the tests' SimPy model", by_period_in_simpy), ("a lean one", lean_in_simpy)):
        faster(
            f"a job of Serving under edf, against {name}",
            lambda: periods() * jobs_a_period,
            partial(model, streams),
            100,
        )
    with tempfile.TemporaryDirectory() as folder:
        tenfold("a log of a million rows", log_of(10**6, Path(folder, "long")), log_of(10**5, Path(folder, "short")))
    for late in ("keep", "shed"):
        tenfold(f"a full queue of 65,000 under {late}", full_queue(65_000, late), full_queue(6_500, late))
