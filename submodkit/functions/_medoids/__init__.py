"""Representatives straight from rows."""

from submodkit.functions._medoids.function import Medoids

__all__ = ["Medoids"]
