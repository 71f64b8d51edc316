"""Sizing a generated system's work, so that a planner is just seen to meet its requirements.

What this finds is part of version 0 of the generator with jobs, so its rules and lengths must not change.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ldfenv.analysis.jobs.outlook import outlook_of
from ldfenv.analysis.jobs.ranking import JobTerms, Ranker, ranker
from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import kernel
from ldfenv.systems import System
from ldfenv.systems.jobs.queues import queues_in
from ldfenv.systems.jobs.server import JobServer
from ldfenv.systems.jobs.sights import FIGURES, show_jobs

_LEAST_BUSY, _MOST_BUSY, _HALVINGS = 0.15, 1.75, 6
_SHORT, _LONG = 300_000, 2_000_000  # periods times users: of a trial, and of the run that confirms its choice
_SPARE = 0.08  # of each allowance, beyond the failures that were seen and their noise
_STANDARD_ERRORS = 2
_STRAY_FAILURES = 4  # that a short trial forgives each user, since any deficit may be so great as it ends
_BACK_OFF, _MOST_BACK_OFFS = 0.97, 4
_PRICES = (0.3, 0.0)  # of time, in the planners that are tried. A price pays only where many jobs must be given up.
_BLOCK = 1 << 12


def at_the_limit(system_at: Callable[[float], System], wishes: FloatArray, stream: Stream) -> tuple[System, FloatArray]:
    """The busiest system that meets the `wishes` with a little to spare, and its requirements.

    A requirement is lower than its wish only where the last run did not bear that out.
    """
    allowances = (1 - wishes).round(6)
    periods = _LONG // len(wishes)
    first = system_at(1.0)
    assert first.jobs is not None
    aims = _rates_to_aim_at(allowances, first.jobs.expected_in(periods))

    low, high, prices = _LEAST_BUSY, _MOST_BUSY, list(_PRICES)
    for _ in range(_HALVINGS):
        system = system_at(middle := (low + high) / 2)
        for price in prices:
            rates, jobs = _failure_rates(system, aims, price, stream, _SHORT // len(wishes))
            if (rates <= np.maximum((aims + allowances) / 2, aims + _STRAY_FAILURES / jobs)).all():
                low, prices = middle, sorted(prices, key=lambda other: other != price)
                break
        else:
            high = middle

    for _ in range(1 + _MOST_BACK_OFFS):
        system = system_at(low)
        rates, jobs = _failure_rates(system, aims, prices[0], stream, periods)
        needed = (rates + _STANDARD_ERRORS / 2 * np.sqrt(rates / jobs)) / (1 - _SPARE)
        if (needed <= allowances).all():
            break
        low *= _BACK_OFF
    return system, np.where(needed <= allowances, wishes, np.maximum(np.floor(1000 * (1 - needed)), 0) / 1000)


def _rates_to_aim_at(allowances: FloatArray, jobs: FloatArray) -> FloatArray:
    """The failure rates that would still leave some of each allowance spare, given the noise of so many jobs."""
    noise = _STANDARD_ERRORS / np.sqrt(jobs)
    root = (np.sqrt(noise**2 + 4 * (1 - _SPARE) * allowances) - noise) / 2  # of rate + noise * sqrt(rate) = that
    return root**2


class _SizingRun(NamedTuple):
    carried: FloatArray
    sight: FloatArray
    requirements: FloatArray  # in ticks, as are the deficits
    deficits: FloatArray
    importance: FloatArray
    weights: FloatArray
    priority: IntArray
    payoffs: FloatArray
    failures: BoolArray
    gained: FloatArray
    ended: FloatArray


def _failure_rates(
    system: System, aims: FloatArray, price: float, stream: Stream, periods: int
) -> tuple[FloatArray, FloatArray]:
    """Each user's failure rate and number of jobs, under a planner whose deficits hold the rates to `aims`."""
    assert system.jobs is not None
    n = system.n_users
    terms = JobTerms(
        chance_power=2.0,
        need_power=-0.2,
        time_power=-0.7,
        speed_power=0.8,
        reversion=0.15,
        price=price / outlook_of(system).usual_need,
        plan_bonus=3.0,
        deadline_power=-1.0,
    )
    run = _SizingRun(
        carried=system.jobs.carried_at_start(),
        sight=np.zeros(n * len(FIGURES)),
        requirements=np.rint(TICKS * (1 - aims)),
        deficits=np.zeros(n),
        importance=np.sqrt(np.sqrt(aims.max() / aims)),  # a strict user's deficit is slow to show what it needs
        weights=np.zeros(n),
        priority=np.arange(n),
        payoffs=np.zeros(n),
        failures=np.zeros(n, np.bool_),
        gained=np.zeros(n),
        ended=np.zeros(n),
    )
    server, rule = system.jobs.server(), ranker(system, terms, plans=True)
    source = system.sampler.start(stream.copy())[0]  # every trial meets the same luck
    for length in (periods // 5, periods):  # a warm-up, and the run
        run.gained[:] = run.ended[:] = 0
        for done in range(0, length, _BLOCK):
            _play(server, rule, run, system.sampler.draw(source, min(_BLOCK, length - done)))
    jobs = np.maximum(run.ended, 1)
    return 1 - run.gained / TICKS / jobs, jobs


@kernel
def _play(server: JobServer, rule: Ranker, run: _SizingRun, workloads: FloatArray) -> None:
    queues = queues_in(server.queues, run.carried)
    for row in range(len(workloads)):
        server.release(workloads[row], run.carried)
        show_jobs(server.queues, run.carried, run.sight)
        for user in range(len(run.weights)):
            run.weights[user] = run.importance[user] * (run.deficits[user] + TICKS)
        rule.rank(run.weights, run.sight, run.priority)
        server.serve(workloads[row], run.priority, run.carried, run.payoffs, run.failures)
        for user in range(len(run.weights)):
            ended = queues[user]["ended"]
            run.gained[user] += run.payoffs[user]
            run.ended[user] += ended
            run.deficits[user] = max(run.deficits[user] + ended * run.requirements[user] - run.payoffs[user], 0.0)
