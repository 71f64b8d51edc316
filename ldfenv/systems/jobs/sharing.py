"""Which of a system's laws may share a chain, or the rows of a trace, where there are jobs."""

from collections import Counter
from collections.abc import Sequence

from ldfenv.support.errors import InputError
from ldfenv.systems.jobs.clock import Clock
from ldfenv.systems.jobs.draws import goes_with
from ldfenv.systems.parts import Timing
from ldfenv.systems.workloads.laws import Law
from ldfenv.systems.workloads.markov import Markov


def check_what_is_shared(
    names: Sequence[str], workloads: Sequence[Law], timings: Sequence[Timing], clock: Clock
) -> None:
    """A chain or a trace moves a step for each job, so those who share one must have their jobs together."""
    _check_releases(names, workloads, timings)
    of_speeds = {timing.speed.group for timing in timings if timing.speed is not None}
    firsts: dict[object, int] = {}
    for user, (name, work, timing) in enumerate(zip(names, workloads, timings)):
        if work.group is None or (timing.arrivals is not None and goes_with(timing.arrivals, work)):
            continue
        who = f'user "{name}", workload: it shares {_what(work)} with'
        if work.group in of_speeds:
            raise InputError(f"{who} a speed, but work is drawn once a job, and a speed once a period")
        first = firsts.setdefault(work.group, user)
        in_step = all(times[user] == times[first] for times in (clock.intervals, clock.offsets))
        certain = all(each.probability == 1 and not each.is_irregular for each in (timing, timings[first]))
        if first != user and not (in_step and certain):
            raise InputError(
                f'{who} user "{names[first]}", so both need the same interval and offset, and a probability of 1. The '
                "interval must be a number, with no jitter."
            )


def _check_releases(names: Sequence[str], workloads: Sequence[Law], timings: Sequence[Timing]) -> None:
    others = (law for timing in timings for law in (timing.interval, timing.jitter, timing.speed))
    sharers = Counter(law.group for law in (*workloads, *others) if isinstance(law, Law) and law.group)
    for name, work, timing in zip(names, workloads, timings):
        if timing.jitter is not None and timing.jitter.group and sharers[timing.jitter.group] > 1:
            raise InputError(f'user "{name}", jitter: it cannot share {_what(timing.jitter)} with another law')
        if isinstance(gaps := timing.interval, Law) and gaps.group:
            with_own_work = gaps.group == work.group and (gaps.remembers or isinstance(gaps, Markov))
            if sharers[gaps.group] > 1 + with_own_work:
                raise InputError(
                    f'user "{name}", interval: its gaps can share only a chain, or rows in recorded order, and only '
                    "with its own workload"
                )


def _what(law: Law) -> str:
    return "a chain" if isinstance(law, Markov) else "its rows"
