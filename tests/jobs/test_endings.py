"""When jobs end, and how a waiting job keeps its own time."""

import numpy as np
import pytest

from ldfenv.systems.jobs.endings import DROPPED
from tests.jobs.builders import endings_of, env_of, scenario_of


def endings_in(scenario, priority, periods):
    """Each job's user, whether it failed, and its time from the start of the run."""
    env, jobs, found = env_of(scenario).unwrapped, scenario.system.jobs, []
    env.reset(seed=0)
    for period in range(periods):
        env.step(priority)
        start = period * jobs.period
        found += [(user, how == DROPPED, start + time * jobs.layout.quantum) for user, how, time, _ in endings_of(env)]
    return np.array(found)


@pytest.mark.parametrize("period", [0.25, 1, 8])
@pytest.mark.parametrize("preemptive", [True, False])
def test_a_job_ends_when_it_finishes_or_is_due_whatever_the_period(period, preemptive):
    """The second runs from 1.5 to 2.25, and the third is still running at its deadline of 3."""
    users = ({"interval": 8, "deadline": due, "workload": work} for due, work in ((2, 1.5), (4, 0.75), (3, 2)))
    found = endings_in(scenario_of(*users, period=period, preemptive=preemptive), [0, 1, 2], int(16 / period))
    first_cycle = np.array([(0, False, 1.5), (1, False, 2.25), (2, True, 3)])
    assert found == pytest.approx(np.vstack([first_cycle, first_cycle + np.array([0, 0, 8])]))


def test_jobs_that_wait_over_many_periods_are_each_dropped_at_their_own_deadline():
    scenario = scenario_of({"interval": 0.7, "offset": 0.2, "deadline": 5.3, "workload": 100})
    assert endings_in(scenario, [0], 40)[:, 2] == pytest.approx(np.arange(5.5, 40, 0.7))
