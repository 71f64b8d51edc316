"""What runs may miss where jobs queue: bursts and silences in their arrivals, and one rare job that holds up many."""

import numpy as np

from ldfenv.analysis.slow.bursts import BURSTS, PASSES, rows_of_trace, steps_of_chain
from ldfenv.analysis.slow.change import SlowChange
from ldfenv.systems import Markov, Samples, System
from ldfenv.systems.base import once_per_system
from ldfenv.systems.jobs.releases import for_kernels
from ldfenv.systems.workloads.atoms import Atoms, relative_variance, rounded_down
from ldfenv.systems.workloads.laws import Law

_KNOCK_ON = 4  # times its own length, for which a hold-up may make jobs fail


@once_per_system
def slowest_arrivals(system: System, allowed_failure_rate: float, seeds: int) -> SlowChange:
    """As for bursts of work, but a silence that is rare among the gaps may still take much of the time."""
    found = [SlowChange()]
    if jobs := system.jobs:
        for flow, releases in zip(jobs.flows, jobs.releases):
            if releases.gaps is not None:
                in_each, in_all = _gaps_needed(releases.gaps, allowed_failure_rate)
                periods = max(in_each, in_all / seeds) * releases.mean_gap / jobs.period
                cause = (
                    f'the bursts and silences in the arrivals of user "{flow.name}" take {periods:,.0f} periods to show'
                )
                found.append(SlowChange(periods, cause))
    return max(found)


def _gaps_needed(law: Law, allowed: float) -> tuple[float, float]:
    """Those that each run needs, and that all runs need together."""
    in_each, in_all = BURSTS * clumping(law, ignored=allowed), 0.0
    if isinstance(law, Samples) and law.remembers:  # one burst of a log may hold all its failures
        in_each, in_all = max(in_each, rows_of_trace(law.values, allowed)[0]), PASSES * len(law.values)
    elif isinstance(law, Markov):
        steps, in_all = steps_of_chain(law, allowed)
        in_each = max(in_each, steps)
        for share, state in zip(law.stationary, law.states):
            if share and share * state.expectation > allowed * law.expectation:
                in_all = max(in_all, steps / share)
    return in_each, in_all


def clumping(gaps: Law, ignored: float = 1e-3) -> float:
    """About how many jobs come at a time: the variance of a gap over its squared mean, which is 1 for Poisson's.

    The longest gaps are cut short, as far as they take only the `ignored` share of all time.
    """
    values, masses = rounded_down(gaps)
    time_so_far = (values * masses).cumsum()
    longest = values[min(int(np.searchsorted(time_so_far, (1 - ignored) * time_so_far[-1])), len(values) - 1)]
    return relative_variance(np.minimum(values, longest), masses)


@once_per_system
def slowest_holdups(system: System, allowed_failure_rate: float, seeds: int) -> SlowChange:
    """A very long job, or a very long jitter, fails the jobs behind it. So it counts by its time, however rare."""
    found = [SlowChange()]
    if not (jobs := system.jobs) or not jobs.are_queued:
        return found[0]
    shortest_deadline = jobs.deadlines.min() / jobs.period
    for user, (flow, releases) in enumerate(zip(jobs.flows, jobs.releases)):
        speed = jobs.resources[flow.resource].core_speeds[0] * (
            flow.timing.speed.expectation if flow.timing.speed else 1
        )
        works, chances = rounded_down(for_kernels(flow.workload))
        times = works / max(speed, 1e-30)
        kinds = {"jobs": Atoms(times if flow.timing.late_jobs_stay else times.clip(max=jobs.deadlines[user]), chances)}
        if releases.jitter is not None:
            kinds["jitters"] = rounded_down(releases.jitter)
        for kind, (times, chances) in kinds.items():
            lengths, rates = times[::-1] / jobs.period, chances[::-1] * jobs.rates[user]  # from the longest
            matters = (_KNOCK_ON * (lengths * rates).cumsum() > allowed_failure_rate) & (lengths > shortest_deadline)
            if matters.any():
                rarest = int(matters.argmax())
                periods = float(BURSTS * max(lengths[rarest], 1 / (rates[: rarest + 1].sum() * seeds)))
                cause = f'the longest {kind} of user "{flow.name}" hold up many others'
                found.append(SlowChange(periods, f"{cause}, and take {periods:,.0f} periods to show"))
    return max(found)
