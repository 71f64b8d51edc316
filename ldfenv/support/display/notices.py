"""What a long run has to tell its user, such as that it resumes. It goes to the logger "ldfenv"."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager

log = logging.getLogger("ldfenv")


def say(text: str) -> None:
    """At the level that Python shows on standard error when logging has not been set up."""
    log.warning("%s", text)


@contextmanager
def heard_by(listener: Callable[[str], None]) -> Iterator[None]:
    """Hand every notice to `listener` alone, routine ones too."""

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            listener(record.getMessage())

    handler, level, propagate = Forward(), log.level, log.propagate
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    log.propagate = False
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        log.propagate = propagate
