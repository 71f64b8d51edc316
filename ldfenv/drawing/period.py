"""What is drawn of an env."""

from dataclasses import dataclass

from ldfenv.scenarios import Scenario
from ldfenv.support.arrays import BoolArray, FloatArray, IntArray
from ldfenv.systems import Schedule

RECENT = 40  # periods of failures on show


@dataclass(frozen=True)
class Frame:
    """The latest period. Before the first, `priority` and the schedule are empty."""

    scenario: Scenario
    period: int
    priority: IntArray
    schedule: Schedule
    deficits: FloatArray
    payoffs: FloatArray
    failures: BoolArray  # (recent periods, users), oldest first
