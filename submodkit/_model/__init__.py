"""What a problem is made of: oracles, ground sets, constraints and the result."""
