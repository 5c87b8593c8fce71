"""Decides on each correction in `_corrections`, and measures the values that it applies."""
