"""Run jobs on this machine."""

from __future__ import annotations

import os
import queue
import threading
import warnings
from collections import deque
from collections.abc import Generator
from contextlib import suppress
from functools import partial

from dcedenoise.batching import gpu_check
from dcedenoise.batching.jobs import Event, Job
from dcedenoise.batching.worker import Worker
from dcedenoise.core.errors import BackendError
from dcedenoise.core.options import Options
from dcedenoise.core.threads import usable_cores
from dcedenoise.devices import availability
from dcedenoise.median import backends


def share_out(options: Options, workers: int | None, jobs: int) -> list[tuple[int, dict[str, str]]]:
    """Each worker's threads and environment."""
    cores = usable_cores()
    gpus = availability.device_count() if options.backend in ("auto", "cuda") and options.device is None else 0
    most = max(cores // (options.threads or 1), gpus, 1)
    if workers and min(workers, jobs) > most:
        warnings.warn(f"Using {most} of the {workers} workers, since there are {cores} cores.", stacklevel=2)
    count = min(workers or max(gpus, 1), most, jobs)
    # Each worker sees one GPU. Choosing it by number instead would keep "auto" from falling back to the CPU.
    visible = os.environ.get("CUDA_VISIBLE_DEVICES", ",".join(map(str, range(gpus)))).split(",")
    return [
        (
            options.threads or max(1, (cores + number) // count),
            {"CUDA_VISIBLE_DEVICES": visible[number % gpus].strip()} if gpus > 1 else {},
        )
        for number in range(count)
    ]


def _check_backend(options: Options) -> dict[str, str]:
    """One clear error or warning, not the same one for every series. Returns the environment of all workers."""
    if options.backend in ("cpu", "numpy"):
        backends.choose(options.backend, 1)
        return {}
    if options.backend == "cuda" or options.device is not None:
        availability.load_cupy()  # most faults show without a context
        if faults := gpu_check.faults([options.device or 0]):
            raise faults[0]
        return {}
    try:
        gpus = availability.load_cupy().cuda.runtime.getDeviceCount()
        faults = gpu_check.faults(range(gpus))
    except BackendError as error:
        gpus, faults = 0, [error]
    for fault in faults:
        backends.pass_over_gpu(fault)
    return {} if len(faults) < gpus else {"CUDA_VISIBLE_DEVICES": "-1"}  # so that no worker tries them again


def run_locally(jobs: list[Job], workers: int | None) -> Generator[Event]:
    """Closing the generator kills the workers."""
    options = jobs[0].request.options
    common = _check_backend(options)
    waiting = deque(jobs)
    events: queue.SimpleQueue[Event] = queue.SimpleQueue()

    def tell(job: Job, share: float) -> None:
        events.put((job, share))

    def feed(worker: Worker) -> None:
        with suppress(IndexError):
            while job := waiting.popleft():
                try:
                    events.put((job, worker.do(job, partial(tell, job))))
                except Exception as error:  # such as no memory to start a process; the loop below awaits an outcome
                    events.put((job, job.failure(error)))
        worker.close()

    pool = [Worker(threads, own | common) for threads, own in share_out(options, workers, len(jobs))]
    feeders = [threading.Thread(target=feed, args=(worker,), daemon=True) for worker in pool]
    try:
        for feeder in feeders:
            feeder.start()
        for _ in jobs:
            while isinstance((event := events.get())[1], float):
                yield event
            yield event
    finally:
        waiting.clear()
        for worker in pool:
            worker.stop()
        for feeder in filter(threading.Thread.is_alive, feeders):
            feeder.join()
