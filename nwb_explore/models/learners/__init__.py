"""Models that learn the values of a bandit's arms."""
