"""A draft is a mesh as its file has it, before anything is checked, merged or split."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.layouts import ROUND, VTK_MIDDLES, NodeLayout, layout
from ecodiffuse.habitat.files.stream import ranges
from ecodiffuse.habitat.mesh import Region

# What FEniCS, meshio, Gmsh, SfePy, MFEM, TetGen and ParaView call the array of region numbers.
_REGION_ARRAYS = (
    "gmsh:physical", "medit:ref", "mat_id", "material", "materialid", "materialids", "cell_tags",
    "cell tags", "meshtags", "mesh_tags", "name_to_read", "subdomains", "region", "regions", "attribute",
    "cellentityids", "objectid",
)  # fmt: skip
_MOST_GUESSED_REGIONS = 1000


@dataclass(frozen=True, eq=False)
class CellBlock:
    """These cells have one layout. `rows` numbers them as the file does; a cell's parts share its row."""

    layout: NodeLayout
    nodes: Ints
    rows: Ints


@dataclass(frozen=True, eq=False)
class FacetSet:
    """A boundary group that lists the corners of its facets, in a table for each number of corners."""

    name: str | None
    number: int | None
    tables: list[Ints]


@dataclass(frozen=True, eq=False)
class NodeSet:
    """A boundary group of those exterior facets whose corners are all among the nodes."""

    name: str | None
    number: int | None
    nodes: Ints


@dataclass(eq=False)
class Draft:
    """Regions and cell data go by the blocks' rows. Data is NaN where the file gives none.

    The cells of a region that have one dimension less than the habitat make a boundary group. Nothing about
    the boundary has to be sound: it may name points that do not exist.
    """

    points: Floats
    blocks: list[CellBlock] = field(default_factory=list)
    regions: list[Region] = field(default_factory=list)
    point_data: dict[str, Floats] = field(default_factory=dict)
    cell_data: dict[str, Floats] = field(default_factory=dict)
    count: int = 0
    """This counts the rows, including those of cells that are in no block."""
    loose: bool = False
    """The format repeats points, so that equal points are one point."""
    notes: tuple[str, ...] = ()
    vertices: list[tuple[Ints, Ints]] = field(default_factory=list)
    """The points and the rows of cells that are a single point, and so are the facets of lines."""
    facet_sets: list[FacetSet] = field(default_factory=list)
    node_sets: list[NodeSet] = field(default_factory=list)
    point_vectors: dict[str, Floats] = field(default_factory=dict)
    cell_vectors: dict[str, Floats] = field(default_factory=dict)

    def add(self, layout: NodeLayout, nodes: Ints) -> Ints:
        """Append cells, and give their rows."""
        rows = np.arange(self.count, self.count + len(nodes))
        self.blocks.append(CellBlock(layout, nodes, rows))
        self.count += len(nodes)
        return rows

    def add_vertices(self, points: Ints) -> Ints:
        """Append cells that are a single point, and give their rows."""
        rows = np.arange(self.count, self.count + len(points))
        self.vertices.append((points, rows))
        self.count += len(points)
        return rows

    @property
    def dimension(self) -> int:
        return max((block.layout.dimension for block in self.blocks if len(block.nodes)), default=0)

    def top(self) -> list[CellBlock]:
        """Return the blocks of the highest dimension. The others are boundaries."""
        return self._blocks(self.dimension)

    def facets(self) -> list[tuple[Ints, Ints]]:
        """Return the corners and the rows of each block that has one dimension less than the highest."""
        if self.dimension == 1:
            return [(points[:, None], rows) for points, rows in self.vertices]
        return [(b.nodes[:, : b.layout.corners], b.rows) for b in self._blocks(self.dimension - 1)]

    def _blocks(self, dimension: int) -> list[CellBlock]:
        return [block for block in self.blocks if len(block.nodes) and block.layout.dimension == dimension]


def groups(marks: Ints | Floats) -> dict[int, Ints]:
    """Return the positions at which each whole number stands."""
    order = np.argsort(marks, kind="stable")
    order = order[np.isfinite(marks[order])]
    parts = np.split(order, np.flatnonzero(np.diff(marks[order])) + 1)
    return {int(marks[part[0]]): part for part in parts if len(part)}


def children(parents: Ints, count: int) -> Callable[[Ints], Ints]:
    """Return a function that finds the chosen numbers in `parents`, which is sorted and below `count`."""
    lengths = np.bincount(parents, minlength=count)
    starts = np.cumsum(lengths) - lengths

    def of(chosen: Ints) -> Ints:
        chosen = np.sort(chosen, kind="stable")  # quick on what is sorted already
        chosen = chosen[np.diff(chosen, prepend=-1) > 0]
        return ranges(starts[chosen], lengths[chosen])

    return of


def numbered_regions(marks: Ints | Floats, names: Mapping[int, str] | None = None) -> list[Region]:
    return [Region((names or {}).get(number), number, rows) for number, rows in groups(marks).items()]


def named_regions(parts: Iterable[tuple[str, Ints]]) -> list[Region]:
    """Make a region for each name. A name that comes again adds to its region."""
    members = defaultdict(list)
    for name, rows in parts:
        members[name].append(rows)
    return [Region(name, None, np.concatenate(rows)) for name, rows in members.items()]


def region_array(kinds: Mapping[str, np.dtype]) -> str | None:
    """Choose the cell array that holds the regions, in a format that has no other place for them."""
    named = {name.lower(): name for name in kinds}
    whole = [name for name, kind in kinds.items() if kind.kind in "iu" and not name.startswith("vtk")]
    return next(
        (named[name] for name in _REGION_ARRAYS if name in named), whole[0] if len(whole) == 1 else None
    )


def facet_array(kinds: Mapping[str, np.dtype]) -> str | None:
    """Choose the array of tags in a grid of facets. If there is only one array, that is what it is for."""
    return next(iter(kinds)) if len(kinds) == 1 else region_array(kinds)


def tag_labels(tags: Sequence[tuple[str, int]]) -> list[tuple[str | None, int | None]]:
    """Give a name and a number to each array's tags. Several arrays may use a number in different senses."""
    if len({array for array, _ in tags}) <= 1:
        return [(None, number) for _, number in tags]
    uses = Counter(number for _, number in tags)
    return [(f"{array}:{number}", number if uses[number] == 1 else None) for array, number in tags]


def are_region_numbers(name: str, distinct: Floats) -> bool:
    """Say whether these values of the array `name` are regions, and not measurements or cell numbers."""
    few = name.lower() in _REGION_ARRAYS or len(distinct) <= _MOST_GUESSED_REGIONS
    return few and bool((distinct == np.rint(distinct)).all())


def regions_in(data: Mapping[str, Floats], kinds: Mapping[str, np.dtype] | None = None) -> list[Region]:
    name = region_array(kinds or {name: values.dtype for name, values in data.items()})
    if name is None or not are_region_numbers(name, np.unique(data[name][np.isfinite(data[name])])):
        return []
    return numbered_regions(data[name])


def check_indices(nodes: Ints, count: int) -> None:
    if nodes.size and (nodes.min() < 0 or nodes.max() >= count):
        astray = nodes[(nodes < 0) | (nodes >= count)][0]
        raise InputError(
            f"a cell uses point {astray} (counted from 0), but there are {count:,} points. "
            "Export the mesh again."
        )


def fitted(shape: str, count: int, middles: Mapping[str, str] = VTK_MIDDLES) -> NodeLayout:
    """Return the layout with `count` nodes in a format that lists the middles of edges, then of faces."""
    words = middles.get(shape, "").split()
    more, edges = count - len(ROUND[shape]), sum(len(word) == 2 for word in words)
    if more not in (0, edges, len(words)):
        raise unreadable(f"'{shape} with {count} nodes'")
    return layout(shape, " ".join(words[:more]))


def unreadable(kind: object) -> InputError:
    return InputError(
        f"cells of type {kind} are not read. Save the mesh with lines, triangles, quadrilaterals, "
        "tetrahedra, hexahedra, wedges or pyramids, of first or second order."
    )
