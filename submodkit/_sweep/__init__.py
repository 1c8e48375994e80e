"""Sweeps: varied keys × algorithms × seeds, for any domain."""
