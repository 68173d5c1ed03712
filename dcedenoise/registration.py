"""The public motion correction, without denoising."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from warnings import warn

import numpy as np

from dcedenoise.core.axes import take
from dcedenoise.core.errors import InputError, QualityWarning
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.motion import Motion
from dcedenoise.core.options import DEFAULTS, MOTIONS, Options
from dcedenoise.core.progress import Progress, reporting
from dcedenoise.core.series import Invalid, Series
from dcedenoise.devices.examiner import DeviceExaminer
from dcedenoise.devices.host import NumpyDevice
from dcedenoise.devices.transfer import at_home, beside, on_host
from dcedenoise.pipeline import correct_motion


@dataclass(frozen=True, eq=False, repr=False)
class Registration:
    """What `register` returns.

    Attributes:
        image: The aligned samples: float32, in the input's shape and units.
        filled: True for each sample that the scan did not see. It is interpolated from the voxel's other frames.
        motion: How far each frame had moved.
        options: What ran. `write` records it.
        axes: The order of the axes if it was given, and else "".
    """

    image: np.ndarray
    filled: np.ndarray
    motion: Motion
    options: Options
    axes: str

    def __repr__(self) -> str:
        return f"Registration(shape={self.image.shape}, motion={self.motion!r})"


def register(
    data: Series | np.ndarray,
    *,
    motion: str = "rigid",
    reference: int | None = DEFAULTS.reference,
    spacing: Sequence[float] | None = DEFAULTS.spacing,
    backend: str = DEFAULTS.backend,
    device: int | None = DEFAULTS.device,
    threads: int | None = DEFAULTS.threads,
    axes: str | None = None,
    progress: Progress | bool | None = None,
) -> Registration:
    """Align all frames to one of them, whatever the contrast does. It needs no tuning and no mask.

    To denoise as well, give `motion` to `denoise` instead: it knows which samples were filled.

    Args:
        data: A series from `read`, or an array (T, H, W) or (T, Z, H, W). A CuPy array stays on its GPU,
            and gives CuPy arrays there.
        motion: "rigid" for a head, or "deformable" for organs that move with the breath.
        reference: The frame that stays as it is, counted from 0. By default, a calm one in a typical position.
        spacing: As in `denoise`. Give it for an array with slices.
        backend: As in `denoise`. All give the same result.
        device: As in `denoise`.
        threads: CPU threads; by default, one for each core.
        axes: As in `denoise`. The vectors of `motion` always run along slices, rows and columns.
        progress: True for a bar, or a function that is called with the work finished and its total.

    Warns:
        QualityWarning: Some frames could not be aligned, or are blank or filled along a border.

    Raises:
        InputError: The data or an option cannot be used.
        BackendError: The back end that was asked for cannot run.

    Example:
        >>> import dcedenoise, numpy
        >>> frames = dcedenoise.read("data_samples/head").data[:, 0]
        >>> frames[20] = numpy.roll(frames[20], 3, axis=0)
        >>> aligned = dcedenoise.register(frames, motion="rigid", reference=0)
        >>> round(float(aligned.motion.shifts[20, 1]), 1)
        3.0
    """
    samples, order, spacing = take(data, axes, spacing, on_host)
    options = Options(
        motion=motion, reference=reference, spacing=spacing, backend=backend, device=device, threads=threads
    )
    volume = CheckedInput(samples, options, DeviceExaminer(NumpyDevice()))
    with reporting(progress) as report, at_home(data):
        found = correct_motion(volume, options, progress=report)
    if found is None:
        raise InputError(f"motion is None. Choose from {', '.join(MOTIONS)}.")
    for doubt in filter(None, (volume.fills.warning, found.warning)):
        warn(doubt, QualityWarning, stacklevel=2)
    whole = (volume.remote or volume.series).read_slab(0, volume.shape[1])
    filled = whole.having(Invalid.FILLED)
    image, filled = (order.outward(beside(data, array.reshape(volume.given_shape))) for array in (whole.values, filled))
    return Registration(image, filled, found, options, order.letters)
