"""The algorithms, and the run through which they report."""
