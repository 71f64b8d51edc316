"""Running an agent on a scenario, once for each seed."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from ldfenv.agents.base import CompiledAgent, is_compiled
from ldfenv.agents.runs import block_length
from ldfenv.evaluation.players import Booked, Compiled, InLockstep, OneByOne, Player
from ldfenv.metrics.responses import ResponseTally
from ldfenv.metrics.tally import Run, Tally
from ldfenv.models.adapters import Adapter
from ldfenv.models.calls import seeded_run
from ldfenv.models.setups import Setup
from ldfenv.models.wrapped_runs import Log, ModelRuns
from ldfenv.simulator.options import Options
from ldfenv.simulator.state import deficits_in
from ldfenv.support.arrays import FloatArray
from ldfenv.support.cores import spread
from ldfenv.support.display.progress import Advance

_PYTHON_PERIODS = 1 << 8  # in a block of an agent in Python, which may be slow and must still show progress
_LOCKSTEP = 64  # seeds at a time, for agents that take batches


@dataclass(frozen=True)
class RunPlan:
    """What every seed's run shares: it begins at `start`, and has `warmup` periods and then `periods` that count."""

    options: Options
    start: FloatArray
    warmup: int
    periods: int
    mk: tuple[int, int] | None = None


def roll_out(plan: RunPlan, agent: Any, seeds: Sequence[int], advance: Advance, recorder: Any = None) -> Iterator[Any]:
    """One `Run` for each seed, in order. Those that never leave compiled code share the cores.

    For a single seed, a `recorder` may stand in for the `Tally`. Each priority is then added to its `priorities`.
    """
    system = plan.options.scenario.system
    if is_compiled(agent):
        batched = False
    elif isinstance(agent, Setup):
        batched = agent.call.batched
    else:
        agent = Adapter(agent)
        batched = agent.batched
    compiled = is_compiled(agent) and system.is_compiled
    length = min(block_length(system), max(plan.periods, plan.warmup))
    if not compiled:
        length = min(length, _PYTHON_PERIODS)
    abandoned = threading.Event()

    def run(group: Sequence[int]) -> list[Run]:
        tallies = [recorder or _tally(plan) for _ in group]
        with seeded_run(agent.call.model, group[0]) if isinstance(agent, Setup) else nullcontext():
            player = _player(plan, agent, group, length, recorder and recorder.priorities)
            for total, counting in ((plan.warmup, []), (plan.periods, tallies)):
                for done in range(0, total, length):
                    if abandoned.is_set():
                        return []
                    periods = min(length, total - done)
                    blocks = player.play(periods)
                    for tally, block in zip(counting, blocks):
                        tally.add(block)
                    advance(periods * len(group))
        return [tally.finish() for tally in tallies]

    width = _LOCKSTEP if batched else 1
    groups = [seeds[first : first + width] for first in range(0, len(seeds), width)]
    try:
        for runs in spread(run, groups, parallel=compiled):
            yield from runs
    finally:
        abandoned.set()  # an interrupt ends the other threads too


def _tally(plan: RunPlan) -> Tally:
    system = plan.options.scenario.system
    return Tally(system.n_users, plan.periods, plan.mk, ResponseTally(system.jobs) if system.jobs else None)


def _player(
    plan: RunPlan, agent: CompiledAgent | Setup | Adapter, seeds: Sequence[int], longest: int, log: Log
) -> Player:
    options, start = plan.options, plan.start
    player: Player
    if isinstance(agent, Setup):
        player = ModelRuns(agent, options.scenario, deficits_in(start, options.n_users), seeds, log)
    elif isinstance(agent, Adapter) and agent.batched:
        player = InLockstep(agent, options, start, seeds, log)
    elif isinstance(agent, Adapter):
        player = OneByOne(agent, options, start, seeds[0], log)
    elif agent.trained_deficits in (None, options.deficits):
        return Compiled(agent, options, start, seeds[0], longest, log)
    else:
        own = Options(options.scenario, deficits=agent.trained_deficits, observation=options.observation)
        own_start = own.start({"deficits": np.maximum(deficits_in(start, own.n_users), own.ledger.floor)})
        player = Compiled(agent, own, own_start, seeds[0], longest, log)
    return Booked(player, options, start, len(seeds))
