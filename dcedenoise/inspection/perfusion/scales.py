"""How a perfusion map is coloured, in the figure and on the page."""

from __future__ import annotations

import numpy as np

from dcedenoise.workflow.perfusion.layout import MapKind

POOR_FIT = 0.5  # of R²: the curve is then mostly noise
_WIDENINGS, _SHOWN_PERCENT = (1, 2, 4, 8), 80  # a scale grows in these steps until it holds so much of the tissue
# Both rise evenly in lightness, and neither starts in the black of the background.
_AMOUNTS, _TIMES = "viridis", "plasma"


def colours(kind: MapKind) -> str:
    return _TIMES if kind.unit == "s" else _AMOUNTS


def well_fitted(name: str, kind: MapKind, image: np.ndarray, r_squared: np.ndarray) -> np.ndarray:
    """Without enhancement the times and ve are arbitrary, and become NaN. A flow near 0 is a finding."""
    return np.where(r_squared < POOR_FIT, np.nan, image) if kind.unit == "s" or name == "ve" else image


def widening(kind: MapKind, values: np.ndarray) -> int:
    """The factor on the top of the scale. A kidney's flow would fill the brain's scale with one colour."""
    values = values[np.isfinite(values)]
    most = np.percentile(values, _SHOWN_PERCENT) if values.size and kind.unit != "s" else 0
    return next((factor for factor in _WIDENINGS if most <= factor * kind.scale[1]), _WIDENINGS[-1])
