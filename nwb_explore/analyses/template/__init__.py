"""Analyses of template tasks (Jahn et al. 2024)."""
