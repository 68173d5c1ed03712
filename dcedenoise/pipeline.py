"""The chain of stages, and the one driver that streams a volume through it.

    input → motion → noise estimate → median → refinement → quality → download → restoration → delivery → sinks

Memory does not grow with the number of slices: each stage holds only the slices within its reach.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from dcedenoise.core import threads
from dcedenoise.core.background import ReadAhead
from dcedenoise.core.failures import check_room_for_scipy
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.motion import Motion
from dcedenoise.core.options import Options
from dcedenoise.core.progress import Progress, ProgressSpan
from dcedenoise.core.stages import DenoisedSlice, SliceStage, stream
from dcedenoise.core.volume import Volume
from dcedenoise.devices.delivery import DeliveryStage, DownloadStage, RestorationStage
from dcedenoise.devices.examiner import DeviceExaminer
from dcedenoise.devices.host import best_on_host
from dcedenoise.devices.passes import Array, Device
from dcedenoise.devices.transfer import at_home
from dcedenoise.median import backends
from dcedenoise.median.backends.base import Backend
from dcedenoise.median.procedure import Procedure
from dcedenoise.median.stage import MedianStage, working_bytes
from dcedenoise.noise.estimate import estimate, estimating_bytes
from dcedenoise.noise.model import Noise
from dcedenoise.quality.stage import Findings, QualityStage, judging_bytes

Sink = Callable[[DenoisedSlice], object]

_SHARE_OF_MOTION = 0.5  # of the time, about, in a run that corrects it


def correct_motion(
    volume: CheckedInput,
    options: Options,
    backend: Backend | None = None,
    progress: Progress | None = None,
    ahead: ReadAhead | None = None,
) -> Motion | None:
    """Gives the volume aligned frames, if the options ask for that."""
    if not options.motion:
        return None
    check_room_for_scipy()
    from dcedenoise.motion.stage import MotionStage  # SciPy is slow to import, and needed only here

    stage = MotionStage(volume, options)
    backend = backend or backends.choose(options.backend, options.workers, options.device)
    aligned, remote, motion = stage.run(backend.device_for, progress)
    volume.replace_series(ahead.of(aligned) if ahead else aligned, remote)
    return motion


class Pipeline:
    """Constructing it does all that needs the whole volume; `run` then denoises slice by slice."""

    def __init__(
        self, data: Any, options: Options, progress: Progress | None = None, ahead: ReadAhead | None = None
    ) -> None:
        """A motion correction fills the first part of `progress`, and `run` the rest. `ahead` is for a series."""
        self.options = options
        self._host = best_on_host(options.workers)
        self.volume = Volume(ahead.of(data) if ahead else data, options, DeviceExaminer(self._host))
        with at_home(data):
            self.backend = backends.choose(options.backend, options.workers, options.device)
        self._voxels = math.prod(self.volume.shape[1:])
        self.motion = correct_motion(self.volume, options, self.backend, self._spans(progress)[0], ahead)
        self.noise = self._estimate()
        self.procedure = Procedure(self.volume, self.noise, options, self.backend)

    def slice_stages(self, device: Device, advance: Callable[[int], object], out: Array | None) -> Iterator[SliceStage]:
        """Those that denoise, in order."""
        yield MedianStage(self.procedure, device, advance, out)
        if self.options.refine:
            from dcedenoise import refinement  # a plain run need not wait for its many modules

            yield from refinement.stages(self.volume, self.noise, self.motion, device, self.options.workers)

    def run(self, sinks: Iterable[Sink], progress: Progress | None = None, out: Array | None = None) -> Findings:
        """Hand each finished slice to every sink. Its image is a view of `out`, (T, Z, H, W), if that is given.

        `out` may be a CuPy array. Without it, the images are on the host.
        """
        finished, report = 0, self._spans(progress)[1]

        def advance(voxels: int) -> None:
            nonlocal finished
            finished += voxels
            report(finished, self._voxels)

        device = self.backend.device_for(self._working_bytes() + judging_bytes(self.volume.shape, bool(self.motion)))
        direct = None if self.volume.mixing else out  # independent frames do not fit there
        quality = QualityStage(device, self.volume, self.noise, self.options, self.motion)
        with threads.serial_blas(), device.in_use(), self.volume.examined_by(DeviceExaminer(device)):
            slices: Iterator[Any] = map(self.volume.slice, range(self.volume.shape[1]))
            for stage in (
                *self.slice_stages(device, advance, direct),
                quality,
                DownloadStage(device, direct),
                RestorationStage(self.volume.mixing, self.noise.stored_gain),
                DeliveryStage(out),
            ):
                slices = stream(stage, slices)
            for done in slices:
                for sink in sinks:
                    sink(done)
                del done  # or it would stay in memory while the next slice is made
        self.volume.forget()
        return quality.findings()

    def _spans(self, progress: Progress | None) -> list[ProgressSpan]:
        """For the motion correction, and for the rest."""
        share = _SHARE_OF_MOTION if self.options.motion else 0
        return ProgressSpan(progress, self._voxels).parts([share, 1 - share])

    def _estimate(self) -> Noise:
        """The noise is measured where the slices lie, so that none is uploaded twice. A single one can stay up."""
        volume, device = self.volume, self.backend.device_for(estimating_bytes(self.volume.shape))
        with device.in_use():
            lies_there = volume.remote is not None and device.holds(volume.remote.read_slab(0, 1).values)
            if volume.shape[1] > 1 and not lies_there:
                device = self._host
            with volume.examined_by(DeviceExaminer(device)):
                return estimate(volume, device, self.options.workers, self.motion.failed if self.motion else ())

    def _working_bytes(self) -> int:
        """At most what the stages hold at once."""
        if not self.options.refine:
            return working_bytes(self.procedure)
        from dcedenoise import refinement

        return working_bytes(self.procedure) + refinement.working_bytes(self.volume)
