"""Analyses of any task that has trials."""
