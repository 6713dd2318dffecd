"""``solve``: check the input, try candidates, pick one, and say how far to trust it."""
