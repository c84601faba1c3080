"""Models of the choices in a bandit."""
