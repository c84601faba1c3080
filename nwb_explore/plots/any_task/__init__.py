"""Figures of any task that has trials."""
