"""Running an agent on a scenario, a block of periods at a time."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ldfenv.agents.base import CompiledAgent, Rule
from ldfenv.envs.dynamics import Ledger, settle, settle_each
from ldfenv.envs.options import Options
from ldfenv.evaluation.adapters import Adapter
from ldfenv.evaluation.tally import Block, Run, Tally
from ldfenv.support.arrays import TICKS, FloatArray, IntArray, Stream
from ldfenv.support.jit import kernel, runner
from ldfenv.support.progress import Advance
from ldfenv.systems.base import Allocator, allocate_each
from ldfenv.systems.streams import agent_stream, workload_stream

_BLOCK_CELLS = 1 << 14  # few enough for a block to stay in the processor's cache
_LOCKSTEP = 64  # seeds at a time, for agents that take batches

Player = Callable[[list[FloatArray], list[Block]], None]


def is_compiled(agent: Any) -> bool:
    """A subclass with an `act` of its own means that to be run, not its rule."""
    return isinstance(agent, CompiledAgent) and getattr(agent.act, "__func__", None) is CompiledAgent.act


def roll_out(
    options: Options, agent: Any, start: FloatArray, seeds: Sequence[int], warmup: int, periods: int, advance: Advance
) -> Iterator[Run]:
    """One run for each seed, of `warmup` periods and then `periods` that count."""
    n, sampler = options.n_users, options.scenario.system.sampler
    adapter = None if is_compiled(agent) else Adapter(agent, options)
    width = _LOCKSTEP if adapter and adapter.batched else 1
    length = max(_BLOCK_CELLS // max(n, sampler.size), 16)
    for first in range(0, len(seeds), width):
        group = seeds[first : first + width]
        play = _in_python(options, adapter, start, group) if adapter else _compiled(options, agent, start, group[0])
        streams, tallies = [workload_stream(seed) for seed in group], [Tally(n, periods) for _ in group]
        blocks = [Block.empty(length, n) for _ in group]
        for total, counted in ((warmup, []), (periods, tallies)):
            for done in range(0, total, length):
                size = min(length, total - done)
                heads = blocks if size == length else [block.head(size) for block in blocks]
                play([sampler.draw(stream, size) for stream in streams], heads)
                for tally, block in zip(counted, heads):
                    tally.add(block)
                advance(size * len(group))
        yield from (tally.finish() for tally in tallies)


def _compiled(options: Options, agent: CompiledAgent, start: FloatArray, seed: int) -> Player:
    allocator, rule = options.scenario.system.allocator(), agent.rule(options.n_users)
    state, stream, priority, period = start.copy(), agent_stream(seed), np.zeros(options.n_users, np.int64), 0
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
        payoffs, failures = block.payoffs[row], block.failures[row]
        rule.decide(state, period + row, stream, priority)
        allocator.allocate(workloads[row], priority, payoffs, failures)
        settle(ledger, payoffs, failures, state)
        for user in range(len(priority)):
            block.deficits[row, user] = state[user]


def _in_python(options: Options, adapter: Adapter, start: FloatArray, seeds: Sequence[int]) -> Player:
    n, count, allocator = options.n_users, len(seeds), options.scenario.system.allocator()
    states, active, rewards = np.tile(start, (count, 1)), np.ones(count, np.bool_), np.zeros(count)
    observations = np.concatenate([states[:, :n] / TICKS, states[:, n : adapter.observation_size]], axis=1)
    allocate = runner(allocate_each, allocator)
    adapter.reset(seeds[0])

    def play(workloads: list[FloatArray], blocks: list[Block]) -> None:
        drawn = np.stack(workloads, axis=1)
        deficits, payoffs = np.zeros((2, len(drawn), count, n))
        failures = np.zeros(payoffs.shape, np.bool_)
        for work, after, gained, failed in zip(drawn, deficits, payoffs, failures):
            allocate(allocator, work, adapter.priorities(observations.copy()), active, gained, failed)
            settle_each(options.ledger, states, active, gained.copy(), failed, observations, rewards)
            after[:] = states[:, :n]
        for i, block in enumerate(blocks):
            block.deficits[:], block.payoffs[:], block.failures[:] = (deficits[:, i], payoffs[:, i], failures[:, i])

    return play
