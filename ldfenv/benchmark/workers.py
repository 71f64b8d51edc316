"""Running jobs on this machine's cores or on a Dask cluster. Outcomes arrive as they finish."""

from collections.abc import Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, Protocol

from joblib import Parallel, delayed

from ldfenv.benchmark.jobs import Factory, Job, Outcome, failure, run_job
from ldfenv.support.errors import InputError, MissingExtraError

_CONNECT_SECONDS, _WORKER_SECONDS = 10, 600


class Workers(Protocol):
    def __call__(self, jobs: list[Job]) -> Iterator[tuple[str, Outcome]]: ...


@contextmanager
def workers(cores: int, scheduler: str | None) -> Iterator[Workers]:
    if scheduler is None:
        yield partial(_on_cores, cores=cores)
        return
    try:
        from distributed import Client
    except ImportError:
        raise MissingExtraError.of("--scheduler", "cluster") from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"no Dask scheduler answered at {scheduler}: {error}") from None
    with client:
        yield partial(_on_cluster, client=client)


def _on_cores(jobs: list[Job], cores: int) -> Iterator[tuple[str, Outcome]]:
    # Compiled agents release the interpreter, so threads serve them with no start-up cost. Others need processes.
    backend = "loky" if any(isinstance(job.agent, Factory) for job in jobs) else "threading"
    pending, isolate = {job.key: job for job in jobs}, False
    while pending:
        batch, before = list(pending.values())[: 1 if isolate else None], len(pending)
        parallel = Parallel(cores, backend, return_as="generator_unordered", batch_size=1)
        try:
            for key, outcome in parallel(delayed(run_job)(job) for job in batch):
                del pending[key]
                yield key, outcome
            isolate = False
        except BrokenExecutor:
            # A worker was lost. Try again; if that gets nowhere, run one job alone to see if it is the cause.
            if isolate:
                yield pending.pop(batch[0].key).key, failure(RuntimeError("its worker process died"))
            isolate = isolate or len(pending) == before


def _on_cluster(jobs: list[Job], client: Any) -> Iterator[tuple[str, Outcome]]:
    from distributed import KilledWorker, as_completed

    if not jobs:
        return
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError:
        raise InputError(f"no worker joined the Dask scheduler within {_WORKER_SECONDS} seconds") from None
    futures = {client.submit(run_job, job, pure=False): job for job in jobs}
    for future in as_completed(futures, loop=client.loop):
        try:
            yield future.result()
        except KilledWorker:  # Dask has already tried it on several workers
            yield futures[future].key, failure(RuntimeError("every worker that ran it died"))
        except Exception as error:  # `run_job` catches the agent's errors, so this one is the cluster's
            raise InputError(
                f"the cluster could not run a job ({error!r:.300}). Check that it is up and that its workers have "
                "this version of ldfenv, then run the same command to resume."
            ) from None
