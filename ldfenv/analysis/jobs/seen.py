"""The greatest multiple of the requirements that a rule was seen to meet, which bounds the load from above.

The rule weighs users by how far each lags behind the rest. Whatever is gained is asked for again, in proportion to
the requirements, so the lags keep their total and the rule is always at its limit.
"""

import math
from typing import NamedTuple

import numpy as np

from ldfenv.analysis.jobs.ranking import UNTUNED_PLAN, JobTerms, Ranker, ranker, typical_terms
from ldfenv.analysis.slow.backlogs import filling_backlog
from ldfenv.analysis.slow.change import SlowChange
from ldfenv.analysis.slow.guard import unseen_changes
from ldfenv.analysis.theory.capacity import STANDARD_ERRORS
from ldfenv.analysis.theory.ceilings import full_payoffs
from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, IntArray
from ldfenv.support.compiling.jit import kernel
from ldfenv.support.cores import spread
from ldfenv.systems import System
from ldfenv.systems.jobs.queues import queues_in
from ldfenv.systems.jobs.server import JobServer
from ldfenv.systems.jobs.sights import FIGURES, show_jobs
from ldfenv.systems.streams import analysis_stream

_LAG = 30  # of a user on average, in jobs
_RUN_COST = 1.5e6  # users and releases, summed over a run's periods
_FEWEST_PERIODS, _FEWEST_JOBS = 500, 1_000
_MOST_STRETCHED = 10  # times its usual length, to outlast a slow change
_RUNS = 8
_COUNTED = 0.75  # of a run, after a warm-up
_BLOCK = 1 << 12
_FIRST_STREAM = 100  # apart from those of the expected payoffs


class _Run(NamedTuple):
    carried: FloatArray
    sight: FloatArray
    lags: FloatArray  # in ticks
    total_lag: float
    shares: FloatArray  # of what is asked for again
    priority: IntArray
    payoffs: FloatArray
    failures: BoolArray
    gained: FloatArray
    ended: FloatArray


def seen_load(system: System, q: FloatArray) -> tuple[float, float]:
    """The load at which the best of a few rules ran on fresh workloads, and that with a margin for sampling noise.

    The second is infinite if the system changes too slowly for the runs to see.
    """
    jobs, asking = system.jobs, q > 0
    assert jobs is not None
    periods, unseen = run_length(system, q)

    def play(terms: JobTerms, run: int) -> tuple[FloatArray, IntArray]:
        achieved, ended = _achieved(system, q, terms, run, periods)
        return achieved[asking] / q[asking], ended

    rules = _rules(system)
    best = rules[int(np.argmax(list(spread(lambda terms: play(terms, 0)[0].min(), rules))))]
    runs, ended = map(np.array, zip(*spread(lambda run: play(best, run), range(1, 1 + _RUNS))))
    too_short = unseen or filling_backlog(system, ended, periods)
    mean = runs.mean(axis=0)
    # Runs with few jobs may all agree by luck, so the error is also a share of one job.
    counts = np.maximum(_RUNS * jobs.expected_in(int(_COUNTED * periods))[asking], 1)
    error = runs.std(axis=0, ddof=1) / math.sqrt(_RUNS) + mean / counts
    # No run could prove a requirement of 1, so as in a verdict, it counts as met if no job failed.
    error[(q >= full_payoffs(system))[asking] & (mean >= 1) & (counts >= _FEWEST_JOBS)] = 0
    return _load_at(mean), math.inf if too_short else _load_at(mean - STANDARD_ERRORS * error)


def run_length(system: System, q: FloatArray) -> tuple[int, SlowChange | None]:
    """The periods of each run, and what even the longest that we can afford would not see."""
    assert system.jobs is not None
    usual = max(int(_RUN_COST / (system.n_users + system.jobs.clock.usual_releases.sum() / 2)), _FEWEST_PERIODS)
    unseen = unseen_changes(system, q, periods=int(_COUNTED * usual), warmup=0, seeds=_RUNS)
    if not unseen:
        return usual, None
    needed = math.ceil(unseen[0].periods / _COUNTED)
    return (needed, None) if needed <= _MOST_STRETCHED * usual else (usual, unseen[0])


def _load_at(shares_met: FloatArray) -> float:
    return float(1 / shares_met.min()) if shares_met.min() > 0 else math.inf


def _rules(system: System) -> list[JobTerms]:
    """The untuned planner, and a few of the kind that tuning finds."""
    typical = typical_terms(system, plans=True)
    strict = typical._replace(plan_bonus=UNTUNED_PLAN.plan_bonus, deadline_power=UNTUNED_PLAN.deadline_power)
    return [UNTUNED_PLAN, strict, *(typical._replace(price=typical.price * factor) for factor in (0, 0.5, 1, 1.5))]


def _achieved(system: System, q: FloatArray, terms: JobTerms, number: int, periods: int) -> tuple[FloatArray, IntArray]:
    """Each user's mean payoff a job in the run with this number, and its jobs in each quarter but the warm-up."""
    jobs, n = system.jobs, system.n_users
    assert jobs is not None
    lags = _LAG * TICKS * np.array([flow.value for flow in jobs.flows]) * (q > 0)
    run = _Run(
        carried=jobs.carried_at_start(),
        sight=np.zeros(n * len(FIGURES)),
        lags=lags,
        total_lag=lags.sum(),
        shares=q * jobs.rates / (q @ jobs.rates),
        priority=np.arange(n),
        payoffs=np.zeros(n),
        failures=np.zeros(n, np.bool_),
        gained=np.zeros(n),
        ended=np.zeros(n),
    )
    server, rule = jobs.server(), ranker(system, terms, plans=True)
    stream = system.sampler.start(analysis_stream(_FIRST_STREAM + number))[0]
    counted = int(_COUNTED * periods)
    gained, ended = np.zeros((4, n)), np.zeros((4, n), np.int64)
    for quarter, length in enumerate([periods - counted, *np.diff(np.arange(4) * counted // 3).tolist()]):
        run.gained[:] = run.ended[:] = 0
        for done in range(0, length, _BLOCK):
            _play_at_the_limit(server, rule, run, system.sampler.draw(stream, min(_BLOCK, length - done)))
        gained[quarter], ended[quarter] = run.gained, run.ended
    return gained[1:].sum(axis=0) / TICKS / np.maximum(ended[1:].sum(axis=0), 1), ended[1:]


@kernel
def _play_at_the_limit(server: JobServer, rule: Ranker, run: _Run, workloads: FloatArray) -> None:
    queues = queues_in(server.queues, run.carried)
    for row in range(len(workloads)):
        server.release(workloads[row], run.carried)
        show_jobs(server.queues, run.carried, run.sight)
        rule.rank(run.lags, run.sight, run.priority)
        server.serve(workloads[row], run.priority, run.carried, run.payoffs, run.failures)
        paid_off = run.total_lag
        for user in range(len(run.lags)):
            run.gained[user] += run.payoffs[user]
            run.ended[user] += queues[user]["ended"]
            run.lags[user] = max(run.lags[user] - run.payoffs[user], 0.0)
            paid_off -= run.lags[user]
        for user in range(len(run.lags)):
            run.lags[user] += paid_off * run.shares[user]
