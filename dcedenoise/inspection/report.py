"""A neighbourhood in words: for the terminal, the figure's caption and the page."""

from __future__ import annotations

from dcedenoise.inspection.comparison import Comparison, name_frames
from dcedenoise.median.neighbourhood import Neighbourhood

FIRST_STAGE = (
    "Refined result: neighbourhoods, sizes and stopping reasons describe the first stage, "
    "whose estimate is the pilot of the final curve."
)


def voxels(count: int) -> str:
    """Such as "1 voxel" or "9 voxels"."""
    return f"{count} voxel{'' if count == 1 else 's'}"


def summary(comparison: Comparison, found: Neighbourhood) -> str:
    """How many voxels made the value, why no more did, and which samples the scan did not see."""
    growth = _growth(comparison, found)
    if filled := comparison.filled_frames(found.voxel):
        return f"{growth} The voxel had left the scan in {name_frames(filled)}, and is filled in there."
    return growth


def _growth(comparison: Comparison, found: Neighbourhood) -> str:
    if not found.size:
        return found.reason
    slices = len(set(found.members[:, 0].tolist()))
    spread = f" in {slices} slices" if slices > 1 else ""
    if comparison.verdict(found).differs:
        return f"These options give a neighbourhood of {voxels(found.size)}{spread}. {found.reason}"
    made = "the pilot" if comparison.refined else "this curve"
    return f"{voxels(found.size)}{spread} made {made}. {found.reason}"


def report(comparison: Comparison, found: Neighbourhood) -> str:
    """The summary, the rings and every test, as lines of text."""
    lines = ["Voxel {},{},{} (slice, row, column)".format(*found.voxel), summary(comparison, found)]
    lines += filter(None, [comparison.verdict(found).words, comparison.correction])
    if comparison.refined:
        lines.append(FIRST_STAGE)
    if not found.size:
        return "\n".join(lines)
    lines += [f"Pre-selection rejected {voxels(len(found.rejected))}.", "", "ring  voxels  total"]
    total = 0
    for number, ring in enumerate(found.rings):
        total += len(ring)
        lines.append(f"{number:4}  {len(ring):6}  {total:5}")
    if len(found.failed_ring):
        lines.append(f"{len(found.rings):4}  {len(found.failed_ring):6}  failed")
    if found.tests:
        lines += [
            "",
            "ring  against rings  time blocks  statistic   critical" + (comparison.unit and f"  ({comparison.unit})"),
        ]
    for test in found.tests:
        against = f"0-{test.against}" if test.against else "0"
        numbers = f"{test.blocks:11}  {test.statistic:#9.4g}  {test.critical:#9.4g}"
        lines.append(f"{test.ring:4}  {against:>13}  {numbers}  {'passed' if test.passed else 'FAILED'}")
    return "\n".join(lines)
