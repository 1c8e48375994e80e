"""Ready-made objective functions.

Each is a function f(S) of a selection S from n candidates, which are numbered from 0. In every
matrix, the rows are the candidates. The *gain* of a candidate is the amount by which adding it to S
changes f. A function is *monotone* if no gain is negative, and *submodular* if no gain rises as S
grows. Some functions also have a *loss*, such as a mean distance, which results report beside f.

The sections named "Cost" write k for the number of picks. Their figures for memory leave out the
input itself, and the working memory of local search and bounds.

Matrices may be dense, memory-mapped or of any scipy sparse type. Large matrices are not copied, so
do not change a matrix while its function is in use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from submodkit._model.oracle import Mixture

if TYPE_CHECKING:
    from submodkit.functions._callable.function import FromCallable
    from submodkit.functions._centers.function import Centers
    from submodkit.functions._coverage.concave import FeatureBased, ProbabilisticCoverage
    from submodkit.functions._coverage.function import (
        Coverage,
        SaturatedCoverage,
        ThresholdCoverage,
    )
    from submodkit.functions._determinant.design import DOptimal
    from submodkit.functions._determinant.function import LogDeterminant
    from submodkit.functions._determinant.gaussian import GaussianMutualInformation
    from submodkit.functions._determinant.variance import AOptimal
    from submodkit.functions._dispersion.function import Dispersion
    from submodkit.functions._facility.function import FacilityLocation
    from submodkit.functions._facility.medoids import Medoids
    from submodkit.functions._information import Information
    from submodkit.functions._mmd.function import MMD
    from submodkit.functions._modular.function import Modular
    from submodkit.functions._pairwise.function import GraphCut, SumRedundancy
    from submodkit.functions._separable import Separable
    from submodkit.functions._similarity import from_features
    from submodkit.functions._worst.function import WorstOf

__all__ = [
    "MMD",
    "AOptimal",
    "Centers",
    "Coverage",
    "DOptimal",
    "Dispersion",
    "FacilityLocation",
    "FeatureBased",
    "FromCallable",
    "GaussianMutualInformation",
    "GraphCut",
    "Information",
    "LogDeterminant",
    "Medoids",
    "Mixture",
    "Modular",
    "ProbabilisticCoverage",
    "SaturatedCoverage",
    "Separable",
    "SumRedundancy",
    "ThresholdCoverage",
    "WorstOf",
    "from_features",
]

# Each loads on first use, so that a program pays only for the functions that it needs.
_MODULES = {
    "_callable.function": ("FromCallable",),
    "_centers.function": ("Centers",),
    "_coverage.concave": ("FeatureBased", "ProbabilisticCoverage"),
    "_coverage.function": ("Coverage", "SaturatedCoverage", "ThresholdCoverage"),
    "_determinant.design": ("DOptimal",),
    "_determinant.gaussian": ("GaussianMutualInformation",),
    "_determinant.function": ("LogDeterminant",),
    "_determinant.variance": ("AOptimal",),
    "_dispersion.function": ("Dispersion",),
    "_facility.function": ("FacilityLocation",),
    "_facility.medoids": ("Medoids",),
    "_information": ("Information",),
    "_mmd.function": ("MMD",),
    "_modular.function": ("Modular",),
    "_pairwise.function": ("GraphCut", "SumRedundancy"),
    "_separable": ("Separable",),
    "_similarity": ("from_features",),
    "_worst.function": ("WorstOf",),
}

if not TYPE_CHECKING:  # or a type checker would accept any name

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
