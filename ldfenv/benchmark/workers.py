"""Running tasks on this machine's cores or on a Dask cluster. Outcomes arrive as they finish."""

import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, nullcontext, suppress

from ldfenv.benchmark.jobs import Factory, Job, Outcome, Task, Workers, perform
from ldfenv.benchmark.processes import Crew, Unwanted
from ldfenv.support.errors import MissingExtraError
from ldfenv.support.progress import shown_by


@contextmanager
def workers(cores: int, scheduler: str | None, timeout: float) -> Iterator[Workers]:
    """Workers for any number of waves of tasks. All that they started ends with the block."""
    if scheduler is None:
        place = _on_cores(cores, timeout)
    else:
        try:
            from ldfenv.benchmark.cluster import on_cluster
        except ImportError:
            raise MissingExtraError.of("--scheduler", "cluster") from None
        place = on_cluster(scheduler, timeout)
    with place as run:
        yield run


@contextmanager
def _on_cores(cores: int, timeout: float) -> Iterator[Workers]:
    threads, crew, over = ThreadPoolExecutor(cores), Crew(timeout), threading.Event()

    def one(task: Task, wanted: Callable[[Task], bool]) -> Outcome:
        def check(_: float) -> None:
            if over.is_set() or not wanted(task):
                raise Unwanted

        check(0)
        # Our compiled agents release the interpreter, so threads serve them with no start-up cost.
        if isinstance(task, Job) and not isinstance(task.agent, Factory):
            with shown_by(lambda *_: nullcontext(check)):
                return perform(lambda: task)
        return crew.perform(pickle.dumps(task), lambda: not over.is_set() and wanted(task))

    def run(tasks: Sequence[Task], wanted: Callable[[Task], bool]) -> Iterator[tuple[Task, Outcome]]:
        futures = {threads.submit(one, task, wanted): task for task in tasks}
        for future in as_completed(futures):
            with suppress(Unwanted):
                yield futures[future], future.result()

    try:
        yield run
    finally:
        over.set()
        threads.shutdown(cancel_futures=True)
        crew.dismiss()
