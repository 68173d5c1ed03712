"""Tissue classes: voxels grouped by their curves."""

from dcedenoise.analysis.classes.classification import TissueClasses, segment

__all__ = ["TissueClasses", "segment"]
