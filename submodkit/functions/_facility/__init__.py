"""Facility location, and the state, search and bound that it shares with `Medoids`."""

from submodkit.functions._facility.function import FacilityLocation

__all__ = ["FacilityLocation"]
