"""Running errands on a Dask cluster.

A Dask worker passes each errand to a process that it starts for this run, so none meets the imports of an earlier run.
"""

import pickle
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from distributed import Client, KilledWorker, get_worker

from ldfenv.benchmark.running.cases import Errand, Outcome, Workers, failure
from ldfenv.benchmark.running.processes import TICK_SECONDS, ProcessPool, Unwanted
from ldfenv.benchmark.running.provenance import BUILD
from ldfenv.support.display.notices import say
from ldfenv.support.errors import InputError

_CONNECT_SECONDS, _LOOK_SECONDS, _IDLE_SECONDS = 10, 0.5, 300
_HEARTBEAT_SECONDS = 5  # the longest that Dask lets pass between a healthy worker's heartbeats
_RESUME = "then run the same command to resume."

_pools: dict[str, ProcessPool] = {}
_timers: dict[str, threading.Timer] = {}
_lock = threading.Lock()


def _supervise(run: str, timeout: float, errand: bytes) -> Outcome:
    """Runs on a Dask worker."""
    worker = get_worker()
    state = worker.state.tasks[worker.get_current_task()]
    with _lock:
        pool = _pools.setdefault(run, ProcessPool(timeout))
    try:
        return pool.perform(errand, lambda: state.state != "cancelled") | {"worker": worker.address}
    except Unwanted:
        return {}
    finally:
        with _lock:  # a client that is killed cannot end its pool
            if run in _timers:
                _timers[run].cancel()
            _pools[run] = pool
            _timers[run] = timer = threading.Timer(_IDLE_SECONDS, _end_pool, [run])
            timer.daemon = True
            timer.start()


def _end_pool(run: str) -> None:
    with _lock:
        pool, timer = _pools.pop(run, None), _timers.pop(run, None)
    if timer:
        timer.cancel()
    if pool:
        pool.end_idle()


class _ClusterWatch:
    """Ends the wait for a cluster that has no workers, or has stopped answering."""

    def __init__(self, client: Any, timeout: float) -> None:
        self._client, self._timeout, self._looked = client, timeout, 0.0
        self._heard: dict[str, tuple[float, float]] = {}  # each worker's last heartbeat, by its clock and by ours
        self._empty_since: float | None = None

    def check(self) -> None:
        if (now := time.monotonic()) - self._looked < _LOOK_SECONDS:
            return
        self._looked, client = now, self._client
        try:
            present = client.sync(client.scheduler.identity, callback_timeout=self._timeout)["workers"]
        except Exception:
            raise InputError(f"the Dask scheduler has stopped answering. Start it again, {_RESUME}") from None
        if present:
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = now
            say(f"The Dask cluster has no workers. Waiting up to {self._timeout:g} seconds for one.")
        elif now - self._empty_since > self._timeout:
            raise InputError(
                f"the Dask cluster has had no workers for {self._timeout:g} seconds. "
                f"Start some or raise --timeout, {_RESUME}"
            )
        for address, worker in present.items():
            if address not in self._heard or self._heard[address][0] != worker["last_seen"]:
                self._heard[address] = worker["last_seen"], now
            elif (silence := now - self._heard[address][1]) > max(self._timeout, _HEARTBEAT_SECONDS):
                raise InputError(
                    f"the Dask worker {address} has been silent for {silence:.0f} seconds. End it, {_RESUME}"
                )


@contextmanager
def on_cluster(scheduler: str, timeout: float) -> Iterator[Workers]:
    try:
        client: Any = Client(scheduler, timeout=min(_CONNECT_SECONDS, timeout), set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answered at {scheduler}: {error}") from None
    run = uuid.uuid4().hex
    try:
        yield partial(_run, client=client, run=run, timeout=timeout)
    finally:
        with suppress(Exception):  # the cluster may be gone
            client.sync(lambda: client.run(_end_pool, run, on_error="ignore"), callback_timeout=min(5, timeout))
        with suppress(Exception):
            client.close(timeout=2)


def _run(
    errands: Sequence[Errand], wanted: Callable[[Errand], bool], client: Any, run: str, timeout: float
) -> Iterator[tuple[Errand, Outcome]]:
    # A local function travels by value. One that a Dask worker failed to import would bring that worker down.
    def ldfenv_case(errand: bytes) -> Any:
        from ldfenv.benchmark.running.cluster import _supervise

        return _supervise(run, timeout, errand)

    watch = _ClusterWatch(client, timeout)
    futures = {
        client.submit(ldfenv_case, pickle.dumps(errand), pure=False, priority=-place): errand
        for place, errand in enumerate(errands)
    }
    while futures:
        for future, errand in list(futures.items()):
            watch.check()
            if wanted(errand):
                if not future.done() or (outcome := _collect(future, timeout)) is None:
                    continue
                future.release()  # or Dask would run it again whenever the worker that holds it is lost
                yield errand, outcome
            else:
                future.release()
            del futures[future]
        time.sleep(TICK_SECONDS)


def _collect(future: Any, timeout: float) -> Outcome | None:
    """None if the outcome was lost with its worker, and is being computed again."""
    try:
        return future.result(timeout=min(_HEARTBEAT_SECONDS, timeout))
    except TimeoutError:
        return None
    except KilledWorker:  # Dask has already tried it on several workers
        return failure("every worker that ran it died") | {"lost": True}
    except ImportError as error:
        raise InputError(
            f"a Dask worker has no ldfenv, or another than this run's {BUILD}: {error}. "
            f"Install the same one and restart the worker, {_RESUME}"
        ) from None
    except Exception as error:  # the agent's errors are outcomes, so this one is the cluster's
        raise InputError(
            f"the cluster could not run a case ({error!r:.300}). Check that it is up and that its workers "
            f"have this version of ldfenv, {_RESUME}"
        ) from None
