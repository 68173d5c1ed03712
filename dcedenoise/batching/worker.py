"""A process that does jobs, so that a crash or the out-of-memory killer takes only one series with it.

It is a fresh interpreter, not one from `multiprocessing`, which would run the caller's script again.
"""

from __future__ import annotations

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import IO

from dcedenoise.batching.execution import execute
from dcedenoise.batching.jobs import Job
from dcedenoise.batching.outcomes import Outcome
from dcedenoise.core.failures import OUT_OF_MEMORY
from dcedenoise.core.processes import child_environment

_ATTEMPTS = 2  # if the process dies twice, the series is taken to be the cause
# Ctrl-C reaches the whole process group, and is the parent's to act on.
_PROGRAM = f"import signal; signal.signal(signal.SIGINT, signal.SIG_IGN); import {__name__} as worker; worker.serve()"


class Worker:
    """The parent's handle. The process starts when it is needed, and again after it has died."""

    def __init__(
        self,
        threads: int,
        environment: Mapping[str, str] | None = None,
        memory_cure: str = "use fewer --workers or --threads",
    ) -> None:
        self._threads, self._memory_cure = threads, memory_cure
        self._environment = {
            **child_environment(),
            **dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
            **(environment or {}),
        }
        # Dask sets it for its workers. It makes glibc map every large array afresh, which slows `refine`.
        self._environment.pop("MALLOC_TRIM_THRESHOLD_", None)
        self._process: subprocess.Popen[bytes] | None = None
        self._guard = threading.Lock()
        self._stopped = False

    def do(self, job: Job, advance: Callable[[float], object]) -> Outcome:
        """Calls `advance` with the share of the job that is finished."""
        for _ in range(_ATTEMPTS):
            with self._guard:
                if self._stopped:
                    return job.outcome("pending", "the run was interrupted")
                process = self._process = self._process or self._start()
            assert process.stdin and process.stdout
            try:
                _send(process.stdin, (job, self._threads))
                while not isinstance(message := pickle.load(process.stdout), Outcome):
                    advance(message)
                if message.reason.endswith(OUT_OF_MEMORY):
                    return replace(message, reason=f"{message.reason} Or {self._memory_cure}.")
                return message
            except (EOFError, OSError, pickle.UnpicklingError):
                status = self._reap(process)
        how = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        cure = f"If memory ran out, {self._memory_cure}; otherwise try this series with `dcedenoise denoise`."
        return job.outcome("failed", f"its worker process died twice ({how}). {cure}")

    def stop(self) -> None:
        """Kill the process, from any thread. `Ledger.sweep` removes what it was building."""
        with self._guard:
            self._stopped = True
            if self._process:
                self._process.kill()

    def close(self) -> None:
        """From the thread that calls `do`."""
        if self._process:
            self._reap(self._process)

    def _start(self) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-P", "-c", _PROGRAM]
        return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=self._environment)

    def _reap(self, process: subprocess.Popen[bytes]) -> int:
        with self._guard:
            self._process = None
        # Closing flushes what the dead process never read. That is EPIPE, but EINVAL on Windows.
        with suppress(OSError), process:
            process.kill()
        return process.wait()


def serve() -> None:
    """What the worker process runs: jobs come on standard input, and progress and outcomes leave on standard output."""
    # On Windows a DLL that looks at standard input as it loads, as NumPy's and SciPy's do, waits for any read of that
    # pipe to end. `listen` is always reading, so the pipe must not stay standard input.
    requests = _take_over(0, "rb")
    replies = _take_over(1, "wb")  # a library's print must not end up among the replies
    jobs: queue.SimpleQueue[tuple[Job, int]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                jobs.put(pickle.load(requests))
        finally:
            os._exit(1)  # the parent has gone, perhaps by kill -9, and no orphan may go on writing

    threading.Thread(target=listen, daemon=True).start()
    while True:
        _send(replies, execute(*jobs.get(), lambda done, total: _send(replies, done / total)))


def _take_over(descriptor: int, mode: str) -> IO[bytes]:
    """A standard stream for our use alone. All other code finds the null device in its place."""
    stream = os.fdopen(os.dup(descriptor), mode)
    null = os.open(os.devnull, os.O_RDWR)
    os.dup2(null, descriptor)
    os.close(null)
    return stream


def _send(stream: IO[bytes], message: object) -> None:
    pickle.dump(message, stream)
    stream.flush()
