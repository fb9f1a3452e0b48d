"""A habitat that is given as arrays of points and cells."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.files import given
from ecodiffuse.habitat.files.memory import MeshObject
from ecodiffuse.habitat.files.source import require_refinements
from ecodiffuse.habitat.foreign import crs_text
from ecodiffuse.habitat.mesh import Mesh, Region

if TYPE_CHECKING:
    from ecodiffuse.habitat.files.draft import Draft

type RegionCells = Mapping[str, ArrayLike] | Mapping[int, ArrayLike] | Mapping[str | int, ArrayLike]
"""The cells of each region, by its name or number."""
type BoundaryFacets = Mapping[str, ArrayLike] | Mapping[int, ArrayLike] | Mapping[str | int, ArrayLike]
"""The facets of each boundary group, by its name or number."""


@dataclass(frozen=True, eq=False, init=False)
class ArrayMesh:
    """A habitat that is given as arrays of points and cells.

    The arrays are copied, and get the same repairs and checks as a mesh file. A coefficient may be an array
    with one value for each row of ``points`` or of ``cells``. A ``meshio.Mesh`` or a PyVista data set is a
    habitat as it is, and needs no conversion.

    The nodes of a cell are in the order of the library whose name for the type is used. In meshio and VTK,
    the corners go round the base and then round the top, and the middles of the edges follow. In DOLFINx,
    the corners of a square are (0, 0), (1, 0), (0, 1), (1, 1), and further nodes are in Basix's order.
    For ``"quadrilateral"``, ``"hexahedron"`` and ``"pyramid"`` both orders are in use, so the one in which
    the cells do not cross themselves is taken. Cells may have either orientation.

    Args:
        points: The coordinates, with a row of 1, 2 or 3 numbers for each point. On a line, a plain list of
            numbers will do.
        cells: A row for each cell, which lists its nodes as rows of ``points``, counted from 0.
        cell_type: The type of all the cells. meshio's names are ``"line"``, ``"triangle"``, ``"quad"``,
            ``"tetra"``, ``"hexahedron"``, ``"wedge"``, ``"pyramid"`` and ``"polygon"``, and for curved cells
            such as ``"triangle6"`` or ``"tetra10"``. VTK's are such as ``"VTK_QUADRATIC_TRIANGLE"``.
            DOLFINx's are ``"interval"``, ``"triangle"``, ``"quadrilateral"``, ``"tetrahedron"``,
            ``"hexahedron"``, ``"prism"`` and ``"pyramid"``, where the length of a row gives the order. A
            ``CellType`` of PyVista or DOLFINx may stand for its name.
        point_data: Arrays with one number for each point, by name, for use in ``Field``. A vector, such as a
            current, has a row of 2 or 3 numbers for each point.
        cell_data: Arrays with one number or one vector for each cell, by name, for use in ``Field``.
        regions: The regions, for use in ``Regions``. Give a whole number or a name for each cell, or a
            dictionary with the cells of each region, as their rows or as a mask. Without it, the regions come
            from a region array in ``cell_data``, as in a file.
        boundaries: The boundary groups, as a dictionary with the facets of each name or number. A facet is a
            side of a cell, and is given as a row with its corners in any order, as rows of ``points``. On
            lines a facet is one point, and a plain list will do.
        flatten: Whether to drop z. Use it when z is a depth or a height and the habitat is the flat map.
        crs: The coordinate system of x and y, such as ``"EPSG:4326"``. The mesh is then projected so that
            areas are true. This needs the ``gis`` extra.
        unit: The unit of length after projection, ``"m"`` or ``"km"``. Without ``crs``, the points are taken
            to be in metres. Without either, the coordinates stay as they are.
        refine: How many times to halve every edge.

    Raises:
        InputError: If the arrays do not fit each other or the type of cell. Faults in the geometry are
            reported when a study starts.

    Example:
        A plot of 4 by 3 is cut along its diagonal into a wood and a field.

        >>> import ecodiffuse as ed
        >>> corners = [[0, 0], [4, 0], [4, 3], [0, 3]]
        >>> plot = ed.Mesh(corners, [[0, 1, 2], [0, 2, 3]], "triangle", regions=["wood", "field"], refine=1)
        >>> growth = ed.PearlVerhulst(r=1, K=ed.Regions({"wood": 10, "field": 2}))
        >>> round(ed.sweep(plot, growth, D=0.1, estimate=False).capacity, 6)
        72.0
    """

    _source: MeshObject

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        cell_type: str | Enum,
        *,
        point_data: Mapping[str, ArrayLike] | None = None,
        cell_data: Mapping[str, ArrayLike] | None = None,
        regions: ArrayLike | RegionCells | None = None,
        boundaries: BoundaryFacets | None = None,
        flatten: bool = False,
        crs: str | None = None,
        unit: str | None = None,
        refine: int = 0,
    ) -> None:
        from ecodiffuse.habitat.files.draft import regions_in
        from ecodiffuse.habitat.files.given_boundaries import facet_sets

        with concerning("Mesh"):
            require_refinements(refine)
            draft = _draft(points, cells, str(getattr(cell_type, "name", cell_type)))
            draft.point_data, draft.point_vectors = _data(point_data, len(draft.points), "point")
            draft.cell_data, draft.cell_vectors = _data(cell_data, draft.count, "cell")
            draft.regions = regions_in(draft.cell_data) if regions is None else _regions(regions, draft.count)
            draft.facet_sets = [] if boundaries is None else facet_sets(boundaries, draft)
        vars(self).update(_source=MeshObject("Mesh", draft, flatten, crs_text(crs), unit, refine))

    def __repr__(self) -> str:
        draft = self._source.draft
        return f"<Mesh of {len(draft.points):,} points and {draft.count:,} cells>"

    def share(self, rank: int, ranks: int) -> Mesh | None:
        """Repair the mesh for one MPI process. The studies call this for you.

        Args:
            rank: The number of the process, from 0.
            ranks: The number of processes.

        Returns:
            The whole mesh, before any refinement, on process 0. The others get None.

        Example:
            >>> import ecodiffuse as ed
            >>> ed.Mesh([0, 1, 3], [[0, 1], [1, 2]], "line").share(0, 1).shape
            'interval'
        """
        return self._source.share(rank, ranks)


# Inside the package, Mesh is the assembled mesh. Users, help() and pickle know this class by its public name.
ArrayMesh.__name__ = ArrayMesh.__qualname__ = "Mesh"
ArrayMesh.__module__ = "ecodiffuse"


def _draft(points: ArrayLike, cells: ArrayLike, cell_type: str) -> "Draft":
    from ecodiffuse.habitat.files.cell_names import is_known, named_block
    from ecodiffuse.habitat.files.draft import Draft

    if not is_known(cell_type):
        raise InputError(
            f"'{cell_type:.40}' is not a type of cell. Choose from: line, triangle, quad, tetra, hexahedron, "
            "wedge, pyramid, polygon, or a curved type such as triangle6."
        )
    places = given.point_table(points)
    nodes = given.cell_table(cells, len(places))
    if not len(nodes):
        raise InputError("there are no cells. Give at least one.")
    block = named_block(cell_type, places, nodes, np.arange(len(nodes)), dolfinx=True)
    return Draft(places, [block], count=len(nodes))


def _data(
    data: Mapping[str, ArrayLike] | None, count: int, noun: str
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Return the scalars and the vectors."""
    from ecodiffuse.habitat.files.vectors import is_vector

    if data is not None and not hasattr(data, "keys"):
        raise InputError(f'{noun}_data must be a dictionary of arrays, such as {{"depth": values}}.')
    scalars, vectors = {}, {}
    for name, values in ({} if data is None else dict(data)).items():
        if is_vector(array := given.copied(values), count):
            vectors[str(name)] = array
        else:
            scalars[str(name)] = given.data_column(array, count, f"{noun}_data '{name}'", noun)
    return scalars, vectors


def _regions(regions: ArrayLike | RegionCells, count: int) -> list[Region]:
    from ecodiffuse.habitat.files.draft import groups, numbered_regions

    if isinstance(regions, Mapping):
        return [
            _region(label, given.chosen_cells(cells, count, f"the region '{label}'"))
            for label, cells in regions.items()
        ]
    marks = given.copied(regions)
    if marks.shape == (count,) and marks.dtype.kind in "iuf" and not (marks % 1 > 0).any():
        return numbered_regions(marks)
    if marks.shape != (count,) or marks.dtype.kind not in "UOT":
        raise InputError(
            f"regions must have a whole number or a name for each of the {count} cells, "
            'or be a dictionary such as {"wood": [0, 1]}.'
        )
    # None and NaN, the one value that differs from itself, mark cells that are in no region.
    labels = ["" if mark is None or mark != mark else str(mark) for mark in marks]
    names, which = np.unique(labels, return_inverse=True)
    return [_region(str(names[k]), rows) for k, rows in groups(which).items() if names[k]]


def _region(label: object, cells: np.ndarray) -> Region:
    return (
        Region(None, int(label), cells)
        if isinstance(label, int | np.integer)
        else Region(str(label), None, cells)
    )
