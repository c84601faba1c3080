"""Layouts and recipes as documents, and the presets."""
