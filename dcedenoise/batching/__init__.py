"""Denoise every dynamic series under a folder, so that a run can be stopped, repeated or shared without loss."""

from dcedenoise.batching.outcomes import BatchResult, Outcome
from dcedenoise.batching.run import batch

__all__ = ["BatchResult", "Outcome", "batch"]
