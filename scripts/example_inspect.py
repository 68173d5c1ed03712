"""List the rings of one voxel in the sample's tumour, and draw them into voxel.pdf."""

from pathlib import Path

import dcedenoise

series = dcedenoise.read(Path(__file__).resolve().parents[1] / "data_samples" / "head")
result = dcedenoise.denoise(series)

voxel = (101, 52)
found = result.neighbourhood(voxel)
print(f"{found.size} voxels, in rings of {[len(ring) for ring in found.rings]}. {found.reason}")
print(f"Pre-selection rejected {len(found.rejected)}.")
for test in found.tests:
    if not test.passed:
        print(f"Ring {test.ring} failed against rings 0 to {test.against}: {test.statistic:.1f} > {test.critical:.1f}")

dcedenoise.plot_voxel(result, voxel, window=(80, 180)).savefig("voxel.pdf")
