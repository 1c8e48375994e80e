"""Functions that reward each element and charge for each selected pair."""

from submodkit.functions._pairwise.functions import GraphCut, SumRedundancy

__all__ = ["GraphCut", "SumRedundancy"]
