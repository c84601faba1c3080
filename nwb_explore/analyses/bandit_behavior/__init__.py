"""Analyses of the choices in a bandit."""
