"""Run jobs on a Dask cluster whose workers see ROOT and OUTPUT under the same paths."""

from __future__ import annotations

import logging
import math
import os
import pickle
import time
import warnings
from collections import Counter
from collections.abc import Generator, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from fractions import Fraction
from typing import Any

from dcedenoise.batching.jobs import Event, Job
from dcedenoise.batching.outcomes import Outcome
from dcedenoise.batching.review import completed
from dcedenoise.batching.worker import Worker
from dcedenoise.core.errors import BackendError, InputError
from dcedenoise.core.version import __version__
from dcedenoise.io.messages import cause_of, printable

_PAUSE = 0.5  # seconds between looks at the cluster: short beside a series, and no load on a scheduler
_MEMORY_CURE = "give each Dask worker more memory or fewer tasks at a time"
# Keyed by class name, since older versions of Dask lack the second.
_DASK_ERRORS = {
    "KilledWorker": "several Dask workers died while they held it. See their logs, and run again.",
    "NoWorkerError": "the Dask scheduler had no worker for it in time. Start one, and run again.",
}


def run_on_cluster(jobs: list[Job], address: str) -> Generator[Event]:
    """Dask sends the job of a lost worker to another. Closing the generator withdraws those not yet begun."""
    try:
        import distributed
    except ImportError as error:
        raise BackendError(
            '--scheduler needs Dask. In the dcedenoise checkout, run: pip install ".[cluster]"'
        ) from error
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        cure = "Start one with `dask scheduler`, and give the address that it prints."
        raise BackendError(printable(f"{address}: no Dask scheduler answers ({cause_of(error)}). {cure}")) from error
    with _without_tracebacks(), client:
        # As bytes, since Dask would search a job's thousands of records for references to other tasks.
        futures = {
            client.submit(_task, pickle.dumps(job), __version__, key=f"dcedenoise-{job.request.run}-{number}"): job
            for number, job in enumerate(jobs)
        }
        yield from _follow(client, futures, address)


def _follow(client: Any, futures: dict[Any, Job], address: str) -> Iterator[Event]:
    """Each job's outcome as it comes, and a warning whenever the cluster is left without workers."""
    from distributed import as_completed

    # Dask fetches results in the background. Fetching one whose worker has died would block until another started.
    arrivals = as_completed(futures, loop=client.loop, with_results=True, raise_errors=False)
    cure = f"Waiting for one: `dask worker {address}`. Or stop with Ctrl-C, and run again later."
    if not (has_workers := _has_workers(client)):
        warnings.warn(f"{address} has no workers yet. {cure}", stacklevel=2)
    while futures and client.status != "closed":
        time.sleep(_PAUSE)
        for future, result in arrivals.next_batch(block=False):
            if job := futures.pop(future, None):
                yield job, result if isinstance(result, Outcome) else _lost_task(result, job)
            future.release()
        had_workers, has_workers = has_workers, _has_workers(client)
        if had_workers and not has_workers:
            for future, job in list(futures.items()):
                if outcome := completed(job):
                    yield futures.pop(future), outcome
            if futures:
                loss = f"{address} has lost its last worker, with {len(futures)} series left."
                warnings.warn(f"{loss} {cure}", stacklevel=2)
    for job in futures.values():
        yield job, _lost_task(CancelledError(), job)


def _has_workers(client: Any) -> bool:
    """True also if the scheduler is lost: Dask then cancels every task, which says so."""
    try:
        return client.scheduler is None or bool(client.nthreads())
    except (
        OSError,
        AttributeError,
        RuntimeError,
        CancelledError,
    ):  # which one depends on how far the client has closed
        return True


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Dask logs one when it has lost its scheduler, which the outcomes say in plain words."""

    def is_plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_plain)
    try:
        yield
    finally:
        logger.removeFilter(is_plain)


def _lost_task(result: Any, job: Job) -> Outcome:
    """The outcome of a task that returned none. Its process may still be running, so the job is first withdrawn."""
    error = result[1] if isinstance(result, tuple) else result  # as from sys.exc_info, unless it was cancelled
    if not job.request.ledger.withdraw(job.target, job.request.run):
        return job.outcome("pending", "Dask lost touch with its worker, which may yet finish it. Run again.")
    if isinstance(error, CancelledError):
        return job.outcome("failed", "the Dask scheduler was lost or cancelled it. Check the cluster, and run again.")
    if reason := _DASK_ERRORS.get(type(error).__name__):
        return job.outcome("failed", reason)
    return job.failure(error)


def _task(packed: bytes, version: str) -> Outcome:
    """On a Dask worker. A process of its own keeps a crash from taking the worker's other tasks with it."""
    if version != __version__:
        raise BackendError(f"A Dask worker has dcedenoise {__version__}, not {version}. Install the same everywhere.")
    job: Job = pickle.loads(packed)
    for folder in (job.request.root, job.request.ledger.folder):
        if not folder.is_dir():
            raise InputError("A Dask worker cannot see ROOT or OUTPUT. Mount both under the same paths everywhere.")
    worker = Worker(job.request.options.threads or _cores_for_task(), memory_cure=_MEMORY_CURE)
    try:
        return worker.do(job, lambda share: None)
    finally:
        worker.close()


def _cores_for_task() -> int:
    """How many cores a task on this Dask worker may use, given the other workers on the same host."""
    from distributed import get_client, get_worker
    from distributed.comm import get_address_host

    client, own = get_client(), get_worker().address
    slots = {at: count for at, count in client.nthreads().items() if get_address_host(at) == get_address_host(own)}
    others = [address for address in slots if address != own]
    try:
        answers = client.run(_allowed_cores, workers=others, on_error="ignore") if others else {}
    except (OSError, KeyError):  # a neighbour has just left
        answers = {}
    return _fair_share(_allowed_cores(), slots, answers)


def _allowed_cores() -> list[int]:
    """The cores that this process is bound to, as by Slurm or taskset."""
    return list(os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1))


def _fair_share(own: list[int], slots: Mapping[str, int], cores: Mapping[str, list[int]]) -> int:
    """Each of our cores is divided among the tasks that may run on it. A worker that is not in `cores` has ours."""
    tasks: Counter[int] = Counter()
    for worker, count in slots.items():
        tasks.update(dict.fromkeys(cores.get(worker, own), count))
    return max(1, math.floor(sum(Fraction(1, max(tasks[core], 1)) for core in own)))
