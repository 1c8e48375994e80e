"""Functions that are log-determinants: kernels, their factors, and a bound."""

from submodkit.functions._determinant.gaussian import GaussianMutualInformation
from submodkit.functions._determinant.volume import LogDeterminant

__all__ = ["GaussianMutualInformation", "LogDeterminant"]
