"""Run the tutorial's three services for real, on one core against the clock, beside what the simulator predicts.

python docs/tutorial/serve.py ldf rule.json calm.json

A machine's speed drifts, so this goes in rounds. Each measures a trace, predicts from that trace alone, and then serves
under each agent in turn. Run it while the machine is otherwise idle.
"""

import argparse
import gc
import itertools
import os
import time
import warnings
from collections import defaultdict
from pathlib import Path

import numpy as np
from measure import services

import ldfenv
from ldfenv.metrics.statistics import estimate
from ldfenv.systems import Resource, ResourceSystem, Samples, User

REQUIREMENTS = {"compress": 0.85, "parse": 0.72, "search": 0.85}
FIRST, ROWS = 600, 600  # the pieces of input that tuning never saw; a run serves each once
WAYS = {"": False, ", on fixed ticks": True}


def now():
    return time.perf_counter_ns() / 1000


def wait_until(deadline):
    while now() < deadline:  # sleeping is too coarse for a millisecond
        pass


def measured(jobs, period):
    """Microseconds by the clock, a row a period.

    Jobs are a few percent slower in a changing order and after a pause, so they are measured as they will be served.
    The scheduler's own time counts with each period's first job.
    """
    trace, scheduler = np.zeros((ROWS, len(jobs))), ldfenv.Scheduler(list(REQUIREMENTS.values()), "random")
    for row in range(ROWS):
        start = now()
        deadline = start + period
        for user in scheduler.priority().tolist():
            jobs[user](row)
            trace[row, user] = now() - start
            start = now()
        scheduler.report([1] * len(jobs))
        wait_until(deadline)
    return trace


def described(trace, period, *, fixed_ticks=False):
    """The columns keep in step, since a slow spell of the machine meets all three services.

    On fixed ticks, a job that overruns keeps the core until it is done, at the cost of the next period.
    """
    laws = [Samples(values=column, order="recorded", rows="together") for column in trace.T]
    late = "finish" if fixed_ticks else "drop"
    users = [User(name=name, workload=law, late=late) for name, law in zip(REQUIREMENTS, laws)]
    system = ResourceSystem(period, users, [Resource(preemptive=not fixed_ticks)])
    return ldfenv.Scenario(system, list(REQUIREMENTS.values()), "this machine")


def serve(scheduler, jobs, rows, period, usual_work, *, fixed_ticks):
    """Serve these rows of the input, one a period, and return the failures.

    A job cannot be stopped. If one overruns, the next period starts when it ends, or on `fixed_ticks` is the shorter.
    There the scheduler is told the time that each service had within the period, as it is in a simulation of late jobs.
    """
    failures = []
    work = list(usual_work)  # for a job that did not run, the service's last one is the best guess
    deadline = end = now()
    last_user = 0
    for row in rows:
        deadline = (deadline if fixed_ticks else max(deadline, now())) + period
        payoffs, served = [0] * len(jobs), [0.0] * len(jobs)
        served[last_user] = max(min(end, deadline) - (deadline - period), 0.0)  # what its last job overran
        for user in scheduler.priority().tolist():
            if (start := now()) >= deadline:
                break
            jobs[user](row)
            end = now()
            payoffs[user], work[user] = int(end <= deadline), end - start
            served[user] += min(end, deadline) - start
            last_user = user
        scheduler.report(payoffs, served if fixed_ticks else work)
        failures.append([not payoff for payoff in payoffs])
        wait_until(deadline)
    return np.array(failures)


def job_of(function, pieces):
    chosen = list(itertools.islice(pieces, FIRST, FIRST + ROWS))
    return lambda row: function(chosen[row])


def rounds(names, count):
    """For each agent and way, a row for each round: the services' failure rates, and the repeats a period."""
    jobs = [job_of(*service) for service in services().values()]
    first = np.mean([measured(jobs, period=0) for _ in range(10)], axis=0)
    tutorials = np.loadtxt(Path(__file__).with_name("jobs.csv"), delimiter=",", skiprows=1)[FIRST : FIRST + ROWS]
    period = round(1000 * first.mean() / tutorials.mean())  # so that the core is as busy as in the tutorial
    agents = {name: ldfenv.agents.make(name, described(first, period), transfer=True) for name in names}
    found, busy, stretch = defaultdict(list), [], defaultdict(list)
    for number in range(count):
        gc.collect()
        trace = measured(jobs, period)
        busy.append(trace.sum(axis=1).mean() / period)
        scenario = described(trace, period)
        for (way, fixed_ticks), (name, agent) in itertools.product(WAYS.items(), agents.items()):
            predicted = ldfenv.evaluate(described(trace, period, fixed_ticks=fixed_ticks), agent, periods=ROWS, cpus=1)
            found[name, f"predicted{way}"].append([*predicted.failure_rate.value, predicted.repeat_failures.value])
        rng = np.random.default_rng(number)
        rows = np.roll(range(ROWS), rng.integers(ROWS)).tolist()
        for way, fixed_ticks in WAYS.items():
            for name in rng.permutation(names).tolist():
                scheduler = ldfenv.Scheduler(scenario, agents[name])
                start = now()
                failed = serve(scheduler, jobs, rows, period, trace.mean(axis=0), fixed_ticks=fixed_ticks)
                stretch[way].append((now() - start) / (ROWS * period) - 1)
                found[name, f"real{way}"].append([*failed.mean(axis=0), (failed[1:] & failed[:-1]).sum() / ROWS])
    print(f"A period is {period} microseconds. By round, the traces fill {min(busy):.0%} to {max(busy):.0%} of it.")
    print(f"Without fixed ticks, overruns make a run {np.mean(stretch['']):.0%} longer.\n")
    return {key: np.array(rows) for key, rows in found.items()}


def with_margin(by_round):
    mean = estimate(by_round)
    return f"{mean:.3f} ± {mean.high - mean.value:.3f}"


def show(found, names):
    print(f"| Agent | | {' | '.join(REQUIREMENTS)} | Repeat failures a period |\n" + "|---" * 6 + "|")
    rows = [f"{kind}{way}" for way in WAYS for kind in ("predicted", "real")]
    for name, way in itertools.product(names, rows):
        *rates, repeats = found[name, way].T
        cells = [
            f"`{name}`" if way == "predicted" else "",
            way,
            *(f"{x.mean():.3f}" for x in rates),
            with_margin(repeats),
        ]
        print(f"| {' | '.join(cells)} |")
    for way in rows:
        errors = np.array([found[name, way] - found[name, way.replace("real", "predicted")] for name in names])[
            ..., :-1
        ]
        print(f"\n{way}: the greatest error in a failure rate is {np.abs(errors.mean(axis=1)).max():.3f}", end="")
        print(f", and in the median round {np.median(np.abs(errors).max(axis=(0, 2))):.3f}. By repeats:")
        ranked = sorted(names, key=lambda name: found[name, way][:, -1].mean())
        for better, worse in itertools.pairwise(ranked):
            print(
                f"  {worse} has {with_margin(found[worse, way][:, -1] - found[better, way][:, -1])} more than {better}"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("agents", nargs="+")
    parser.add_argument("--rounds", type=int, default=60, help="each takes about five seconds")
    asked = parser.parse_args()
    warnings.filterwarnings("ignore", ".*(another system|wraps round)")  # the rules were tuned on another trace
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
    gc.disable()  # a collection takes many periods, so they are kept between rounds
    show(rounds(asked.agents, asked.rounds), asked.agents)
