"""Running an agent on a scenario, a block of periods at a time."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from ldfenv.agents.base import CompiledAgent, Rule
from ldfenv.envs.dynamics import Ledger, settle, settle_each
from ldfenv.envs.options import Options
from ldfenv.envs.state import observations_of, observe, parts, with_memory
from ldfenv.evaluation.adapters import Adapter
from ldfenv.evaluation.models.calls import seeded_generators
from ldfenv.evaluation.models.setups import Setup
from ldfenv.evaluation.models.wrapped_runs import ModelRuns
from ldfenv.evaluation.tally import Block, Run, Tally
from ldfenv.support.arrays import TICKS, FloatArray, IntArray, Stream
from ldfenv.support.cores import spread
from ldfenv.support.jit import distinct, helper, inlined, kernel, runner, specialised
from ldfenv.support.progress import Advance
from ldfenv.systems.base import Allocator, allocate_each
from ldfenv.systems.priorities import ANY_PRIORITY, is_permutation
from ldfenv.systems.streams import agent_stream, workload_stream

_BLOCK_CELLS = 1 << 16  # few enough to stay in the processor's cache, and enough that threads seldom need Python
_PYTHON_PERIODS = 1 << 8  # in a block of an agent in Python, which may be slow and must still show progress
_LOCKSTEP = 64  # seeds at a time, for agents that take batches
_INT64 = np.dtype(np.int64)

Player = Callable[[list[FloatArray], list[Block]], None]


@dataclass(frozen=True)
class Course:
    """What every seed's run shares: it begins at `start`, and has `warmup` periods and then `periods` that count."""

    options: Options
    start: FloatArray
    warmup: int
    periods: int
    mk: tuple[int, int] | None = None


def is_compiled(agent: Any) -> bool:
    """A subclass with an `act` of its own means that to be run, not its rule."""
    return isinstance(agent, CompiledAgent) and getattr(agent.act, "__func__", None) is CompiledAgent.act


def roll_out(course: Course, agent: Any, seeds: Sequence[int], advance: Advance) -> Iterator[Run]:
    """One run for each seed, in order. Those that never leave compiled code share the cores."""
    options, system = course.options, course.options.scenario.system
    adapter = None if is_compiled(agent) or isinstance(agent, Setup) else Adapter(agent, options)
    batched = agent.call.batched if isinstance(agent, Setup) else adapter and adapter.batched
    width = _LOCKSTEP if batched else 1
    compiled = is_compiled(agent) and isinstance(system.allocator(), tuple)
    length = min(max(_BLOCK_CELLS // max(system.n_users, system.sampler.size), 16), max(course.periods, course.warmup))
    length = length if compiled else min(length, _PYTHON_PERIODS)
    wanted = True

    def run(group: Sequence[int]) -> list[Run]:
        with seeded_generators(group[0], agent.call.model) if isinstance(agent, Setup) else nullcontext():
            return play_out(group)

    def play_out(group: Sequence[int]) -> list[Run]:
        if isinstance(agent, Setup):
            play = _through_wrappers(options, agent, course.start, group)
        elif adapter is None:
            play = _compiled(options, agent, course.start, group[0])
        else:
            play = (_in_lockstep if adapter.batched else _one_by_one)(options, adapter, course.start, group)
        streams = system.sampler.start(np.concatenate([workload_stream(seed) for seed in group]))
        tallies = [Tally(system.n_users, course.periods, course.mk) for _ in group]
        blocks = [Block.empty(length, system.n_users) for _ in group]
        for total, counted in ((course.warmup, []), (course.periods, tallies)):
            for done in range(0, total, length):
                if not wanted:
                    return []
                size = min(length, total - done)
                heads = blocks if size == length else [block.head(size) for block in blocks]
                play([system.sampler.draw(stream, size) for stream in streams], heads)
                for tally, block in zip(counted, heads):
                    tally.add(block)
                advance(size * len(group))
        return [tally.finish() for tally in tallies]

    groups = [seeds[first : first + width] for first in range(0, len(seeds), width)]
    try:
        for runs in spread(run, groups) if compiled else map(run, groups):
            yield from runs
    finally:
        wanted = False  # an interrupt ends the other threads too


def _compiled(options: Options, agent: CompiledAgent, start: FloatArray, seed: int) -> Player:
    n = options.n_users
    allocator, rule = options.scenario.system.allocator(), distinct(agent.rule(n))
    state, stream, priority, period = (
        with_memory(start, n, agent.initial_memory(n)),
        agent_stream(seed),
        np.arange(n),
        0,
    )
    run = runner(_play_block, allocator)

    def play(workloads: list[FloatArray], blocks: list[Block]) -> None:
        nonlocal period
        run(allocator, rule, options.ledger, state, period, stream, priority, workloads[0], blocks[0])
        period += len(workloads[0])

    return play


@kernel
def _play_block(
    allocator: Allocator,
    rule: Rule,
    ledger: Ledger,
    state: FloatArray,
    period: int,
    stream: Stream,
    priority: IntArray,
    workloads: FloatArray,
    block: Block,
) -> None:
    for row in range(len(workloads)):
        rule.decide(state, period + row, stream, priority)
        allocator.allocate(workloads[row], priority, block.payoffs[row], block.failures[row])
        _book(ledger, state, workloads, row, block)


@helper
def _book(ledger: Ledger, state: FloatArray, workloads: FloatArray, row: int, block: Block) -> None:
    settle(ledger, workloads[row], block.payoffs[row], block.failures[row], state)
    for user in range(block.deficits.shape[1]):
        block.deficits[row, user] = state[user]


@kernel
def _book_block(ledger: Ledger, state: FloatArray, workloads: FloatArray, block: Block) -> None:
    for row in range(len(workloads)):
        _book(ledger, state, workloads, row, block)


@inlined
def _play_row(
    allocator: Allocator,
    ledger: Ledger,
    state: FloatArray,
    workloads: FloatArray,
    row: int,
    priority: IntArray,
    observation: FloatArray,
    block: Block,
) -> bool:
    if not is_permutation(priority, block.failures[row]):
        return False
    allocator.allocate(workloads[row], priority, block.payoffs[row], block.failures[row])
    _book(ledger, state, workloads, row, block)
    observe(state, len(priority), observation)
    return True


def _one_by_one(options: Options, adapter: Adapter, start: FloatArray, seeds: Sequence[int]) -> Player:
    n, size, ledger = options.n_users, options.observation_size, options.ledger
    allocator, state, observation = options.scenario.system.allocator(), start.copy(), observations_of(start, n, size)
    examples = allocator, ledger, state, np.zeros((2, 2)), 0, ANY_PRIORITY, observation, Block.empty(2, 2)
    play_row = specialised(runner(_play_row, allocator), *examples)
    adapter.reset(seeds)

    def play(workloads: list[FloatArray], blocks: list[Block]) -> None:
        nonlocal observation
        [drawn], [block], shape, choose = workloads, blocks, (n,), adapter.choose
        for row, following in enumerate(np.empty((len(drawn), size))):  # never reused, since an agent may keep one
            action = choose(observation)
            if type(action) is not np.ndarray or action.dtype is not _INT64 or action.shape != shape:
                action = adapter.checked(action, shape)
            if not play_row(allocator, ledger, state, drawn, row, action, following, block):
                adapter.checked(action, shape)  # raises, with the reason
            observation = following

    return play


def _in_lockstep(options: Options, adapter: Adapter, start: FloatArray, seeds: Sequence[int]) -> Player:
    n, count, allocator = options.n_users, len(seeds), options.scenario.system.allocator()
    states, active, rewards = np.tile(start, (count, 1)), np.ones(count, np.bool_), np.zeros(count)
    observations = observations_of(states, n, options.observation_size)
    allocate, requirements = runner(allocate_each, allocator), np.tile(options.ledger.requirements, (count, 1))
    adapter.reset(seeds)

    def play(workloads: list[FloatArray], blocks: list[Block]) -> None:
        drawn = np.stack(workloads, axis=1)
        deficits, payoffs = np.zeros((2, len(drawn), count, n))
        failures = np.zeros(payoffs.shape, np.bool_)
        for work, after, gained, failed in zip(drawn, deficits, payoffs, failures):
            priorities = adapter.checked(adapter.choose(observations.copy()), (count, n))
            allocate(allocator, work, priorities, active, gained, failed)
            settle_each(
                options.ledger, requirements, states, active, work, gained.copy(), failed, observations, rewards
            )
            after[:] = parts(states, n).deficits
        for i, block in enumerate(blocks):
            block.deficits[:], block.payoffs[:], block.failures[:] = (deficits[:, i], payoffs[:, i], failures[:, i])

    return play


def _through_wrappers(options: Options, setup: Setup, start: FloatArray, seeds: Sequence[int]) -> Player:
    """The model plays envs of its own, and their payoffs are booked here in the kind of deficits asked for."""
    runs = ModelRuns(setup, options.scenario, parts(start, options.n_users).deficits / TICKS, seeds)
    states = np.tile(start, (len(seeds), 1))

    def play(workloads: list[FloatArray], blocks: list[Block]) -> None:
        for played, state, drawn, block in zip(runs.play(len(workloads[0])), states, workloads, blocks):
            block.payoffs[:], block.failures[:] = played
            _book_block(options.ledger, state, drawn, block)

    return play
