"""Classifiers and regressions that read a variable from activity."""
