"""Figures of the choices in a bandit."""
