"""Analyses of sequence tasks (Averbeck et al. 2006)."""
