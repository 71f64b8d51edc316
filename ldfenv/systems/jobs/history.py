"""What happened to the jobs, event by event. The server writes it down only when it is given room for that."""

from typing import NamedTuple

import numpy as np

from ldfenv.support.arrays import IntArray, Records, record_type
from ldfenv.support.compiling.jit import helper

# A job is `RELEASED`, is `SERVED` for a stretch of time, or has `LEFT` the head of its user's queue.
RELEASED, SERVED, LEFT = range(3)

# Times are in quanta, from the start of the `period`.
#
#   kind        start           end           work                  and
#   RELEASED    its release     the same      all that it needs     its user's `speed`
#   SERVED      of the stretch  of that       done in the stretch   the `pool` of its core
#   LEFT        its release     when it left  all that was done     what was `left`, and the `outcome`
EVENT = record_type("kind user period pool outcome", "start end work left speed")


class History(NamedTuple):
    """`total[0]` goes on counting when `events` is full, and so says how much room it would have taken."""

    events: Records
    total: IntArray

    @classmethod
    def with_room(cls, size: int) -> "History":
        return cls(np.zeros(size, EVENT), np.zeros(1, np.int64))


@helper
def add_event(history: History, kind: int, user: int, queue: np.void, start: float, end: float, work: float) -> np.void:
    """Return the event, for the fields of its kind. The last place takes all that there is no room for."""
    event = history.events[min(history.total[0], len(history.events) - 1)]
    history.total[0] += 1
    event["kind"], event["user"], event["period"] = kind, user, queue["period"]
    event["start"], event["end"], event["work"] = start, end, work
    return event
