"""Changing what is on a disk without losing anything."""
