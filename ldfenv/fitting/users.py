"""One user's keys, from its jobs in a log."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ldfenv.fitting.bursts import IN_BURSTS, is_evener_than_chance, law_of_series
from ldfenv.fitting.evidence import FittedLaw, with_evidence
from ldfenv.fitting.logs import UserLog
from ldfenv.fitting.measurements import Measurements
from ldfenv.fitting.plain import rounded
from ldfenv.fitting.rhythms import Rhythm, clock_step, rhythm_of
from ldfenv.fitting.speeds import SEEN_APART, law_of_speeds
from ldfenv.support.arrays import FloatArray
from ldfenv.support.display.text import counted
from ldfenv.support.errors import InputError, LimitError
from ldfenv.systems.jobs.room import MAX_QUEUE, MAX_WAITING

_FEWEST_JOBS, _ENOUGH_JOBS = 3, 200
_ENOUGH_FAILURES = 10  # that a user's requirement should allow among its logged jobs
_NEGLIGIBLE = 0.005  # jitter, as a share of the interval or the deadline
_MOST_SPEEDS = 20_000_000  # of a user


class FittedUser(NamedTuple):
    """`keys` are those of a `User`, and `releases` says how its jobs come.

    `doubts` are reasons not to trust the fit, and `limits` what the log cannot show.
    """

    name: str
    jobs: int
    stopped: int
    releases: str
    keys: dict[str, Any]
    laws: list[FittedLaw]
    doubts: list[str]
    limits: list[str]


def deadline_in(log: UserLog) -> float:
    deadlines = log.deadlines[~np.isnan(log.deadlines)]
    if not len(deadlines):
        raise InputError("the log has no deadline for it. Give one with the option deadline, or name its column.")
    if np.ptp(deadlines) <= 1e-3 * deadlines.max():
        return rounded(float(np.median(deadlines)), 9)
    if len(deadlines) == len(log.releases) and np.ptp(deadlines - log.releases) < np.ptp(deadlines) / 2:
        raise InputError("its deadlines grow with its releases, but each must be the time after the release")
    raise InputError(
        f"its deadlines range from {deadlines.min():g} to {deadlines.max():g}, and a user has only one. Give it with "
        "the option deadline, or log each kind of job as a user of its own."
    )


def fit_user(name: str, log: UserLog, deadline: float, requirement: float, span: float) -> FittedUser:
    """Its `offset` counts from the start of the log, which is `span` long."""
    if len(log.releases) < _FEWEST_JOBS or log.releases[0] == log.releases[-1]:
        raise InputError(
            f"it takes {_FEWEST_JOBS} jobs at different times to fit a user; it has {len(log.releases)}. Remove them."
        )
    if not len(log.work.exact):
        raise InputError("none of its jobs finished, so the log does not show how much work any needs")
    work = with_evidence("work", log.work, law_of_series)
    keys: dict[str, Any] = {"deadline": deadline, "workload": work.choice.law}
    laws, doubts = [work], _doubts_about_the_count(log, requirement, span)
    if not work.choice.law.remembers and is_evener_than_chance(log.work):
        doubts.append("its large and small jobs take turns, which the fit does not keep, so it may fail more")
    step = clock_step(log.releases)
    if (rhythm := rhythm_of(log.releases)) is None:
        between = Measurements.whole(np.diff(log.releases))
        laws.append(gaps := with_evidence("gaps", between, law_of_series))
        keys["interval"] = law = gaps.choice.law
        manner = IN_BURSTS if IN_BURSTS in gaps.choice.name else "in a pattern" if law.remembers else "at random"
        releases = f"{manner}, {law.expectation:.4g} apart"
        doubts += _doubts_about_gaps(between, gaps, step, deadline)
    else:
        keys |= {"interval": rhythm.interval, "offset": rhythm.first, "probability": rhythm.probability}
        rounding = 1.05 * step if step < min(rhythm.interval, deadline) / 4 else 0.0
        if np.quantile(rhythm.delays, 0.999) > max(_NEGLIGIBLE * min(rhythm.interval, deadline), rounding):
            laws.append(jitter := with_evidence("jitter", Measurements.whole(rhythm.delays), law_of_series))
            keys["jitter"] = jitter.choice.law
        if (waiting := math.ceil(deadline / rhythm.interval)) > MAX_WAITING:  # which a scenario must ask for
            keys["queue"] = MAX_QUEUE if "jitter" in keys else min(waiting + 1, MAX_QUEUE)
        releases = _in_words(rhythm, "jitter" in keys)
        if rhythm.pauses:
            doubts.append(f"its releases have {counted(rhythm.pauses, 'long pause')}, which the fit leaves out")
    doubts += [doubt for law in laws for doubt in law.doubts()]
    return FittedUser(name, len(log.releases), int(log.stopped.sum()), releases, keys, laws, doubts, _limits(log))


def with_speed(user: FittedUser, times: FloatArray, speeds: FloatArray, period: float) -> FittedUser:
    """Each speed holds from its time until the next. They are read off at even steps, of a period or more."""
    periods_apart = float(np.median(np.diff(times))) / period if len(times) > 1 else 1.0
    step = period if periods_apart < SEEN_APART else period * periods_apart
    if (steps := math.floor((times[-1] - times[0]) / step + 1.5)) > _MOST_SPEEDS:
        raise LimitError(f"its speeds cover {steps:,} steps of {step:g}; the limit is {_MOST_SPEEDS:,}")
    speeds = speeds[times.searchsorted(times[0] + step * (np.arange(steps) + 1e-6), side="right") - 1]
    law = with_evidence("speed", Measurements.whole(speeds), partial(law_of_speeds, periods_apart=periods_apart))
    limits = user.limits
    if periods_apart >= SEEN_APART and np.ptp(speeds):
        limits = [
            *limits,
            f"the speed was logged every {periods_apart:.3g} periods, so how it moves in between is a guess",
        ]
    keys = user.keys | {"speed": law.choice.law}
    return user._replace(keys=keys, laws=[*user.laws, law], doubts=user.doubts + law.doubts(), limits=limits)


def _in_words(rhythm: Rhythm, has_jitter: bool) -> str:
    words = f"every {rhythm.interval:.12g}"
    if has_jitter:
        words += f", with jitter of up to {rhythm.delays.max():.3g}"
    if rhythm.probability < 1:
        words += f", with a probability of {rhythm.probability:g}"
    return words


def _doubts_about_the_count(log: UserLog, requirement: float, span: float) -> list[str]:
    doubts, jobs, whole = [], len(log.releases), len(log.work.exact)
    if whole < _ENOUGH_JOBS:
        doubts.append(f"too few jobs: the work of only {whole} is known, and a fit needs a few hundred")
    elif requirement < 1 and jobs < (needed := round(_ENOUGH_FAILURES / (1 - requirement))):
        doubts.append(
            f"too few jobs for a requirement of {requirement:g}: it turns on cases too rare for {jobs:,} jobs to "
            f"show. Log at least {needed:,}"
        )
    gaps = np.diff(log.releases)
    if (absent := span - gaps.sum()) > max(0.2 * span, 4 * gaps.max()):
        doubts.append(f"it has no jobs in {absent / span:.0%} of the log, at its ends, but the fit has it always there")
    if log.work.unseen > max(1 - requirement, 0.02):
        doubts.append(f"{log.work.unseen:.0%} of its jobs need more than any was given, so their work is a guess")
    return doubts


def _doubts_about_gaps(gaps: Measurements, law: FittedLaw, step: float, deadline: float) -> list[str]:
    doubts = []
    if step > deadline / 5 and (ties := np.mean(gaps.values == 0)) > 0.05:
        doubts.append(
            f"its releases are whole multiples of {step:g}, and {ties:.0%} share an instant. If the log rounded "
            "them, the fit has bursts that the service has not"
        )
    if len(gaps) >= _ENOUGH_JOBS and (share := gaps.greatest / gaps.values.sum()) > 0.15:
        doubts.append(f"one gap takes {share:.0%} of its time. If that was an outage, fit the rows before or after it")
    if not law.choice.law.remembers and is_evener_than_chance(gaps):
        doubts.append("its long and short gaps take turns, which the fit does not keep, so it may fail more")
    return doubts


def _limits(log: UserLog) -> list[str]:
    limits = []
    if (never_ran := 1 - (len(log.work.exact) + len(log.work.bounds)) / len(log.work)) > 0.02:
        limits.append(f"{never_ran:.0%} of the jobs show no work at all, and are taken to be like the others")
    if not log.work.unseen:
        return limits
    return [
        *limits,
        f"no job was given more than {log.work.greatest:.4g}, and about {100 * log.work.unseen:.2g}% need more. The "
        "log does not show how much, which matters if deadlines grow or late jobs run on",
    ]
