"""Running errands on this machine's cores or on a Dask cluster. Outcomes arrive as they finish."""

import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial

from ldfenv.benchmark.running.cases import Case, Errand, Factory, Outcome, Workers, perform
from ldfenv.benchmark.running.processes import ProcessPool, Unwanted
from ldfenv.support.cores import spread
from ldfenv.support.display.progress import shown_by
from ldfenv.support.errors import MissingExtraError


@contextmanager
def workers(scheduler: str | None, timeout: float) -> Iterator[Workers]:
    """Workers for any number of waves of errands. All that they started ends with the block."""
    if scheduler is None:
        place = _on_cores(timeout)
    else:
        try:
            from ldfenv.benchmark.running.cluster import on_cluster
        except ImportError:
            raise MissingExtraError.of("--scheduler", "cluster") from None
        place = on_cluster(scheduler, timeout)
    with place as run:
        yield run


@contextmanager
def _on_cores(timeout: float) -> Iterator[Workers]:
    processes = ProcessPool(timeout)
    over = threading.Event()
    busy: list[threading.Lock] = []  # one for each errand that began, held while it runs

    def attempt(errand: Errand, is_wanted: Callable[[], bool]) -> Outcome:
        def check(_: float) -> None:
            if not is_wanted():
                raise Unwanted

        check(0)
        # Our compiled agents release the interpreter, so threads serve them with no start-up cost.
        if isinstance(errand, Case) and not isinstance(errand.agent, Factory):
            with shown_by(lambda *_: nullcontext(check)):
                return perform(lambda: errand)
        return processes.perform(pickle.dumps(errand), is_wanted)

    def one(wanted: Callable[[Errand], bool], errand: Errand) -> tuple[Errand, Outcome] | None:
        busy.append(lock := threading.Lock())
        with lock, suppress(Unwanted):
            return errand, attempt(errand, lambda: not over.is_set() and wanted(errand))
        return None

    def run(errands: Sequence[Errand], wanted: Callable[[Errand], bool]) -> Iterator[tuple[Errand, Outcome]]:
        return filter(None, spread(partial(one, wanted), errands, in_order=False))

    try:
        yield run
    finally:
        over.set()
        for lock in busy:  # an errand that is no longer wanted ends its own process
            with lock:
                pass
        processes.end_idle()
