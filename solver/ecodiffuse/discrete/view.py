"""A field as viewers want it: values at points that straight cells join."""

from dataclasses import dataclass, field

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.habitat.mesh import Frame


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
