"""Pointwise adaptive robust and quantile regression in one dimension (the paper's sections 1 to 5)."""

from dcedenoise.regression.fit import Regression, regress

__all__ = ["Regression", "regress"]
