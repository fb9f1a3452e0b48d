"""Patches and links, with NumPy and SciPy alone."""
