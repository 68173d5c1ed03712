"""The optional refinement, which takes the median result as its pilot. It has one stage for each kind of signal.

`detail` filters what stands out from the noise: the anatomy, vessels and moving edges. `tissue` then recovers the
enhancement that is fainter than the noise, from windows of several millimetres.
"""

from dcedenoise.core.stages import SliceStage
from dcedenoise.core.volume import Volume
from dcedenoise.devices.passes import Device
from dcedenoise.noise.model import Noise
from dcedenoise.refinement import detail, tissue
from dcedenoise.refinement.normalisation import Units


def stages(volume: Volume, noise: Noise, device: Device, workers: int) -> tuple[SliceStage, ...]:
    """In order. They take the median stage's slices, and change their images in place."""
    units = Units(noise)
    return (
        detail.DetailStage(volume, noise, units, device, workers),
        tissue.TissueStage(volume, noise, units, device),
    )


def working_bytes(volume: Volume) -> int:
    """At most what the stages hold at once."""
    return detail.working_bytes(volume) + tissue.working_bytes(volume)
