"""All that it takes to write a compiled agent, which runs as fast as those that ship.

Subclass `CompiledAgent`, and return from its `rule` a NamedTuple whose `decide` is a `kernel`, as `Rule` describes.
A kernel sees deficits in ticks. There are `TICKS` of them, a billion, to one unit of payoff.
"""

from ldfenv.agents.base import CompiledAgent, Rule
from ldfenv.simulator.state import channel_number, memory_at, place_at
from ldfenv.support.arrays import TICKS
from ldfenv.support.compiling.jit import kernel
from ldfenv.systems.priorities import sort_descending
from ldfenv.systems.streams import uniform

__all__ = [
    "TICKS",
    "CompiledAgent",
    "Rule",
    "channel_number",
    "kernel",
    "memory_at",
    "place_at",
    "sort_descending",
    "uniform",
]
