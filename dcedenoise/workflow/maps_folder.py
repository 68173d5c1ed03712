"""The folder of maps beside an output."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from dcedenoise import io
from dcedenoise.core.motion import Motion
from dcedenoise.core.options import Options
from dcedenoise.core.series import Series
from dcedenoise.core.stages import DenoisedSlice
from dcedenoise.core.version import __version__
from dcedenoise.io.record import History
from dcedenoise.median.backends.base import Stop
from dcedenoise.workflow import motion_files
from dcedenoise.workflow.result_folder import ResultFolder

_PLAIN_VERSION, _MOTION_VERSION = 1, 2  # without a correction, the folder is as every reader knows it
_MAPS = {
    "size.nii": (np.int16, "voxels in each voxel's neighbourhood; 0 where the voxel was left out"),
    "stop.nii": (np.uint8, "why the neighbourhood stopped growing; see stop_codes"),
    "noise.nii": (np.float32, "the noise's standard deviation that was used; 0 where the voxel was left out"),
    "residual.nii": (np.float32, "original minus denoised, for every frame, before any rounding to stored integers"),
}
FOLDER = ResultFolder(
    "dcedenoise maps", _MOTION_VERSION, "maps.json", may_hold=lambda name: name in _MAPS or motion_files.is_name(name)
)
_STOPS = {
    Stop.LEFT_OUT: "left out and unchanged: masked, padding, missing in most frames, or without noise",
    Stop.LARGEST: "reached the largest size",
    Stop.REJECTED: "the next ring failed the test",
    Stop.EXHAUSTED: "no more similar voxels within the radius",
}


def folder_for(output: Path) -> Path:
    """The output's whole name with .maps added, so that a.nii and a.tif do not share one."""
    named = output.resolve() if output.name in ("", "..") else output
    return named.parent / f"{named.name}.maps"


def write_description(folder: Path, series: Series, options: Options, history: History, motion: Motion | None) -> None:
    """maps.json, which also marks the folder, and the files that it lists, as ours."""
    denoised = history.steps[-1].denoised
    files = {name: meaning for name, (_, meaning) in _MAPS.items()} if denoised else {}
    description = {
        "format": FOLDER.format,
        "format_version": _MOTION_VERSION if motion else _PLAIN_VERSION,
        "dcedenoise": __version__,
        "method": history.description,
        "record": history.as_json(),
        "unit": series.unit,
        "files": files | (motion_files.meanings(motion) if motion else {}),
    }
    if denoised:
        description |= {
            "stop_codes": {int(code): meaning for code, meaning in _STOPS.items()},
            "refined": bool(options.refine),
            "stages": "size and stop describe the first stage, also when refined; residual is that of the final result",
        }
    if motion:
        description["motion"] = {
            "model": motion.model,
            "reference": motion.reference,
            "unit": motion_files.length_unit(series, options),
            "spacing": motion.spacing,
            "grid": "all maps lie on the corrected series, which is also the original of any residual",
        }
    (folder / FOLDER.description).write_text(json.dumps(description, indent=2) + "\n", encoding="ascii")


@contextmanager
def open_maps(folder: Path, series: Series) -> Iterator[Callable[[DenoisedSlice], None]]:
    """The maps of the denoising. Gives a function that takes each slice in turn."""
    with ExitStack() as stack:
        size, stop, noise, residual = (
            stack.enter_context(
                io.open_volume_writer(
                    folder / name,
                    series,
                    dtype=dtype,
                    frames=series.shape[0] if name == "residual.nii" else 1,
                    description=meaning,
                )
            )
            for name, (dtype, meaning) in _MAPS.items()
        )

        def put(done: DenoisedSlice) -> None:
            for writer, plane in ((size, done.size), (stop, done.stop), (noise, done.sigma)):
                writer.write_slab(done.z, plane[None])
            residual.write_slab(done.z, residual_of(done)[:, None])

        yield put


def residual_of(done: DenoisedSlice) -> np.ndarray:
    """(T, H, W) original minus denoised; 0 where a sample is not finite, since those come back unchanged."""
    residual = np.zeros_like(done.image)
    return np.subtract(done.original, done.image, out=residual, where=np.isfinite(done.original))
