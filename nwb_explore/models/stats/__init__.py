"""Statistics that any family may use."""
