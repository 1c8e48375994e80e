"""The calls that users make: check the call, find the algorithm, make the result."""
