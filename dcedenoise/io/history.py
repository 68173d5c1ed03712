"""What was done to a series, in the words that headers keep."""

from __future__ import annotations

import zlib
from dataclasses import replace
from typing import Any

import numpy as np

from dcedenoise.core.motion import Motion
from dcedenoise.core.options import Options
from dcedenoise.io.source import ALIGNED_ONLY, History


def history_of(options: Options, motion: Motion | None, *, denoised: bool) -> History:
    """The motion correction comes first, as it was done first, and so it fits into NIfTI's short description."""
    if motion is None:
        return History(_denoising(options))
    correction = f"motion={motion.model} reference={motion.reference}"
    if denoised:
        denoising = _denoising(replace(options, motion=None, reference=None))
        return History(f"Motion correction: {correction}. {denoising}", aligned=True)
    if options.spacing is not None:
        correction += " spacing=" + ",".join(f"{step:g}" for step in options.spacing)
    return History(f"{ALIGNED_ONLY}: {correction}", aligned=True, denoised=False)


def _denoising(options: Options) -> str:
    """The options as text. A mask or a noise map is recorded by its checksum."""
    maps = [given for given in (options.mask, options.sigma) if given is not None and np.ndim(given)]
    checksum = 0
    for given in maps:
        checksum = zlib.crc32(np.ascontiguousarray(given).data, checksum)
    return options.describe() + f" checksum={checksum:08x}" * bool(maps)


def history_behind(image: Any, description: str) -> History:
    """The history of a `Result` or a `Registration`, with the caller's description. An array has only the latter."""
    options = getattr(image, "options", None)
    if not isinstance(options, Options):
        return History(description)
    history = history_of(options, image.motion, denoised=hasattr(image, "sigma"))  # only denoising finds the noise
    # The caller's words go first, to fit into NIfTI's short description. But an aligned series is known by its start.
    parts = (description, history.description) if history.denoised else (history.description, description)
    return replace(history, description="; ".join(filter(None, parts)))
