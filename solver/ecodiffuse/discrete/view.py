"""A field as viewers want it: values at points that straight cells join."""

from dataclasses import dataclass, field

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.habitat.fenics import DolfinxMesh
from ecodiffuse.habitat.mesh import Frame, Mesh

MIRROR = {"tetrahedron": [1, 0, 2, 3], "hexahedron": [4, 5, 6, 7, 0, 1, 2, 3]}
"""The order of its corners that turns a solid cell inside out."""


@dataclass(frozen=True, eq=False)
class Topology:
    """How one rank's elements join those of the others. It is kept only in memory."""

    part: Mesh
    """Their corners, numbered over all ranks."""
    source: DolfinxMesh | None
    """The user's mesh, if it has the same cells."""

    def __reduce__(self) -> tuple[type["Topology"], tuple[Mesh, None]]:
        return Topology, (self.part, None)  # a DOLFINx mesh cannot be pickled


@dataclass(frozen=True, eq=False)
class View:
    """One rank's part. A point on a jump in the habitat appears once for each side."""

    points: Floats
    cells: Ints
    """Corners, in the order of `Mesh`. On a network, the links."""
    shape: str
    """A cell shape, or "network"."""
    capacity: Floats
    ids: list[str] = field(default_factory=list)
    """The names of patches."""
    frame: Frame = field(default_factory=Frame)
    directed: int = 0
    """So many of the links, at the start, have a greater rate from their first patch than to it."""
    areas: Floats | None = None
    """Of the patches, where their table has such a column."""
    on_cells: bool = False
    """Whether the capacity and the fields have a value for each cell, as on a lattice, and not each point."""
    degree: int = 1
    """Each run of degree**dimension cells joins the equally spaced nodes of one element of this degree."""
    topology: Topology | None = None
