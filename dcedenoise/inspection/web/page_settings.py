"""What the page must know before it draws. No patient's name or identifier and no path is in it."""

from __future__ import annotations

from typing import Any

import matplotlib
import numpy as np

from dcedenoise.core.options import DEFAULTS
from dcedenoise.inspection import curve_tables, display, palette, report
from dcedenoise.inspection.comparison import Comparison
from dcedenoise.inspection.display import peak_frame
from dcedenoise.io.history import series_name
from dcedenoise.io.messages import by, printable

_NOISE_PERCENTILE = 99  # a few voxels must not set the noise map's scale
_NOISE_HEADROOM = 1.25  # so that even noise is not drawn in the scale's last colour


def page_settings(comparison: Comparison) -> dict[str, Any]:
    """Sizes, times, colours and the first view, ready for JSON."""
    frames, slices, rows, columns = comparison.shape
    plane = comparison.plane(slices // 2)
    frame = peak_frame(plane, comparison.unaligned)
    presets = {
        "fitted": display.fitted_window(plane, frame, comparison.is_ct),
        **(display.PRESETS if comparison.is_ct else {}),
    }
    sigmas = plane.sigma[plane.sigma > 0]
    noise_limit = _NOISE_HEADROOM * np.percentile(sigmas, _NOISE_PERCENTILE) if sigmas.size else 1.0
    return {
        "title": _series_title(comparison),
        "options": _options_title(comparison),
        "frames": frames,
        "slices": slices,
        "rows": rows,
        "columns": columns,
        "spacing": comparison.spacing,
        "hasMillimetres": comparison.has_millimetres,
        "orientation": comparison.orientation._asdict(),
        "unit": comparison.unit,
        "times": [None if (times := comparison.times(z)) is None else times.tolist() for z in range(slices)],
        "firstStage": report.FIRST_STAGE if comparison.refined else None,
        "correction": comparison.correction,
        "inputName": comparison.input_name,
        "resultName": comparison.result_name,
        "hasMaps": comparison.has_maps,
        "mostPoints": curve_tables.MOST_POINTS,
        "start": {"frame": frame, "slice": slices // 2},
        "presets": {name: window._asdict() for name, window in presets.items()},
        "sizes": comparison.sizes,
        "noiseLimit": float(f"{noise_limit:.2g}"),
        "residualLimit": display.residual_limit(plane),
        "colours": {
            "rings": palette.RINGS,
            "failed": palette.FAILED,
            "denoised": palette.DENOISED,
            "pilot": palette.PILOT,
            "stops": {int(stop): {"label": label, "colour": colour} for stop, (label, colour) in palette.STOPS.items()},
            "size": ramp(palette.SIZE_MAP),
            "noise": ramp(palette.NOISE_MAP),
            "residual": ramp(palette.RESIDUAL_MAP),
        },
    }


def ramp(name: str) -> list[str]:
    """A matplotlib colour map as 256 CSS colours."""
    return [matplotlib.colors.to_hex(colour) for colour in matplotlib.colormaps[name](np.arange(256))]


def _series_title(comparison: Comparison) -> str:
    return f"{series_name(comparison.series)} ({by(comparison.shape)})"


def _options_title(comparison: Comparison) -> str:
    """The options that are not the default, as flags."""
    usual, flags = DEFAULTS.settings(), []
    for name, value in (comparison.options.settings() | dict.fromkeys(comparison.files_missing, "map")).items():
        if value != usual[name]:
            is_file = value == "map" or (name == "mask" and value is True)
            flags.append(f"--{name.replace('_', '-')} {'FILE' if is_file else _word(value)}".strip())
    return printable(comparison.provenance + (" ".join(flags) or "default options"))


def _word(value: object) -> str:
    if isinstance(value, list):
        return ",".join(map(_word, value))
    return "" if value is True else f"{value:g}" if isinstance(value, float) else str(value)
