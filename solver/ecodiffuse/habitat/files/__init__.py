"""Mesh files. A reader for each format makes a `Draft`, and `assemble` makes a `Mesh` of any draft."""

from ecodiffuse.habitat.files.source import MeshFile, read_mesh

__all__ = ["MeshFile", "read_mesh"]
