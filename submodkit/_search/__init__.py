"""Moves that improve an answer."""
