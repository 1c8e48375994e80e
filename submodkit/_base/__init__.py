"""What every layer needs: errors, checks, arrays, memory, the clock and the cost model."""
