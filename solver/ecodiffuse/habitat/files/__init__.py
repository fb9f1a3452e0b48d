"""This package reads mesh files. Each format's reader makes a `Draft`, which `assemble` makes a `Mesh`."""

from ecodiffuse.habitat.files.source import MeshFile, read_mesh

__all__ = ["MeshFile", "read_mesh"]
