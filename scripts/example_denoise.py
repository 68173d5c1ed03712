"""Denoise a series and save it: `python scripts/example_denoise.py data_samples/head out`."""

import sys

import numpy as np

import dcedenoise

source, output = sys.argv[1:]
series = dcedenoise.read(source)
result = dcedenoise.denoise(series)
dcedenoise.write(output, result, like=series)
print(f"Noise of {np.median(result.sigma):.1f} {series.unit}; {result.size.mean():.0f} voxels to a neighbourhood.")
