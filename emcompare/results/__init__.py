"""Saved results: their format, their files, and the comparison of two sets."""
