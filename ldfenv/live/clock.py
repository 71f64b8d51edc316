"""The times that a service gives. They never go backwards, but one thread's call may be overtaken by another's."""

import math
import threading
from typing import Any

import numpy as np

from ldfenv.support.errors import InputError, told_apart

GREATEST = 1e30  # of a time, or of an amount of work
_OVERTAKEN_BY = 1_000  # times the longest deadline, at most


def as_amount(what: str, value: Any, least: float = 0.0) -> float:
    if type(value) is not float and (
        not isinstance(value, int | float | np.integer | np.floating) or isinstance(value, bool)
    ):
        raise InputError(f"{what} must be a number, not {value!r:.60}")
    if not least <= value < GREATEST:
        raise InputError(f"{what} must be finite{' and not negative' if least == 0 else ''}; got {value!r:.60}")
    return float(value)


class _OfThread(threading.local):
    time = -math.inf


class ServiceClock:
    """A thread reads its clock and then calls, and in between another thread may call with a later time."""

    def __init__(self, latest: float = -GREATEST) -> None:
        self.latest = self._start = latest
        self._own = _OfThread()

    def checked(self, time: Any, longest_deadline: float) -> float:
        """It changes nothing: `take` does, once all else about the call is known to be good."""
        if type(time) is float and self.latest <= time < GREATEST:
            return time
        time = as_amount("the time", time, -GREATEST)
        surely_passed = max(self._own.time, self._start)
        if time < surely_passed or time < self.latest - _OVERTAKEN_BY * longest_deadline:
            passed = surely_passed if time < surely_passed else self.latest
            raise InputError(
                f"time must not go backwards: got {told_apart(time, passed)} after {told_apart(passed, time)}. Use "
                "one clock for every call, and one that goes on across restarts."
            )
        return time

    def take(self, time: float) -> None:
        self._own.time = time
        if time > self.latest:
            self.latest = time
