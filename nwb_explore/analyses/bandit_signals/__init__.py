"""Analyses of continuous signals in a bandit (Daw et al. 2006)."""
