"""What each kind of slow change reports."""

from typing import NamedTuple


class SlowChange(NamedTuple):
    """A run needs this many `periods` to show it, and `cause` says why, as a clause.

    One that happens `once`, as a run starts, only adds work. So a warm-up counts toward it, and a run that is unstable
    before it would be unstable after it too.
    """

    periods: float = 0.0
    cause: str = ""
    once: bool = False
