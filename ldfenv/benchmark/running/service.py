"""The inside of a worker process: pickled errands come in, and lines of JSON go out."""

import json
import os
import pickle
import sys
import threading
import time
import warnings
from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import cache, partial
from types import FrameType
from typing import Any

from numba.core import event

from ldfenv.benchmark.running.cases import Errand, Outcome, is_of_a_learner, perform
from ldfenv.benchmark.running.fresh import CAN_FORK, Nursery
from ldfenv.benchmark.running.provenance import FileWatch, versions
from ldfenv.support.compiling.kernel_cache import is_ours
from ldfenv.support.display.progress import shown_by

_BEAT_SECONDS = 0.2


class _Pulse(event.Listener):  # type: ignore[misc]
    """Tells the parent of progress: periods that were played, a call to the agent that returned, or compilation."""

    def __init__(self, descriptor: int) -> None:
        self._out, self.lock, self._moved = os.fdopen(descriptor, "w"), threading.Lock(), False
        self.start_beating()

    def start_beating(self) -> None:
        """A forked process must do so again, since it has none of its parent's threads."""
        threading.Thread(target=self._beat, args=(threading.get_ident(),), daemon=True).start()

    def send(self, message: dict[str, Any]) -> None:
        with self.lock:
            print(json.dumps(message), file=self._out, flush=True)

    def mark(self, _: object) -> None:
        self._moved = True

    on_start = on_end = mark

    def _beat(self, thread: int) -> None:
        call = None
        while True:
            time.sleep(_BEAT_SECONDS)
            # Periods are reported in blocks of thousands, which a slow agent may take very long to finish.
            before, call = call, _call_out(sys._current_frames().get(thread))
            if self._moved or call is not before:
                self._moved = False
                self.send({})


def _call_out(frame: FrameType | None) -> FrameType | None:
    """The outermost call that ldfenv is making to code that is not its own."""
    found = None
    while frame is not None and frame.f_code is not serve.__code__:
        found = found if is_ours(frame.f_globals.get("__name__", "")) else frame
        frame = frame.f_back
    return found


def serve() -> None:
    # The agent may print or read, so the pipes move to descriptors that it does not know.
    errands, pulse = os.fdopen(os.dup(0), "rb"), _Pulse(os.dup(1))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    warned: dict[str, None] = {}
    warnings.showwarning = lambda message, *_, **__: warned.setdefault(str(message))
    event.register("numba:run_pass", pulse)
    versions()
    watch = FileWatch()
    nursery = Nursery(pulse.lock, partial(pulse.mark, None))

    def answer(errand: Callable[[], Errand]) -> Outcome:
        return perform(errand) | watch.report() | {"warnings": list(warned)[:20]}

    def answer_in_fork(errand: Callable[[], Errand]) -> Outcome:
        pulse.start_beating()
        return answer(errand)

    pulse.send({"ready": True})
    with shown_by(lambda *_: nullcontext(pulse.mark)):
        while errands.peek(1):
            errand = cache(partial(pickle.loads, pickle.load(errands)))
            if not _needs_fresh_process(errand):
                pulse.send(answer(errand))
            elif CAN_FORK:
                pulse.send(nursery.in_fresh_process(errand(), partial(answer_in_fork, errand)))
            else:
                pulse.send(answer(errand) | {"spent": True})


def _needs_fresh_process(errand: Callable[[], Errand]) -> bool:
    with suppress(Exception):  # `perform` will report one that cannot be read
        return is_of_a_learner(errand())
    return False
