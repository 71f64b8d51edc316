"""Spreading compiled work over cores. Threads live only as long as one call, so forking is safe between calls."""

import os
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from typing import TypeVar

from ldfenv.aliases import formerly
from ldfenv.support.errors import whole_number

T = TypeVar("T")
R = TypeVar("R")

_allowed: ContextVar[int | None] = ContextVar("cores", default=None)


@cache
def _available(process: int) -> int:
    from joblib import cpu_count  # it heeds affinity and a container's quota

    return cpu_count()


def allowed_cores() -> int:
    return _allowed.get() or _available(os.getpid())


@formerly(jobs="cpus")
@contextmanager
def using_cores(cpus: int | None) -> Iterator[None]:
    """Limit the work inside to `cpus` cores. None changes nothing."""
    token = _allowed.set(_allowed.get() if cpus is None else whole_number("cpus", cpus, 1, 4096))
    try:
        yield
    finally:
        _allowed.reset(token)


def spread(
    function: Callable[[T], R], items: Sequence[T], *, parallel: bool = True, in_order: bool = True
) -> Generator[R, None, None]:
    """`map` on the allowed cores. Work inside it keeps to its one core.

    Arguments:
        parallel: False keeps to this thread, as work that calls a user's Python must.
        in_order: False gives each result as it is ready, and keeps this thread out of the work even on one core,
            since Ctrl-C can be lost in the compiler. Otherwise the work runs only a little ahead.
    """
    threads = min(allowed_cores(), len(items)) if parallel else 0
    if threads == 0 or (threads == 1 and in_order):
        yield from map(function, items)
        return

    def on_one_core(item: T) -> R:
        with using_cores(1):
            return function(item)

    pool = ThreadPoolExecutor(threads)
    pending: list[Future[R]] = []

    def next_result() -> R:
        future = pending[0] if in_order else next(as_completed(pending))
        result = future.result()
        pending.remove(future)
        return result

    try:
        for item in items:
            pending.append(pool.submit(copy_context().run, on_one_core, item))
            if in_order and len(pending) > 4 * threads:
                yield next_result()
        while pending:
            yield next_result()
    finally:  # after an interrupt, do not wait for what is running
        pool.shutdown(wait=not pending, cancel_futures=True)
