"""Try the GPUs in a separate process. A CUDA context in the batch's parent would hold GPU memory until it ends."""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Sequence

from dcedenoise.core.errors import BackendError
from dcedenoise.core.processes import child_environment
from dcedenoise.devices.gpu import USE_THE_CPU
from dcedenoise.median import backends


def faults(devices: Sequence[int]) -> list[BackendError]:
    """One for each GPU on which the cuda back end does not start."""
    command = [sys.executable, "-P", "-c", f"import {__name__} as check; check.main({list(map(int, devices))})"]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, env=child_environment())
    if done.returncode:
        death = (
            f"A process that tried the GPU died (exit status {done.returncode}). Run `dcedenoise doctor`. {USE_THE_CPU}"
        )
        return [BackendError(death) for _ in devices]
    return list(map(BackendError, json.loads(done.stdout.splitlines()[-1])))  # a library may have printed before


def main(devices: Sequence[int]) -> None:
    """What the separate process runs."""
    messages = []
    for device in devices:
        try:
            backends.choose("cuda", 1, device)
        except BackendError as error:
            messages.append(str(error))
    print(f"\n{json.dumps(messages)}")
