"""Data that no one process holds: streams, and Dask clusters."""
