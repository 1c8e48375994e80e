"""Algorithms and bounds that use the structure of IMVS."""
