"""Run the tutorial's three services for real, on one core against the clock, beside what the simulator predicts.

python docs/tutorial/serve.py ldf rule.json calm.json

A machine's speed drifts, so this goes in rounds. In each, every agent serves in one way, a trace is measured, and the
agent serves in the other way. Both are predicted from that trace alone. Run it while the machine is
otherwise idle.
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
RECENT = 15  # traces, by which the period is scaled to the machine's speed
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
    tutorials = np.loadtxt(Path(__file__).with_name("jobs.csv"), delimiter=",", skiprows=1)[FIRST : FIRST + ROWS]
    traces = [measured(jobs, period=1000) for _ in range(RECENT)]
    agents = {name: ldfenv.agents.make(name, described(traces[0], 1000), transfer=True) for name in names}
    found, stretch, rng = defaultdict(list), [], np.random.default_rng(0)

    def served(name, way, period):
        scheduler = ldfenv.Scheduler(described(traces[-1], period), agents[name])
        rows, start = np.roll(range(ROWS), rng.integers(ROWS)).tolist(), now()
        failed = serve(scheduler, jobs, rows, period, traces[-1].mean(axis=0), fixed_ticks=WAYS[way])
        if not WAYS[way]:
            stretch.append((now() - start) / (ROWS * period) - 1)
        found[name, f"real{way}"].append([*failed.mean(axis=0), (failed[1:] & failed[:-1]).sum() / ROWS])

    for _, name in itertools.product(range(count), names):
        gc.collect()
        period = 1000 * np.mean(traces[-RECENT:]) / tutorials.mean()  # so that the core is as busy as in the tutorial
        before, after = rng.permutation(list(WAYS)).tolist()
        served(name, before, period)
        traces.append(measured(jobs, period))
        served(name, after, period)
        for way, fixed_ticks in WAYS.items():
            scenario = described(traces[-1], period, fixed_ticks=fixed_ticks)
            predicted = ldfenv.evaluate(scenario, agents[name], periods=ROWS, cpus=1)
            found[name, f"predicted{way}"].append([*predicted.failure_rate.value, predicted.repeat_failures.value])
    works = np.sum(np.mean(traces, axis=1), axis=1)
    print(f"The same work took from {works.min():.0f} to {works.max():.0f} microseconds a period.")
    print(f"Without fixed ticks, overruns make a run {np.mean(stretch):.0%} longer.\n")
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
        if way.startswith("real"):
            errors = np.hstack(
                [(found[name, way] - found[name, way.replace("real", "predicted")])[:, :-1] for name in names]
            )
            worst = errors[:, np.abs(errors.mean(axis=0)).argmax()]
            print(f"\n{way}: the greatest error in a failure rate is {with_margin(worst)}", end="")
            print(f", and in the median round {np.median(np.abs(errors).max(axis=1)):.3f}.")
        print(f"\n{way}, by repeats:")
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
