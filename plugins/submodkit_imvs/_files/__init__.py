"""Scenario, position, popularity, trace, cache and plan files."""
