"""Worker processes, watched from outside, so that an agent can hang or crash and harm only its own case.

They are plain subprocesses. The libraries' pools either import the caller's script again, or cannot end one errand.
"""

import json
import os
import pickle
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue

from ldfenv.benchmark.running import guard
from ldfenv.benchmark.running.cases import Outcome, failure

TICK_SECONDS = 0.1
LEARNERS_EXIT_SECONDS = 30  # in which a run may close its logs, or upload them
_START_SECONDS, _EXIT_SECONDS = 120, 2
_START = (
    "import sys; sys.path[:] = sys.argv[1:]; del sys.argv[1:]; "
    "from ldfenv.benchmark.running.service import serve; serve()"
)
_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "MKL", "OPENBLAS")}

Wanted = Callable[[], bool]


class Unwanted(BaseException):
    """The errand's outcome is no longer needed."""


class _Died(Exception):
    pass


class _Process:
    def __init__(self) -> None:
        command = [sys.executable, "-c", _START, *map(os.path.abspath, sys.path)]
        pipe = subprocess.PIPE
        self._ready = False
        self._process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, env=_ONE_THREAD | dict(os.environ), start_new_session=True
        )
        guarding = [sys.executable, "-P", guard.__file__, str(self._process.pid)]
        self._guard = subprocess.Popen(guarding, stdin=pipe, start_new_session=True)
        self._messages: SimpleQueue[Outcome] = SimpleQueue()
        threading.Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        assert self._process.stdout
        with self._process.stdout as lines:
            for line in lines:
                with suppress(ValueError):  # printed as Python started, or cut short by a kill
                    if isinstance(message := json.loads(line), dict):
                        self._messages.put(message)

    def ask(self, errand: bytes, timeout: float, wanted: Wanted) -> Outcome:
        assert self._process.stdin
        if not self._ready:
            self._ready = bool(self._answer(max(timeout, _START_SECONDS), wanted))
        with suppress(OSError):  # it has died, which waiting for the answer will show
            pickle.dump(errand, self._process.stdin)
            self._process.stdin.flush()
        return self._answer(timeout, wanted)

    def _answer(self, timeout: float, wanted: Wanted) -> Outcome:
        silence = 0.0  # counted in ticks, so that time spent suspended is not held against the agent
        while wanted():
            try:
                if message := self._messages.get(timeout=TICK_SECONDS):
                    return message
                silence = 0.0
            except Empty:
                if (status := self._process.poll()) is not None:
                    raise _Died(signal.strsignal(-status) if status < 0 else f"exit status {status}") from None
                if (silence := silence + TICK_SECONDS) > timeout:
                    raise TimeoutError from None
        raise Unwanted

    def end(self, grace: float = 0) -> None:
        """End it, with any processes that its agent started. In the `grace` it may close its files."""
        assert self._process.stdin
        with suppress(OSError, subprocess.TimeoutExpired):
            self._process.stdin.close()
            self._process.wait(grace)
        guard.end_with_children(self._process.pid)
        self._guard.kill()
        self._guard.communicate()
        self._process.kill()
        self._process.wait()


class ProcessPool:
    """The processes of one run. Each thread that calls `perform` gets one to itself, and leaves it for the next."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._idle: list[_Process] = []

    def perform(self, errand: bytes, wanted: Wanted) -> Outcome:
        """An outcome marked "lost" is that of a hang or a death. An errand whose process dies gets a second."""
        try:
            try:
                return self._attempt(errand, wanted)
            except _Died as death:
                return self._attempt(errand, wanted) | {"retried": str(death)}
        except _Died as death:
            return failure(f"its worker process died, twice ({death})") | {"lost": True}
        except TimeoutError:
            problem = f"it made no progress for {self._timeout:g} seconds. If it needs longer, raise --timeout"
            return failure(problem) | {"lost": True}

    def _attempt(self, errand: bytes, wanted: Wanted) -> Outcome:
        try:
            process = self._idle.pop()
        except IndexError:
            process = _Process()
        try:
            outcome = process.ask(errand, self._timeout, wanted)
        except BaseException:
            process.end()
            raise
        if outcome.pop("spent", False):  # it ran a learner, and could not fork a process for that
            process.end(LEARNERS_EXIT_SECONDS)
        else:
            self._idle.append(process)
        return outcome

    def end_idle(self) -> None:
        with suppress(IndexError):
            while True:
                self._idle.pop().end(_EXIT_SECONDS)
