"""Mirrored actions for jobs, whose effects outlast a period: both are played on, on the same workloads.

The run itself follows the policy, with no exploration. So do the two branches after their first period, and both are
shown the mean of their deficits. Their jobs therefore soon fall into step again, and only the deficits stay apart.
"""

from typing import NamedTuple

import numpy as np

from ldfenv.agents.networks.job_corrections import JobCorrected, JobCorrectedRule, JobCorrector, correct_keys
from ldfenv.agents.networks.job_inputs import CAN_RUN, JOB_INPUTS
from ldfenv.learning.corrections.mirrored import LongRun, Side, copy_into
from ldfenv.scenarios import Scenario
from ldfenv.simulator.dynamics import Simulator, play_period
from ldfenv.simulator.options import Options
from ldfenv.simulator.state import carried_at, sight_in, since_failure_at
from ldfenv.support.arrays import TICKS, BoolArray, FloatArray, Stream
from ldfenv.support.compiling.jit import compiled_if, helper, kernel
from ldfenv.systems.jobs.endings import count_of, ending_at, is_booked
from ldfenv.systems.streams import agent_stream, normal, uniform

_SAME = 1e-9  # work that was done in another order differs by rounding


class Branching(NamedTuple):
    """Branches end when their jobs are in step, or after `lookahead` periods.

    If they `count_repeats`, they must also agree in whose last job failed. Only this `share` of the periods branch.
    """

    lookahead: int
    count_repeats: bool
    share: float = 1.0


class Forks(NamedTuple):
    """A row for each period whose two actions made a difference."""

    periods: np.ndarray
    corrections: np.ndarray  # (forks, users)
    noises: np.ndarray  # (forks, users): standard normals, added on the first side and taken off on the second
    after: np.ndarray  # (forks, 2, users, inputs + 2): what each side sees in the end
    costs: np.ndarray  # (forks, 2, 2): each side's sums of total deficit and of repeats on the way


class JobExperience(NamedTuple):
    """Period `t` goes from `seen[t]` to `seen[t + 1]`."""

    seen: np.ndarray  # (periods + 1, users, inputs + 2)
    cleared: BoolArray  # (periods, users): whether the deficit was cut off at 0
    forks: Forks
    spread: float  # of the noises


class BranchedRun(LongRun):
    def __init__(self, scenario: Scenario, branching: Branching, seed: int) -> None:
        options = Options(scenario, observation="jobs")
        super().__init__(options, options.start(None), seed)
        self._branching = branching
        simulator = options.simulator()
        self._simulator = simulator._replace(ledger=simulator.ledger._replace(level=0.0, drift=0.0, repeat=1.0))

    def play(self, agent: JobCorrectedRule, periods: int, spread: float, seed: int) -> JobExperience:
        """`spread` is the standard deviation of the noise in the logarithm of an index."""
        n = self._system.n_users
        view = n, len(JOB_INPUTS) + 2
        corrections, noises = np.empty((2, periods, n), np.float32)
        after = np.empty((periods, 2, *view), np.float32)
        forks = Forks(np.empty(periods, np.int64), corrections, noises, after, np.empty((periods, 2, 2)))
        seen, cleared = np.empty((periods + 1, *view), np.float32), np.empty((periods, n), np.bool_)
        out = JobExperience(seen, cleared, forks, spread)
        count = compiled_if(self._system.is_compiled, _play)(
            self._simulator,
            agent.rule(n),
            self._feed.take(periods),
            self._branching,
            agent_stream(seed),
            Side.of(self._state, n),
            (Side.of(self._state.copy(), n), Side.of(self._state.copy(), n)),
            out,
        )
        return out._replace(forks=Forks(*(array[:count] for array in forks)))


@kernel
def _look(corrector: JobCorrector, side: Side, seen: np.ndarray) -> bool:
    """Correct the keys for this side's state, and record what was read. Returns whether the network had a say."""
    has_say = correct_keys(corrector, side.state, side.priority, True)
    n, inputs = corrector.reader.inputs.shape
    for user in range(n):
        for k in range(inputs):
            seen[user, k] = corrector.reader.inputs[user, k]
        seen[user, inputs] = side.state[user] / (TICKS * corrector.network.unit[user])
        seen[user, inputs + 1] = side.state[since_failure_at(n, user)]
    return has_say


@kernel
def _step(simulator: Simulator, side: Side, workloads: FloatArray, row: int) -> float:
    """Play a period in the side's priority, and return its repeats."""
    now, then = workloads[row], workloads[row + 1]
    return -play_period(simulator, side.state, now, then, side.priority, side.payoffs, side.failures)


@helper
def _step_the_run(simulator: Simulator, run: Side, workloads: FloatArray, row: int, cleared: BoolArray) -> None:
    untruncated = run.keys
    for user in range(len(cleared)):
        untruncated[user] = run.state[user]
    _step(simulator, run, workloads, row)
    endings = run.state[carried_at(run.state, simulator.carried) :]
    for number in range(count_of(endings)):
        ending = ending_at(endings, number)
        untruncated[ending.user] += simulator.ledger.requirements[ending.user] * is_booked(ending)
    for user in range(len(cleared)):
        cleared[user] = run.state[user] > untruncated[user] - run.payoffs[user]


@helper
def _are_in_step(first: Side, second: Side, count_repeats: bool) -> bool:
    n, apart = len(first.priority), False
    for user in range(n * count_repeats):
        since = since_failure_at(n, user)
        apart |= (first.state[since] == 0) != (second.state[since] == 0)
    ours, theirs = sight_in(first.state, n), sight_in(second.state, n)
    for i in range(len(ours)):
        apart |= abs(ours[i] - theirs[i]) > _SAME * abs(ours[i])
    return not apart


@helper
def _explore(
    rule: JobCorrected, usual: FloatArray, sides: tuple[Side, Side], spread: float, coins: Stream, noises: np.ndarray
) -> bool:
    """Give each side its first priority, from the `usual` keys and opposite noises. Returns whether they differ."""
    keys, differ = rule.corrector.by_index.keys, False
    for user in range(len(keys)):
        noises[user] = normal(coins) if rule.corrector.reader.inputs[user, CAN_RUN] else 0.0
    for which in range(2):
        for user in range(len(keys)):
            keys[user] = usual[user] + (1 - 2 * which) * spread * noises[user]
        rule.ranker.arrange(sides[which].priority)
    for place in range(len(keys)):
        differ |= sides[0].priority[place] != sides[1].priority[place]
    return differ


@helper
def _decide_on_mean_deficits(rule: JobCorrected, sides: tuple[Side, Side]) -> None:
    first, second = sides
    for user in range(len(first.keys)):
        first.keys[user], second.keys[user] = first.state[user], second.state[user]
        first.state[user] = second.state[user] = (first.keys[user] + second.keys[user]) / 2
    for side in sides:
        correct_keys(rule.corrector, side.state, side.priority, False)
        rule.ranker.arrange(side.priority)
        copy_into(side.keys, side.state)


@kernel
def _play_branches(
    simulator: Simulator,
    rule: JobCorrected,
    start: FloatArray,
    sides: tuple[Side, Side],
    workloads: FloatArray,
    count_repeats: bool,
    costs: FloatArray,
) -> bool:
    """At most for the periods of these workloads. Returns whether the sides' costs differ."""
    for which in range(2):
        copy_into(start, sides[which].state)
        costs[which, 0] = costs[which, 1] = 0.0
    differ = False
    for row in range(len(workloads) - 1):
        if row:
            _decide_on_mean_deficits(rule, sides)
        for which in range(2):
            costs[which, 1] += _step(simulator, sides[which], workloads, row)
        for user in range(len(sides[0].keys)):
            costs[0, 0] += sides[0].state[user] / TICKS
            costs[1, 0] += sides[1].state[user] / TICKS
            differ |= sides[0].state[user] != sides[1].state[user]
        if _are_in_step(sides[0], sides[1], count_repeats):
            break
    return differ or costs[0, 1] != costs[1, 1]


@kernel
def _play(
    simulator: Simulator,
    rule: JobCorrected,
    workloads: FloatArray,
    branching: Branching,
    coins: Stream,
    run: Side,
    sides: tuple[Side, Side],
    out: JobExperience,
) -> int:
    """Returns the number of forks."""
    corrector, forks, count = rule.corrector, out.forks, 0
    periods = len(out.cleared)
    for row in range(periods):
        has_say = _look(corrector, run, out.seen[row])
        copy_into(corrector.by_index.keys, run.keys)
        rule.ranker.arrange(run.priority)
        branches = has_say and uniform(coins) <= branching.share
        if branches and _explore(rule, run.keys, sides, out.spread, coins, forks.noises[count]):
            forks.periods[count] = row
            for user in range(len(run.keys)):
                forks.corrections[count, user] = corrector.corrections[user]
            ahead = workloads[row : row + branching.lookahead + 1]
            if _play_branches(simulator, rule, run.state, sides, ahead, branching.count_repeats, forks.costs[count]):
                for which in range(2):
                    _look(corrector, sides[which], forks.after[count, which])
                count += 1
        _step_the_run(simulator, run, workloads, row, out.cleared[row])
    _look(corrector, run, out.seen[periods])
    return count
