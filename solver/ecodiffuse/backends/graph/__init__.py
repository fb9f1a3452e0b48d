"""Patches and links, with NumPy and SciPy alone."""

from ecodiffuse.backends.graph.space import GraphSpace

__all__ = ["GraphSpace"]
