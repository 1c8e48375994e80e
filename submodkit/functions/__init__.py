"""Ready-made objectives. In every matrix the rows are the candidates.

Matrices may be dense, memory-mapped or any scipy sparse type. Large ones are not copied, so do
not change one while its function is in use.
"""

import importlib
from typing import TYPE_CHECKING, Any

from submodkit._model.oracle import Mixture

if TYPE_CHECKING:
    from submodkit.functions._callable import FromCallable
    from submodkit.functions._centers import Centers
    from submodkit.functions._coverage import (
        Coverage,
        ProbabilisticCoverage,
        SaturatedCoverage,
        ThresholdCoverage,
    )
    from submodkit.functions._determinant import GaussianMutualInformation, LogDeterminant
    from submodkit.functions._dispersion import Dispersion
    from submodkit.functions._facility import FacilityLocation
    from submodkit.functions._features import FeatureBased
    from submodkit.functions._information import Information
    from submodkit.functions._medoids import Medoids
    from submodkit.functions._modular import Modular
    from submodkit.functions._pairwise import GraphCut, SumRedundancy
    from submodkit.functions._similarity import from_features
    from submodkit.functions._worst import WorstOf

__all__ = [
    "Centers",
    "Coverage",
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
    "SumRedundancy",
    "ThresholdCoverage",
    "WorstOf",
    "from_features",
]

# Each loads on first use, so that a program pays only for the functions that it needs.
_MODULES = {
    "_callable": ("FromCallable",),
    "_centers": ("Centers",),
    "_coverage": ("Coverage", "ProbabilisticCoverage", "SaturatedCoverage", "ThresholdCoverage"),
    "_determinant": ("GaussianMutualInformation", "LogDeterminant"),
    "_dispersion": ("Dispersion",),
    "_facility": ("FacilityLocation",),
    "_features": ("FeatureBased",),
    "_information": ("Information",),
    "_medoids": ("Medoids",),
    "_modular": ("Modular",),
    "_pairwise": ("GraphCut", "SumRedundancy"),
    "_similarity": ("from_features",),
    "_worst": ("WorstOf",),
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
