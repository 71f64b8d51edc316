"""Things that the Learning track must know of, wherever in a user's code they happen.

The lower layers report each as it happens, and nothing comes of that unless someone listens.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

# What was seen, and what comes with it
SCENARIO_LOADED = "scenario loaded"  # the `Scenario`, which was asked for by its name, seed or file
AGENT_LEARNS = "agent learns"  # the name of an agent that has just learned from an observation
MODEL_FITTED = "model fitted"  # the name of the scenario that `ldfenv.fit` made

Listener = Callable[[str, Any], None]

_listeners: list[Listener] = []


def report(kind: str, what: Any) -> None:
    for listener in _listeners:
        listener(kind, what)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """To all threads. An error that `listener` raises goes to the code that was seen."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
