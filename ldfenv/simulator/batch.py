"""Many runs that are played in step: the vector env's, and those of an agent that takes batches."""

from collections.abc import Callable, Sequence

import numpy as np

from ldfenv.simulator.dynamics import Steps, begin_each, step_each
from ldfenv.simulator.options import Options
from ldfenv.simulator.state import observations_of
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray, Stream
from ldfenv.support.compiling.jit import compiled_if, specialised
from ldfenv.systems.streams import workload_streams


class Batch:
    """A row for each run. `seed` each row, and `restart` it, before it plays.

    Attributes:
        workloads: Those of the period that each run is about to play.
        requirements: In ticks. Runs differ in them if they started at different loads.
    """

    _step_each: Callable[..., None] | None = None  # for this simulator, once it has played

    def __init__(self, options: Options, count: int) -> None:
        self._options = options
        self._system = options.scenario.system
        self._simulator = options.simulator()
        self.states = options.start(None, (count,))
        self.requirements = np.tile(options.ledger.requirements, (count, 1))
        self.workloads = np.zeros((count, self._system.sampler.size))
        self._streams = self._system.sampler.start(np.zeros(count, np.uint64))

    def seed(self, rows: Sequence[int], seeds: Sequence[int | None]) -> None:
        """Give these rows the workloads of these seeds. The others go on where they were."""
        self.draw_from(rows, self._system.sampler.start(workload_streams(seeds)))

    def draw_from(self, rows: Sequence[int], streams: Stream) -> None:
        self.workloads[rows] = self._system.sampler.draw_across(streams, np.ones(len(rows), np.bool_))
        self._streams[rows] = streams

    def restart(self, chosen: BoolArray, states: FloatArray, requirements: FloatArray) -> None:
        self.states[chosen] = states
        self.requirements[chosen] = requirements
        compiled_if(self._system.is_compiled, begin_each)(self._simulator, self.states, self.workloads, chosen)

    def observe(self) -> FloatArray:
        return observations_of(self.states, self._system.n_users, self._options.places)

    def play(self, priorities: IntArray, active: BoolArray) -> Steps:
        """One period of the active runs. Users' own code may raise, so nothing is kept until the end.

        `priorities` must come from `as_priorities`, since neither their values nor their type are checked here.
        """
        options, system = self._options, self._system
        may_raise = options.reward_function is not None or not system.is_compiled
        states = self.states.copy() if may_raise else self.states
        streams = self._streams.copy()
        next_workloads = system.sampler.draw_across(streams, active)
        if np.count_nonzero(active) < len(active):
            next_workloads[~active] = self.workloads[~active]
        steps = Steps(
            observations=np.empty((len(states), options.observation_size)),
            rewards=np.zeros(len(states)),
            payoffs=np.zeros(priorities.shape),
            failures=np.zeros(priorities.shape, np.bool_),
        )
        runs = self.requirements, states, self.workloads, next_workloads, priorities, active
        if self._step_each is None:
            self._step_each = specialised(compiled_if(system.is_compiled, step_each), self._simulator, *runs, steps)
        self._step_each(self._simulator, *runs, steps)
        if options.reward_function is not None:
            for i in np.flatnonzero(active):
                steps.rewards[i] = options.custom_reward(self.states[i], states[i], steps.payoffs[i], steps.failures[i])
        self.states, self.workloads, self._streams = states, next_workloads, streams
        return steps

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"_simulator": None, "_step_each": None}

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update(state)
        self._simulator = self._options.simulator()
        self.states = self._options.restored(self.states)
