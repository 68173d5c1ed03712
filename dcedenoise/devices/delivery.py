"""The last stages: they download finished slices, restore the stored frames, and deliver them to the caller."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from dcedenoise.core.mixing import Mixing
from dcedenoise.core.series import Invalid
from dcedenoise.core.stages import DenoisedSlice
from dcedenoise.core.volume import Slice
from dcedenoise.devices.passes import Array, Device
from dcedenoise.devices.transfer import copy_into


class DownloadStage:
    """Brings images to the host. Those for an `out` on the device come only if they have gaps to be restored."""

    reach = 0

    def __init__(self, device: Device, out: Array | None) -> None:
        """The images become views of `out`, (T, Z, H, W), if that is on the host."""
        self._device = device
        self._out = out if isinstance(out, np.ndarray) else None
        self._wanted_there = self._out is None and device.holds(out)

    def prepare(self, given: DenoisedSlice) -> tuple[DenoisedSlice, None]:
        return given, None

    def finish(self, own: DenoisedSlice, near: Mapping[int, None]) -> DenoisedSlice:
        if self._wanted_there and own.source.gaps is None:
            return own
        return own._replace(image=self._device.get(own.image, None if self._out is None else self._out[:, own.z]))


class DeliveryStage:
    """Makes each image a view of `out`, (T, Z, H, W), on the host or on a GPU. Most are by now."""

    reach = 0

    def __init__(self, out: Array | None) -> None:
        self._out = out

    def prepare(self, given: DenoisedSlice) -> tuple[DenoisedSlice, None]:
        return given, None

    def finish(self, own: DenoisedSlice, near: Mapping[int, None]) -> DenoisedSlice:
        if self._out is None:
            return own
        copy_into(self._out[:, own.z], own.image)
        return own._replace(image=self._out[:, own.z])


class RestorationStage:
    """From the frames that the stages worked on, back to those that were given."""

    reach = 0

    def __init__(self, mixing: Mixing | None, noise_gain: float) -> None:
        self._mixing, self._noise_gain = mixing, np.float32(noise_gain)

    def prepare(self, given: DenoisedSlice) -> tuple[DenoisedSlice, None]:
        return given, None

    def finish(self, own: DenoisedSlice, near: Mapping[int, None]) -> DenoisedSlice:
        image = restore(own.source, own.image, own.sigma, self._mixing)
        return own._replace(image=image, sigma=own.sigma * self._noise_gain)


def restore(part: Slice, image: np.ndarray, sigma: np.ndarray, mixing: Mixing | None) -> np.ndarray:
    """The stored frames, with all that was missing or left out as it was given. Without a mixing, in place."""
    if mixing:
        image = mixing.stored(part.imputed, image).astype(np.float32, copy=False)
        np.copyto(image, part.original, where=sigma == 0, casting="same_kind")
    if part.gaps is not None:
        filled = Invalid.FILLED.where(part.invalid)  # these keep their denoised value
        as_given = part.gaps if filled is None else part.gaps & ~(filled & (sigma > 0))
        np.copyto(image, part.original, where=as_given, casting="same_kind")
    return image
