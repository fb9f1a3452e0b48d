"""A continuous habitat as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal, Protocol

from ecodiffuse.arrays import Floats, Ints

type CellShape = Literal["interval", "triangle", "quadrilateral", "tetrahedron", "hexahedron"]

DIMENSION = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
CORNERS = {"interval": 2, "triangle": 3, "quadrilateral": 4, "tetrahedron": 4, "hexahedron": 8}
SIMPLEX = {1: "interval", 2: "triangle", 3: "tetrahedron"}
MEASURE = {1: "length", 2: "area", 3: "volume"}


@dataclass(frozen=True, eq=False)
class Region:
    """Cells that the file gives a name, a number or both. Regions may overlap, and need not cover."""

    name: str | None
    number: int | None
    cells: Ints

    @property
    def label(self) -> str:
        return self.name or str(self.number)


@dataclass(frozen=True, eq=False)
class BoundaryGroup:
    """Facets that the habitat gives a name, a number or both. Groups may overlap, and need not cover.

    A row of `facets` has the corners of one facet of a cell, in any order. On a line a facet is one point.
    A facet that turns out to lie between two cells is no part of the boundary, and is ignored.
    """

    name: str | None
    number: int | None
    facets: Ints

    @property
    def label(self) -> str:
        return self.name or str(self.number)


def component_name(name: str, axis: int) -> str:
    """The name under which a mesh keeps one component of its vector data `name`."""
    return f"{name}[{axis}]"


@dataclass(frozen=True)
class Frame:
    """The georeference of a habitat: its coordinates times `scale` are coordinates in the system `crs`."""

    crs: str | None = None
    scale: float = 1.0
    unit: str | None = None


@dataclass(frozen=True, eq=False)
class Mesh:
    """Cells of one shape. `points` has one column for each coordinate that the habitat has.

    A row of `cells` lists the nodes of the equispaced Lagrange element of degree `order`, in Basix's
    order. So the corners come first, and those of quadrilaterals and hexahedra go in tensor order, not
    round the cell. Only shared corners join cells. Data is one number a point or a cell.
    """

    points: Floats
    cells: Ints
    shape: CellShape
    order: int = 1
    regions: tuple[Region, ...] = ()
    point_data: Mapping[str, Floats] = field(default_factory=dict)
    cell_data: Mapping[str, Floats] = field(default_factory=dict)
    frame: Frame = Frame()
    refine: int = 0
    """Uniform refinements still to be made, once the cells are spread over the ranks."""
    compact: bool = False
    """Whether this is a slab of a structured grid, whose cells are valid, connected and well partitioned."""
    notes: tuple[str, ...] = ()
    """Remarks on how the mesh was made, which the results repeat."""
    boundaries: tuple[BoundaryGroup, ...] = ()

    @property
    def dimension(self) -> int:
        return DIMENSION[self.shape]

    @property
    def corners(self) -> Ints:
        return self.cells[:, : CORNERS[self.shape]]

    def share(self, rank: int, ranks: int) -> "Mesh | None":
        """The whole mesh on rank 0, and None on the others. See MeshSource."""
        return self if rank == 0 else None


class MeshSource(Protocol):
    """Anything that gives a mesh: a Mesh, a shape, a file, an outline or a raster."""

    def share(self, rank: int, ranks: int) -> Mesh | None:
        """What this rank contributes. `share(0, 1)` is the whole mesh.

        Either rank 0 gives everything and the others None, or each gives consecutive rows of the points and
        of the cells, with their data. Then `cells` numbers the points of the whole mesh, and every rank
        lists the same regions and boundary groups, each with those of its own cells.
        """
