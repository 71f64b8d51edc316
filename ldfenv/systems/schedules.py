"""Who ran where and when in a period, for drawing."""

from dataclasses import dataclass
from typing import NamedTuple


class Slice(NamedTuple):
    """A stretch of time in one lane. The lane spends `start` to `working` on a switch of class."""

    lane: int
    user: int
    task: str
    start: float
    working: float
    end: float


@dataclass(frozen=True)
class Schedule:
    """Who had each core or link, and when, in one period.

    Attributes:
        period: Its length.
        lanes: The names of the cores or links.
        slices: Each stretch of time for which a user had a lane.
    """

    period: float
    lanes: tuple[str, ...]
    slices: tuple[Slice, ...]
