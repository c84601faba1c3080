"""Analyses of the decision maze (Kaufman et al. 2015)."""
