"""The optional refinement, which takes the median result as its pilot. It has one stage for each kind of signal.

`detail` filters what stands out from the noise: the anatomy, vessels and moving edges. `tissue` then recovers the
enhancement that is fainter than the noise, from windows of several millimetres. Both work on the grid of `binning`.
"""

from __future__ import annotations

from dataclasses import replace

from dcedenoise.core.motion import Motion
from dcedenoise.core.stages import SliceStage
from dcedenoise.core.volume import Volume
from dcedenoise.devices.passes import Device
from dcedenoise.noise.model import Noise
from dcedenoise.refinement import detail, tissue
from dcedenoise.refinement.binning import BinningStage, UnbinningStage
from dcedenoise.refinement.normalisation import Geometry, Units


def stages(volume: Volume, noise: Noise, motion: Motion | None, device: Device, workers: int) -> list[SliceStage]:
    """In order. They take the median stage's slices, and change their images in place."""
    units, geometry = Units(noise), Geometry.of(volume, noise.texture.grain)
    binned_noise = replace(noise, texture=replace(noise.texture, grain=1))
    filters: list[SliceStage] = [
        detail.DetailStage(geometry, binned_noise, units, device, workers),
        tissue.TissueStage(geometry, units, motion, device),
    ]
    if noise.texture.grain == 1:
        return filters
    binning = BinningStage(noise, device)
    return [binning, *filters, UnbinningStage(binning, volume.shape[2:], noise, device)]


def working_bytes(volume: Volume) -> int:
    """At most what the stages hold at once. Binning needs less."""
    geometry = Geometry.of(volume, 1)
    return detail.working_bytes(geometry) + tissue.working_bytes(geometry)
