"""Mirrored actions for jobs, whose effects outlast a period: both are played on for a while, on the same workloads.

The run itself follows the policy, with no exploration. The two branches follow it too, after their first period.
"""

from typing import NamedTuple

import numpy as np

from ldfenv.agents.job_corrections import JobCorrected, JobCorrectedRule, JobCorrector, correct_keys
from ldfenv.agents.job_inputs import CAN_RUN, JOB_INPUTS
from ldfenv.envs.dynamics import Simulator, begin_period, play_period
from ldfenv.envs.feed import Feed
from ldfenv.envs.options import Options
from ldfenv.envs.state import restored_states, sight_in, since_failure_at
from ldfenv.learning.mirrored import Side, copy_into
from ldfenv.scenarios import Scenario
from ldfenv.support.arrays import TICKS, FloatArray, Stream
from ldfenv.support.jit import compiled_if, helper, kernel
from ldfenv.systems.streams import agent_stream, normal, workload_stream

_SAME = 1e-9  # work that was done in another order differs by rounding


class Forks(NamedTuple):
    """A row for each period whose two actions led apart. Costs are total deficit, and then repeats."""

    periods: np.ndarray
    corrections: np.ndarray  # (forks, users)
    noises: np.ndarray  # (forks, users): standard normals, added on the first side and taken off on the second
    after: np.ndarray  # (forks, 2, users, inputs + 2): what each side sees in the end
    costs: np.ndarray  # (forks, 2, 2): each side's sums on the way


class JobExperience(NamedTuple):
    """Period `t` goes from `seen[t]` to `seen[t + 1]`, at `costs[t]`."""

    seen: np.ndarray  # (periods + 1, users, inputs + 2)
    costs: np.ndarray
    forks: Forks


class BranchedRun:
    """One long run, which goes on from call to call. Branches last `lookahead` periods, or until they meet."""

    def __init__(self, scenario: Scenario, lookahead: int, seed: int) -> None:
        self._system = scenario.system
        self._lookahead = lookahead
        options = Options(scenario, observation="jobs")
        simulator = options.simulator()
        self._simulator = simulator._replace(ledger=simulator.ledger._replace(level=0.0, drift=0.0, repeat=1.0))
        self._feed = Feed(scenario.system, workload_stream(seed), varied=True)
        self._state = options.start(None)
        begin_period(self._simulator, self._state, self._feed.peek())

    def stored(self) -> dict[str, np.ndarray]:
        """All that it needs to resume."""
        return {"state": self._state, "stream": self._feed.stream}

    def restore(self, stored: dict[str, np.ndarray]) -> None:
        self._state = restored_states(stored["state"], self._state, self._system.n_users)
        self._feed.stream[:] = stored["stream"]

    def play(self, agent: JobCorrectedRule, periods: int, spread: float, seed: int) -> JobExperience:
        """`spread` is the standard deviation of the noise in the logarithm of an index."""
        n = self._system.n_users
        view = n, len(JOB_INPUTS) + 2
        corrections, noises = np.empty((2, periods, n), np.float32)
        after = np.empty((periods, 2, *view), np.float32)
        forks = Forks(np.empty(periods, np.int64), corrections, noises, after, np.empty((periods, 2, 2)))
        out = JobExperience(np.empty((periods + 1, *view), np.float32), np.empty((periods, 2)), forks)
        count = compiled_if(self._system.is_compiled, _play)(
            self._simulator,
            agent.rule(n),
            self._feed.take(periods),
            spread,
            self._lookahead,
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
def _step(
    simulator: Simulator, rule: JobCorrected, side: Side, workloads: FloatArray, row: int, costs: FloatArray
) -> None:
    """Play a period by the keys that the rule holds, and add to `costs`."""
    rule.ranker.arrange(side.priority)
    now, then = workloads[row], workloads[row + 1]
    costs[1] -= play_period(simulator, side.state, now, then, side.priority, side.payoffs, side.failures)
    for user in range(len(side.priority)):
        costs[0] += side.state[user] / TICKS


@helper
def _have_met(first: Side, second: Side) -> bool:
    """Whether the policy can no longer tell them apart."""
    n, apart = len(first.priority), False
    for user in range(n):
        since = since_failure_at(n, user)
        apart |= (first.state[user] != second.state[user]) | ((first.state[since] == 0) != (second.state[since] == 0))
    ours, theirs = sight_in(first.state, n), sight_in(second.state, n)
    for i in range(len(ours)):
        apart |= abs(ours[i] - theirs[i]) > _SAME * abs(ours[i])
    return not apart


@helper
def _start_branches(
    rule: JobCorrected, run: Side, sides: tuple[Side, Side], spread: float, coins: Stream, noises: np.ndarray
) -> bool:
    """Give each side its keys. Returns whether their priorities differ."""
    keys, differ = rule.corrector.index.keys, False
    for user in range(len(keys)):
        noises[user] = normal(coins) if rule.corrector.reader.inputs[user, CAN_RUN] else 0.0
        sides[0].keys[user] = run.keys[user] + spread * noises[user]
        sides[1].keys[user] = run.keys[user] - spread * noises[user]
    for side in sides:
        copy_into(side.keys, keys)
        rule.ranker.arrange(side.priority)
    for place in range(len(keys)):
        differ |= sides[0].priority[place] != sides[1].priority[place]
    return differ


@kernel
def _play_branches(
    simulator: Simulator,
    rule: JobCorrected,
    start: FloatArray,
    sides: tuple[Side, Side],
    workloads: FloatArray,
    costs: FloatArray,
) -> bool:
    """For the periods of these workloads. Returns whether the sides differ in their costs or in where they end."""
    for which in range(2):
        copy_into(start, sides[which].state)
        costs[which, 0] = costs[which, 1] = 0.0
    for row in range(len(workloads) - 1):
        for which in range(2):
            side = sides[which]
            if row == 0:
                copy_into(side.keys, rule.corrector.index.keys)
            else:
                correct_keys(rule.corrector, side.state, side.priority, False)
            _step(simulator, rule, side, workloads, row, costs[which])
        if _have_met(sides[0], sides[1]):
            return costs[0, 0] != costs[1, 0] or costs[0, 1] != costs[1, 1]
    return True


@kernel
def _play(
    simulator: Simulator,
    rule: JobCorrected,
    workloads: FloatArray,
    spread: float,
    lookahead: int,
    coins: Stream,
    run: Side,
    sides: tuple[Side, Side],
    out: JobExperience,
) -> int:
    """Returns the number of forks."""
    corrector, forks, count = rule.corrector, out.forks, 0
    periods = len(out.costs)
    for row in range(periods):
        has_say = _look(corrector, run, out.seen[row])
        copy_into(corrector.index.keys, run.keys)
        if has_say and _start_branches(rule, run, sides, spread, coins, forks.noises[count]):
            forks.periods[count] = row
            for user in range(len(run.keys)):
                forks.corrections[count, user] = corrector.corrections[user]
            ahead = workloads[row : row + lookahead + 1]
            if _play_branches(simulator, rule, run.state, sides, ahead, forks.costs[count]):
                for which in range(2):
                    _look(corrector, sides[which], forks.after[count, which])
                count += 1
        copy_into(run.keys, corrector.index.keys)
        out.costs[row, 0] = out.costs[row, 1] = 0.0
        _step(simulator, rule, run, workloads, row, out.costs[row])
    _look(corrector, run, out.seen[periods])
    return count
