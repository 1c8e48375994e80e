"""Ready-made objectives. In every matrix the rows are the candidates.

Matrices may be dense, memory-mapped or any scipy sparse type. Large ones are not copied, so do
not change one while its function is in use.
"""

from submodkit.functions._callable import FromCallable
from submodkit.functions._coverage import (
    Coverage,
    ProbabilisticCoverage,
    SaturatedCoverage,
    ThresholdCoverage,
)
from submodkit.functions._determinant import GaussianMutualInformation, LogDeterminant
from submodkit.functions._facility import FacilityLocation
from submodkit.functions._features import FeatureBased
from submodkit.functions._mixture import Mixture
from submodkit.functions._modular import Modular
from submodkit.functions._pairwise import GraphCut, SumRedundancy
from submodkit.functions._similarity import from_features

__all__ = [
    "Coverage",
    "FacilityLocation",
    "FeatureBased",
    "FromCallable",
    "GaussianMutualInformation",
    "GraphCut",
    "LogDeterminant",
    "Mixture",
    "Modular",
    "ProbabilisticCoverage",
    "SaturatedCoverage",
    "SumRedundancy",
    "ThresholdCoverage",
    "from_features",
]
