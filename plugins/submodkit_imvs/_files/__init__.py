"""Scenario, position, popularity and plan files."""
