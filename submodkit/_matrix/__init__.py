"""Dense and sparse matrices whose rows are candidates, and fast sums along those rows."""
