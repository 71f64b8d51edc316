"""The traits of users who have jobs: those of `traits.py`, with payoffs counted by the job, and more on timing."""

from typing import NamedTuple

import numpy as np

from ldfenv.scenarios.scenario import Scenario
from ldfenv.scenarios.traits import Traits, describe, traits_from
from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, IntArray
from ldfenv.support.compiling.jit import kernel
from ldfenv.systems import System, Uniform
from ldfenv.systems.base import once_per_system
from ldfenv.systems.jobs.queues import queues_in
from ldfenv.systems.jobs.server import JobServer
from ldfenv.systems.streams import analysis_stream
from ldfenv.systems.workloads.laws import Law
from ldfenv.systems.workloads.sampler import Sampler

_JOBS_EACH = 400  # that the simulations aim to see of the slowest user
_MOST_CELLS = 4_000_000  # periods times users squared, over all of them
_FEWEST_PERIODS, _DRAWS = 200, 4_000
_STREAM = 5


class TimingTraits(NamedTuple):
    """Each has an entry for each user. Times are in periods."""

    interval: FloatArray  # the log of the mean gap between its jobs
    deadline: FloatArray  # the log
    need: FloatArray  # the log of the time that its mean job takes, at its mean speed
    known_work: FloatArray  # 1 if the scheduler is told a job's work
    irregularity: FloatArray  # its gaps' standard deviation over their mean
    fading: FloatArray  # the same of its speed
    preemptive: FloatArray  # 1 if its jobs can be interrupted


def trait_names(system: System) -> tuple[str, ...]:
    return Traits._fields + (TimingTraits._fields if system.jobs else ())


def trait_rows(scenario: Scenario) -> FloatArray:
    """Of any scenario: a row for each of the `trait_names`, and a column for each user."""
    if not scenario.system.jobs:
        return np.array(describe(scenario)[0])
    measured, timing = _measured(scenario.system)
    return np.array([*traits_from(scenario, measured)[0], *timing])


@once_per_system
def _measured(system: System) -> tuple[FloatArray, FloatArray]:
    assert system.jobs is not None
    jobs, rows, timing = system.jobs, [], []
    for user, flow in enumerate(jobs.flows):
        work, spread, memory = _moments(flow.workload)
        speed, fading, _ = _moments(flow.timing.varying_speed) if flow.timing.varying_speed else (1.0, 0.0, 0.0)
        resource = jobs.resources[flow.resource]
        need = work / (speed * resource.core_speeds[0] * jobs.period)
        rows.append([np.log(need), spread, memory])
        gaps = jobs.releases[user].gaps
        times = np.log([1 / jobs.rates[user], jobs.deadlines[user] / jobs.period, need])
        timing.append([*times, flow.timing.known_work, _moments(gaps)[1] if gaps else 0, fading, resource.preemptive])
    return np.vstack([_payoffs(system), np.transpose(rows)]), np.transpose(timing).round(9)


def _moments(law: Law) -> tuple[float, float, float]:
    """The mean of a run of draws, their standard deviation over it, and the correlation from one to the next."""
    sampler = Sampler([law])
    run = np.minimum(sampler.draw(sampler.start(analysis_stream(_STREAM))[0], _DRAWS)[:, 0], 1e30)
    mean = run.mean() + 1e-30
    centred = run / mean - 1
    lagged = (centred[1:] * centred[:-1]).mean() / (centred.var() + 1e-18)
    return mean, min(centred.std(), 2), lagged * law.remembers


def _payoffs(system: System) -> FloatArray:
    """Rows: a job's greatest payoff; its mean when first, last and anywhere; and what going first costs the others."""
    assert system.jobs is not None
    jobs, n, stream = system.jobs, system.n_users, analysis_stream(_STREAM)
    periods = max(int(min(_JOBS_EACH / jobs.rates.min(), _MOST_CELLS / n**2)), _FEWEST_PERIODS)
    workloads = system.sampler.draw(system.sampler.start(stream)[0], periods)
    priorities = Sampler([Uniform(low=0, high=1)]).draw(stream, periods * n).reshape(periods, n).argsort(axis=1)

    def played(chosen: IntArray) -> tuple[FloatArray, FloatArray]:
        gained, ended = np.zeros(n), np.zeros(n)
        scratch = np.zeros(n), np.zeros(n, np.bool_)
        _play(jobs.server(), workloads, chosen, jobs.carried_at_start(), *scratch, gained, ended)
        return gained / TICKS, np.maximum(ended, 1)

    found = np.zeros((5, n))
    found[0], found[3] = [flow.value or 1.0 for flow in jobs.flows], np.divide(*played(priorities))
    for user in range(n):
        others, own = priorities[priorities != user].reshape(periods, -1), np.full((periods, 1), user)
        (ahead, ended), (behind, _) = (played(np.hstack(pair)) for pair in ((own, others), (others, own)))
        harm = np.delete(behind - ahead, user).sum()
        found[[1, 2, 4], user] = np.array([ahead[user], min(behind[user], ahead[user]), max(harm, 0)]) / ended[user]
    return found


@kernel
def _play(
    server: JobServer,
    workloads: FloatArray,
    priorities: IntArray,
    carried: FloatArray,
    payoffs: FloatArray,
    failures: BoolArray,
    gained: FloatArray,
    ended: FloatArray,
) -> None:
    queues = queues_in(server.queues, carried)
    for row in range(len(priorities)):
        server.release(workloads[row], carried)
        server.serve(workloads[row], priorities[row], carried, payoffs, failures)
        for user in range(len(queues)):
            gained[user] += payoffs[user]
            ended[user] += queues[user]["ended"]
