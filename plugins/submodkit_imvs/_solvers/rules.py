"""The core's WCB rules, with the paper's weights."""

from typing import Any, ClassVar, Self

import attrs

from submodkit import UCWCBGreedy, WCBGreedy

_CACHE, _RATE, _UNIQUENESS = 0.2, 0.5, 0.3  # the paper's λ, for costs in bytes and Mbit/s


class _Weighted(WCBGreedy):
    def like(self, algorithm: Any) -> Self:
        """Take over the settings of the core's algorithm, but for weights that it leaves open."""
        return attrs.evolve(self, weights=algorithm.weights or self.weights, lazy=algorithm.lazy)


class _BetterOfBoth(_Weighted, UCWCBGreedy):
    pass


class _InMegabytes(WCBGreedy):
    name: ClassVar[str] = "wcb-mb"


WCB = _Weighted((_CACHE, _RATE, _UNIQUENESS))
UC_WCB = _BetterOfBoth((_CACHE, _RATE, _UNIQUENESS))
WCB_IN_MEGABYTES = _InMegabytes((_CACHE * 1e6, _RATE, _UNIQUENESS))
