"""Patches and links, with NumPy and SciPy alone."""

from ecodiffuse.discrete.graph.space import GraphSpace

__all__ = ["GraphSpace"]
