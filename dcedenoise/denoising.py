"""The public denoiser."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from warnings import warn

import numpy as np

from dcedenoise.core.axes import Axes, take
from dcedenoise.core.errors import QualityWarning
from dcedenoise.core.inputs import CheckedInput
from dcedenoise.core.motion import Motion
from dcedenoise.core.options import DEFAULTS, Options
from dcedenoise.core.progress import Progress, reporting
from dcedenoise.core.series import Invalid, Series, Slab
from dcedenoise.core.stages import DenoisedSlice
from dcedenoise.devices.examiner import DeviceExaminer
from dcedenoise.devices.host import NumpyDevice
from dcedenoise.devices.transfer import beside, empty_beside, on_host
from dcedenoise.median.neighbourhood import Inspector, Neighbourhood
from dcedenoise.pipeline import Pipeline


class _Run:
    """What made a result. A pickle keeps the input and the options, and sets the rest up again when it is asked for."""

    def __init__(self, data: Any, options: Options) -> None:
        self.data, self.options = data, options

    @cached_property
    def pipeline(self) -> Pipeline:
        return Pipeline(self.data, self.options)

    @cached_property
    def inspector(self) -> Inspector:
        return Inspector(self.pipeline.procedure)

    def __reduce__(self) -> tuple[type, tuple[Any, Options]]:
        # The other side may lack a GPU.
        return _Run, (on_host(self.data), replace(self.options, backend="auto", device=None))


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """What `denoise` returns. The maps have the input's spatial shape. It can be pickled.

    Attributes:
        image: The denoised samples: float32, in the input's shape and units.
        size: Voxels in each voxel's neighbourhood; 0 where the voxel was left out and is unchanged.
        stop: Why each neighbourhood stopped growing, as the numbers of `dcedenoise.Stop`.
        sigma: The noise map that was used; 0 where the voxel was left out.
        frame_noise: Each frame's noise as a multiple of `sigma`, (T,).
        backend: The back end that ran.
        refined: Whether `image` went through the second stage. `size` and `stop` describe the first.
        warnings: What calls for a look at the result, each with what to try. They are also issued as `QualityWarning`.
        motion: How far each frame had moved; None without a correction.
        filled: In the image's shape, True where tissue had left the scan and was filled from the voxel's other frames.
            Leave those samples out of a fit. None without a correction.
        streaked: (T, Z), True for each image that had motion streaks, and was predicted from the frames around it.
        options: What ran, under the names of `denoise`'s arguments. `write` records it.
        axes: The order of the axes if it was given, and else "".
    """

    image: np.ndarray
    size: np.ndarray
    stop: np.ndarray
    sigma: np.ndarray
    frame_noise: np.ndarray
    backend: str
    refined: bool
    warnings: tuple[str, ...]
    motion: Motion | None
    filled: np.ndarray | None
    options: Options
    axes: str
    _run: _Run
    streaked: np.ndarray | None = None  # None only in a pickle of release 6a201e1

    def neighbourhood(self, voxel: Sequence[int]) -> Neighbourhood:
        """The rings, rejected voxels and tests of (slice, row, column), or (row, column) if there is one slice.

        With `axes`, give the voxel as you would index `size`. It is recomputed from the input, which must not have
        changed since.

        Example:
            >>> import dcedenoise
            >>> result = dcedenoise.denoise(dcedenoise.read("data_samples/head"))
            >>> [len(ring) for ring in result.neighbourhood((60, 60)).rings]
            [1, 4, 16, 36, 92]
        """
        return self._run.inspector.neighbourhood(Axes(self.axes).sorted(voxel))

    def __repr__(self) -> str:
        return f"Result(shape={self.image.shape}, backend={self.backend!r}, refined={self.refined})"


def denoise(
    data: Series | np.ndarray,
    *,
    sigma: float | np.ndarray | None = DEFAULTS.sigma,
    mask: np.ndarray | str | None = DEFAULTS.mask,
    spacing: Sequence[float] | None = DEFAULTS.spacing,
    alpha: float = DEFAULTS.alpha,
    radius: float | None = DEFAULTS.radius,
    max_size: int = DEFAULTS.max_size,
    estimator: str | float = DEFAULTS.estimator,
    refine: bool = DEFAULTS.refine,
    motion: str | None = DEFAULTS.motion,
    reference: int | None = DEFAULTS.reference,
    backend: str = DEFAULTS.backend,
    device: int | None = DEFAULTS.device,
    threads: int | None = DEFAULTS.threads,
    axes: str | None = None,
    progress: Progress | bool | None = None,
) -> Result:
    """Replace each voxel's curve by the median over the largest neighbourhood that behaves like it.

    From 20 frames on, that is not the median of the neighbours' samples as they are. Each neighbour's curve is first
    moved to the voxel's own level, so that bone or air beside it shifts nothing. `Result.neighbourhood` gives those
    curves. To measure perfusion, give `refine=True`.

    No option is needed. The input is never changed, and two runs give identical results.

    Args:
        data: A series from `read`, or an array (H, W), (T, H, W) or (T, Z, H, W). Samples that are NaN or padding
            come back unchanged; a voxel's other samples are denoised if they are at least a quarter of its frames.
            A CuPy array stays on its GPU, and gives CuPy arrays there.
            A nibabel image and an xarray with named dimensions need no `axes`.
        sigma: The noise's standard deviation, as a number or a map. Estimated if not given. Too high a value
            blurs; too low a value leaves speckle.
        mask: Only voxels where it is true are denoised or used as neighbours. "body" leaves out the air and the
            table of a CT scan, and saves their time.
        spacing: Millimetres between (slices, rows, columns), or (rows, columns). A series brings its own;
            an array's voxels are taken as 1 mm cubes, so give it if the slices are thick.
        alpha: How readily a neighbourhood stops growing: the error that stops caused by noise alone may add, as a
            multiple of the largest neighbourhood's. Below 1 little changes; 10 is grainier; from 100 most noise stays.
        radius: How far to look for neighbours, in millimetres. By default, far enough for about twice
            `max_size` voxels. A larger one helps thin structures, and costs time only there.
        max_size: Voxels in the largest neighbourhood, up to 1024. Time grows in proportion. Larger values
            smooth even regions more, and cost faint detail.
        estimator: "median", "mean", "huber", or a quantile between 0 and 1. The mean and Huber's are a little
            smoother under Gaussian noise and slower; the mean lets outliers in.
        refine: Filter the median result further, in three dimensions. It recovers enhancement that is fainter than
            the noise, and gives the best perfusion maps. It takes two to three times as long, and its values
            do not come from one neighbourhood.
        motion: Align the frames first: "rigid" for a head, or "deformable" for organs that move with the breath. Every
            map and `mask` then has the geometry of the reference frame. An array with slices needs `spacing`.
        reference: The frame that the others are aligned to, counted from 0. By default, a calm one in a typical
            position, which `Result.motion` names.
        backend: "cuda", "cpu", "numpy", or "auto" for the best that works. All give the same result.
        device: The number of the GPU to use; by default, the one that holds the data, or CuPy's current one.
        threads: CPU threads; by default, one for each core.
        axes: A letter for each axis of an array in another order: "xyzt" for nibabel's. Then `mask`, `sigma`, `spacing`
            and the result's arrays are in that order too.
        progress: True for a bar, or a function that is called with the voxels finished and their total.

    Warns:
        QualityWarning: Little noise was removed, frames move or are blank, or the residual holds more than noise.

    Raises:
        InputError: The data or an option cannot be used.
        BackendError: The back end that was asked for cannot run.

    Example:
        >>> import dcedenoise
        >>> series = dcedenoise.read("data_samples/head")
        >>> result = dcedenoise.denoise(series)
        >>> result.image.shape
        (48, 1, 160, 160)
        >>> white_matter = (slice(None), 0, 60, 60)
        >>> bool(result.image[white_matter].std() < series.data[white_matter].std() / 2)
        True
    """
    arguments = locals()
    chosen = {name: on_host(arguments[name]) for name in Options.declarations()}
    samples, order, chosen["spacing"] = take(data, axes, chosen["spacing"], on_host)
    chosen |= {name: order.inward(chosen[name]) for name in ("mask", "sigma")}
    with reporting(progress) as report:
        result = run(samples, Options(**chosen), report)
    return _with_arrays(result, lambda array: order.outward(beside(data, array)), order)


def run(data: Any, options: Options, progress: Progress | None = None) -> Result:
    """`denoise` in our order, with the options in one piece. The image lies beside the data, the maps on the host."""
    made = _Run(data, options)
    pipeline = made.pipeline = Pipeline(data, options, progress)
    volume = pipeline.volume
    image = empty_beside(data, volume.shape, np.float32)
    size, stop, sigma = (np.empty(volume.shape[1:], kind) for kind in (np.int32, np.uint8, np.float32))
    filled = np.zeros(volume.shape, bool) if pipeline.motion else None

    def keep_maps(done: DenoisedSlice) -> None:
        size[done.z], stop[done.z], sigma[done.z] = done.size, done.stop, done.sigma
        if filled is not None and (samples := Invalid.FILLED.where(done.source.invalid)) is not None:
            filled[:, done.z] = samples

    findings = pipeline.run([keep_maps], progress, out=image)
    for warning in findings.warnings:
        warn(warning, QualityWarning, stacklevel=3)
    return Result(
        image=image.reshape(volume.given_shape),
        size=size.reshape(volume.spatial_shape),
        stop=stop.reshape(volume.spatial_shape),
        sigma=sigma.reshape(volume.spatial_shape),
        frame_noise=pipeline.noise.stored_factors,
        backend=pipeline.backend.name,
        refined=bool(options.refine),
        warnings=findings.warnings,
        motion=pipeline.motion,
        filled=None if filled is None else filled.reshape(volume.given_shape),
        options=options,
        axes="",
        _run=made,
        streaked=findings.streaked,
    )


def pipeline_of(result: Result) -> Pipeline:
    """What made a result, for the viewers. It is no part of the public interface."""
    return result._run.pipeline


def series_of(result: Result) -> Series:
    """The denoised samples, with the input's clock, geometry and invalid samples."""
    result = in_our_order(result)[0]
    source = CheckedInput(result._run.data, DEFAULTS, DeviceExaminer(NumpyDevice())).series
    image = on_host(result.image).reshape(source.shape)
    filled = None if result.filled is None else on_host(result.filled).reshape(source.shape)

    def load(start: int, stop: int) -> Slab:
        slab = source.read_slab(start, stop).with_values(image[:, start:stop])
        if result.streaked is not None and (images := result.streaked[:, start:stop, None, None]).any():
            slab = slab.marked(Invalid.STREAKED, np.broadcast_to(images, slab.values.shape))
        return slab if filled is None else slab.marked(Invalid.FILLED, filled[:, start:stop])

    return replace(source, load=load)


def in_our_order(result: Result) -> tuple[Result, Axes]:
    """The result as if the input's axes had been in our order, and the order that they had."""
    order = Axes(result.axes)
    if not order.letters:
        return result, order
    return _with_arrays(result, lambda array: order.inward(on_host(array)), Axes()), order


def _with_arrays(result: Result, change: Callable[[Any], Any], order: Axes) -> Result:
    arrays = {name: getattr(result, name) for name in ("image", "size", "stop", "sigma", "filled")}
    changed = {name: change(array) for name, array in arrays.items() if array is not None}
    return replace(result, axes=order.letters, **changed)
