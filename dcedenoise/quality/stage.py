"""Gathers quality figures as the slices pass, and puts the worrying ones into words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dcedenoise.core.body import body_or_everything
from dcedenoise.core.motion import Motion
from dcedenoise.core.options import Options
from dcedenoise.core.series import Invalid
from dcedenoise.core.stages import DenoisedSlice
from dcedenoise.core.volume import Volume
from dcedenoise.devices.examiner import extremes_of
from dcedenoise.devices.passes import Array, Device
from dcedenoise.noise.model import Noise
from dcedenoise.quality.block_matching import hold_still, moving_share, searching_bytes
from dcedenoise.quality.residual import HARDLY_REMOVED, Residual

_SLICES_FOR_MOTION = 5  # spread through the volume; more would cost time and find the same
_MANY_UNTOUCHED = 0.2  # of the voxels; vessels and sharp edges make up far less
_MANY_PATCHES = 0.005  # of those tested: about one small organ
_FEWEST_PATCHES = 3  # fewer may be chance
_BYTES_OF_A_VOXEL = 30  # its maps, its three means, its extremes and its share of a patch


class Findings(NamedTuple):
    never_grew: float | None  # the share of the denoised voxels whose neighbourhood is the voxel alone
    warnings: tuple[str, ...]
    streaked: np.ndarray  # (T, Z): the images that were predicted from other frames


def judging_bytes(shape: tuple[int, ...], corrected: bool) -> int:
    """At most what the stage holds on its device, for a volume of that shape."""
    held_still = shape[0] * np.dtype(float).itemsize if corrected else 0
    return (_BYTES_OF_A_VOXEL + held_still) * shape[2] * shape[3] + searching_bytes(shape)


class QualityStage:
    """It changes nothing. It sees the frames that the stages worked on, whose noise is independent."""

    reach = 0

    def __init__(self, device: Device, volume: Volume, noise: Noise, options: Options, motion: Motion | None) -> None:
        self._device, self._fills = device, volume.fills
        self._frames, self._options, self._corrected = np.flatnonzero(noise.factors), options, motion
        slices, self._spacing = volume.shape[1], volume.spacing
        self._watched = {(2 * part + 1) * slices // (2 * _SLICES_FOR_MOTION) for part in range(_SLICES_FOR_MOTION)}
        self._voxels = self._alone = self._untouched = 0
        self._patches = np.zeros(2, int)
        self._moving, self._grain = 0.0, noise.texture.grain
        self._streaked = np.zeros(volume.shape[:2], bool)
        self._noisy_regions: list[tuple[float, int, int, int]] = []

    def prepare(self, given: DenoisedSlice) -> tuple[DenoisedSlice, None]:
        return given, None

    def finish(self, own: DenoisedSlice, near: Mapping[int, None]) -> DenoisedSlice:
        device, patient = self._device, self._patient(own)
        if (streaked := Invalid.STREAKED.where(own.source.invalid)) is not None:
            self._streaked[:, own.z] = streaked.any(axis=(1, 2))
        if own.size.any():
            residual = Residual.of(device, own, self._frames, patient, self._grain)
            self._voxels += int(np.count_nonzero(own.size))
            self._alone += int(np.count_nonzero(own.size == 1))
            self._untouched += int(np.count_nonzero((own.size == 1) & (residual.voxel_power < HARDLY_REMOVED)))
            self._patches += residual.structured_patches(len(self._frames))
            if region := residual.noisy_region():
                self._noisy_regions.append((region[0], own.z, *region[1:]))
        if own.z in self._watched:
            frames = own.source.values
            if self._corrected:
                frames = device.empty(frames.shape, frames.dtype)
                hold_still(device, frames, own.source.values, patient)
            self._moving = max(self._moving, moving_share(device, frames))
        return own

    def _patient(self, done: DenoisedSlice) -> Array:
        """The voxels to judge. After a correction only the body counts, since the head rest then appears to move."""
        device, patient = self._device, np.ones(done.size.shape, bool)
        if self._corrected:
            patient = body_or_everything(device.get(extremes_of(device, done.image)[0]), self._spacing)
        return device.put(patient.view(np.uint8))

    def findings(self) -> Findings:
        """Once all slices have passed."""
        never_grew = round(self._alone / self._voxels, 4) if self._voxels else None
        failed = self._corrected.warning if self._corrected else ""
        doubts = self._fills.warning, self._too_little(), failed or self._motion(), self._streaks(), self._structure()
        return Findings(never_grew, tuple(filter(None, doubts)), self._streaked)

    def _too_little(self) -> str:
        if not self._voxels:
            return "No noise was found, so nothing changed. Check the input and any mask, or give --sigma (sigma=)."
        untried = {"--refine (refine=True)": not self._options.refine, "--motion (motion=)": not self._corrected}
        cure = "Try " + (" or ".join(flag for flag, is_untried in untried.items() if is_untried) or "a larger --radius")
        if self._untouched > _MANY_UNTOUCHED * self._voxels:
            return (
                f"Little smoothing: {self._untouched / self._voxels:.0%} of the voxels were hardly changed. "
                f"{cure}; if the noise map is too low, give a higher --sigma (sigma=)."
            )
        if self._noisy_regions:
            share, z, row, column = min(self._noisy_regions)
            return (
                f"A region was left noisy: around slice {z}, row {row}, column {column} (counted from 0), only "
                f"{share:.0%} of the noise's variance was removed. Its voxels differ too much to be pooled, as in a "
                f"moving organ. {cure}, and see `dcedenoise inspect`."
            )
        return ""

    def _motion(self) -> str:
        if not self._moving:
            return ""
        cure = {
            None: "Correct it before measuring perfusion: give --motion rigid or deformable (motion=).",
            "rigid": "A rigid correction does not suit it. Try --motion deformable.",
            "deformable": "That is after the correction. Try another --reference, and check the frames by eye.",
        }[self._options.motion]
        return f"Motion: {self._moving:.0%} of the frames are displaced from the middle one. {cure}"

    def _streaks(self) -> str:
        counts, slices = self._streaked.sum(axis=1).tolist(), self._streaked.shape[1]
        named = [f"{t} (in {n} of {slices} slices)" if n < slices else str(t) for t, n in enumerate(counts) if n]
        if not named:
            return ""
        return (
            f"Streaks, as from motion during a rotation, in these frames (counted from 0): {', '.join(named)}. Their "
            "tissue was predicted from the frames around them. Look at them in the input, and leave them out of "
            "any measurement that needs single frames."
        )

    def _structure(self) -> str:
        structured, tested = self._patches
        if structured < max(_FEWEST_PATCHES, _MANY_PATCHES * tested):
            return ""
        return (
            f"Structure in the residual: in {structured / tested:.1%} of the smoothed area, what was removed lasts "
            "from frame to frame, as noise does not. Look at the residual (--maps) for lost enhancement or motion, "
            "and try a lower --sigma (sigma=)."
        )
