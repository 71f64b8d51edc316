"""The ways in which each kind of agent plays a group of runs. All give blocks of periods, for the statistics."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from ldfenv.agents.base import CompiledAgent
from ldfenv.agents.runs import CompiledRun
from ldfenv.aliases import keep_old_names
from ldfenv.metrics.blocks import Block
from ldfenv.models.adapters import Adapter
from ldfenv.models.wrapped_runs import Log
from ldfenv.simulator.batch import Batch
from ldfenv.simulator.dynamics import begin_period, specialised_step
from ldfenv.simulator.feed import Feed
from ldfenv.simulator.ledger import Books, Ledger, books_of
from ldfenv.simulator.options import Options
from ldfenv.simulator.state import observations_of
from ldfenv.support.arrays import FloatArray, to_ticks
from ldfenv.support.compiling.jit import kernel
from ldfenv.systems.jobs.endings import add_ending, joined, joined_by_run, listed_at, used_columns, used_part
from ldfenv.systems.streams import workload_stream

_INT64 = np.dtype(np.int64)


class Player(Protocol):
    def play(self, periods: int) -> list[Block]:
        """Each run's next periods. The blocks may be written over by the next call.

        A player that goes through Python leaves their deficits to `Booked`.
        """


class Compiled:
    """One run of a compiled agent."""

    def __init__(
        self, agent: CompiledAgent, options: Options, start: FloatArray, seed: int, longest: int, log: Log = None
    ) -> None:
        self._log = log
        self._feed = Feed(options.scenario.system, workload_stream(seed))
        self._run = CompiledRun(agent, options, start, self._feed.peek(), seed)
        self._block = Block.empty(longest, options.n_users)

    def play(self, periods: int) -> list[Block]:
        return [self._run.play(self._feed.take(periods), self._block.head(periods), self._log)]


class OneByOne:
    """One run of an agent in Python, which sees an observation at a time."""

    def __init__(self, agent: Adapter, options: Options, start: FloatArray, seed: int, log: Log = None) -> None:
        self._log = log
        system = options.scenario.system
        self._agent = agent
        self._options = options
        self._simulator = options.simulator()
        self._feed = Feed(system, workload_stream(seed))
        self._state = start.copy()
        begin_period(self._simulator, self._state, self._feed.peek())
        self._observation = observations_of(self._state, options.n_users, options.places)
        self._step = specialised_step(self._simulator, system.is_compiled)
        agent.reset([seed])

    def play(self, periods: int) -> list[Block]:
        shape = (self._options.n_users,)
        workloads = self._feed.take(periods)
        observations = np.empty((periods, self._options.observation_size))  # never reused: an agent may keep one
        payoffs, failures = np.zeros((periods, *shape)), np.zeros((periods, *shape), np.bool_)
        latest, endings = self._options.endings(self._state).data, []
        has_jobs = len(latest) > 0
        # The loop is short enough for attribute look-ups to show.
        choose, step, simulator, state = self._agent.choose, self._step, self._simulator, self._state
        seen, log = self._observation, self._log
        for row, (following, gained, failed) in enumerate(zip(observations, payoffs, failures)):
            action = choose(seen)
            if type(action) is not np.ndarray or action.dtype is not _INT64 or action.shape != shape:
                action = self._agent.checked(action, shape)
            if step(simulator, state, workloads, row, action, following, gained, failed) is None:
                self._agent.checked(action, shape)  # raises, with the reason
            seen = following
            if log is not None:
                log.append(action.copy())
            if has_jobs:
                endings.append(used_part(latest))
        self._observation = seen
        return [Block.of(to_ticks(payoffs), failures, joined(endings))]


class InLockstep:
    """Several runs of an agent in Python, which sees their observations together."""

    def __init__(
        self, agent: Adapter, options: Options, start: FloatArray, seeds: Sequence[int], log: Log = None
    ) -> None:
        self._log = log
        self._agent = agent
        self._options = options
        self._shape = len(seeds), options.n_users
        self._everyone = np.ones(len(seeds), np.bool_)
        self._batch = Batch(options, len(seeds))
        self._batch.seed(range(len(seeds)), seeds)
        self._batch.restart(self._everyone, start, options.ledger.requirements)
        self._observations = self._batch.observe()
        agent.reset(seeds)

    def play(self, periods: int) -> list[Block]:
        payoffs, failures, endings = [], [], []
        for _ in range(periods):
            priorities = self._agent.checked(self._agent.choose(self._observations), self._shape)
            steps = self._batch.play(priorities, self._everyone)
            self._observations = steps.observations
            if self._log is not None:
                self._log.append(priorities[0].copy())
            payoffs.append(steps.payoffs)
            failures.append(steps.failures)
            if self._options.scenario.system.jobs:
                endings.append(used_columns(self._options.endings(self._batch.states)))
        endings_by_run = joined_by_run(endings, self._shape[0])
        return list(map(Block.of, to_ticks(np.stack(payoffs, axis=1)), np.stack(failures, axis=1), endings_by_run))


class Booked:
    """Books another player's payoffs in the kind of deficits that the figures are of, whatever kind its agent saw."""

    def __init__(self, player: Player, options: Options, start: FloatArray, runs: int) -> None:
        self._player = player
        self._books, self._ledger = books_of(options.scenario.system), options.ledger
        self._states = np.tile(start, (runs, 1))
        self._endings = options.endings(start).copy()

    def play(self, periods: int) -> list[Block]:
        blocks = self._player.play(periods)
        for block, state in zip(blocks, self._states):
            _book(self._books, self._ledger, state, block, self._endings)
        return blocks


@kernel
def _book(books: Books, ledger: Ledger, state: FloatArray, block: Block, endings: FloatArray) -> None:
    """`endings` is scratch space, laid out as a run carries them."""
    for row in range(len(block.deficits)):
        if len(endings):
            endings[0] = 0
            for number in range(block.endings.starts[row], block.endings.starts[row + 1]):
                add_ending(endings, listed_at(block.endings.rows, number))
        books.book(ledger, block.payoffs[row], block.failures[row], endings, state)
        for user in range(block.deficits.shape[1]):
            block.deficits[row, user] = state[user]


keep_old_names(__name__)
