"""`dcedenoise doctor`: which back ends work here, whether they agree in every stage, and how fast they are."""

from __future__ import annotations

import argparse
from typing import Any

from dcedenoise.cli.doctor import self_test, system
from dcedenoise.cli.doctor.privacy import say
from dcedenoise.cli.doctor.self_test import BackendChoice, Fault, compare
from dcedenoise.core import threads
from dcedenoise.core.errors import BackendError
from dcedenoise.devices.availability import NoGpuError, device_count
from dcedenoise.median import backends

_REFERENCE = BackendChoice("numpy")


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "doctor",
        help="check which back ends work, and time them",
        description="Describe this machine, say why any back end is unavailable, and compare and time the others in "
        "every stage. The exit status is 1 if one fails or differs, or if a GPU that is present or required cannot be "
        "used. The output names no user and no folder, so you can send it with a bug report.",
    )
    parser.add_argument("--device", metavar="NUMBER", type=int, help="require this GPU (default: try every GPU)")
    parser.add_argument("--quick", action="store_true", help="leave out the runs of full size")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    say("This machine")
    for label, text in system.facts():
        say(f"  {label:14}{text}")
    choices, faults = _survey(args.device)
    say("\nSeconds for a whole run on a phantom (a GPU's first runs include compiling)")
    for case in self_test.SMALL:
        faults += compare(case, choices)
    if not args.quick and len(choices) > 1:
        for case in self_test.FULL_SIZE:
            faults += compare(case, [choice for choice in choices if choice != _REFERENCE])
    if faults:
        say(f"\nNot in order: {', '.join(_blamed(faults))}.")
        say("If the advice above does not help, send us all of this output. It names no user and no folder.")
        return 1
    say(f"\nIn order: {', '.join(map(str, choices))}. By default, {choices[-1].backend} is used.")
    return 0


def _survey(device: int | None) -> tuple[list[BackendChoice], list[Fault]]:
    """The back ends that work, slowest first, and the GPUs that should work but do not."""
    devices = range(device_count()) if device is None else [device]
    gpus = [BackendChoice("cuda", number) for number in devices] or [BackendChoice("cuda")]
    working, faults = [], []
    say("\nBack ends")
    for choice in (_REFERENCE, BackendChoice("cpu"), *gpus):
        try:
            status = backends.choose(choice.backend, threads.usable_cores(), choice.device).detail
            working.append(choice)
        except BackendError as error:
            status = f"unavailable. {error}"
            if choice in gpus and (device is not None or not isinstance(error, NoGpuError)):
                faults.append(Fault(choice))
        say(f"  {choice!s:8}{status}")
    return working, faults


def _blamed(faults: list[Fault]) -> list[str]:
    """Every run includes the median, so a fault in that says nothing of the other stages."""
    kept = [
        fault
        for fault in faults
        if fault.stage == self_test.MEDIAN or Fault(fault.choice, self_test.MEDIAN) not in faults
    ]
    return list(dict.fromkeys(map(str, kept)))
