"""The parent's handle on a worker process."""

import errno
import io
import subprocess
import sys
from types import SimpleNamespace

from dcedenoise.batching.worker import Worker


class DeadPipe(io.BytesIO):
    """As on Windows, where a pipe whose reader has died gives EINVAL and not EPIPE."""

    def flush(self):
        raise OSError(errno.EINVAL, "Invalid argument")

    def close(self):
        if not self.closed:
            super().close()
            self.flush()


def test_a_dead_pipe_on_windows_keeps_the_retry(monkeypatch):
    started = []

    def start(_):
        started.append(subprocess.Popen([sys.executable, "-c", ""], stdout=subprocess.PIPE))
        started[-1].stdin = DeadPipe()
        return started[-1]

    monkeypatch.setattr(Worker, "_start", start)
    job = SimpleNamespace(outcome="{}: {}".format)
    said = Worker(1, memory_cure="buy more").do(job, print)
    assert len(started) == 2
    assert said.startswith("failed: its worker process died twice") and "buy more" in said and "--workers" not in said
