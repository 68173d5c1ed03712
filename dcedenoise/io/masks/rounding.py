"""Labels that were stored with a slope, as nibabel does, come back a little off: 1 as 0.99998, and 0 as 0.00002."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

_STEPS = (2**8 - 2, 2**16 - 2)  # over which 8 and 16 bits spread the range; a writer may leave one spare
_DECIMALS = 3  # values that agree so far differ only by the rounding of float32


def are_scaled_labels(slices: Iterable[np.ndarray]) -> bool:
    """Whether the values are whole numbers but for a step of their storage. Those of a soft mask are not."""
    low = high = error = 0.0
    for values in slices:
        found = np.unique(values).astype(float)
        labels = np.rint(found)
        # Each slice of DICOM may have its own slope, but within one, a label has one stored value.
        if not np.isfinite(found).all() or len(np.unique(labels)) < len(np.unique(found.round(_DECIMALS))):
            return False
        low, high, error = min(low, found[0]), max(high, found[-1]), max(error, np.abs(found - labels).max())
    steps = _STEPS[0] if high - low <= _STEPS[0] else _STEPS[1]
    return error <= (high - low) / steps / 2
