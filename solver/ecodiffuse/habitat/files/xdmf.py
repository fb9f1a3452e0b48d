"""This module reads XDMF, either whole or a slab for each rank.

FEniCS writes the mesh, each set of tags and each function as a grid of its own, on one geometry. meshio
refuses a file with more than one grid, and VTK's reader crashes on those of DOLFINx. Neither reads slabs.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files import slabs
from ecodiffuse.habitat.files.draft import (
    CellBlock,
    Draft,
    NodeSet,
    facet_array,
    fitted,
    named_regions,
    regions_in,
    tag_labels,
    unreadable,
)
from ecodiffuse.habitat.files.facets import marked_points
from ecodiffuse.habitat.files.formats import DAMAGE
from ecodiffuse.habitat.files.hdf import StoredArray, loaded
from ecodiffuse.habitat.files.layouts import ROUND, NodeLayout
from ecodiffuse.habitat.files.splitting import polygons, strips
from ecodiffuse.habitat.files.stream import Stream, cut_short, whole
from ecodiffuse.habitat.files.vectors import is_vector
from ecodiffuse.habitat.files.vtk_cells import lagrange_layout
from ecodiffuse.habitat.files.xdmf_tree import Tree, XdmfGrid, setting
from ecodiffuse.habitat.mesh import Mesh, Region

_SHAPES = {
    "edge": "interval", "tri": "triangle", "quad": "quadrilateral", "tet": "tetrahedron",
    "hex": "hexahedron", "wedge": "wedge", "pyramid": "pyramid",
}  # fmt: skip
_MIXED = {
    1: "polyvertex", 2: "polyline", 3: "polygon", 4: "tri", 5: "quad", 6: "tet", 7: "pyramid", 8: "wedge",
    9: "hex", 34: "edge_3", 35: "quad_9", 36: "tri_6", 37: "quad_8", 38: "tet_10", 39: "pyramid_13",
    40: "wedge_15", 41: "wedge_18", 48: "hex_20", 50: "hex_27",
}  # fmt: skip
_CUBIC = (("triangle", 10), ("quadrilateral", 16), ("tetrahedron", 20))  # FEniCS's, in VTK's order

type _Attribute = tuple[str, Ints, StoredArray]
"""A name, the draft's points or rows that it covers, and the values."""


def companions(path: Path) -> list[Path]:
    return Tree(path).heavy_files()


def read(path: Path) -> Draft:
    with Tree(path) as tree:
        grids, draft = tree.grids(), Draft(np.empty((0, 3)))
        clouds: list[Floats] = []
        point_data: list[_Attribute] = []
        on_grids: list[list[_Attribute]] = []
        members = []
        node_sets: list[tuple[str, Ints]] = []
        for grid in grids:
            points, offset = _points(tree, grid), 0
            for cloud in clouds:
                if np.array_equal(cloud, points, equal_nan=True):
                    break
                offset += len(cloud)
            else:
                if clouds and not grid.is_piece:
                    names = ", ".join(dict.fromkeys(f"'{other.name}'" for other in grids))
                    raise InputError(
                        f"it holds several meshes ({names}). Write the habitat's to a file of its own."
                    )
                clouds.append(points)
            first = draft.count
            _add_cells(draft, tree, grid, points, offset)
            rows = np.arange(first, draft.count)
            point_data += [
                (n, offset + np.arange(len(points)), v)
                for n, v in _attributes(tree, grid, "node", len(points))
            ]
            on_grids.append([(name, rows, v) for name, v in _attributes(tree, grid, "cell", len(rows))])
            node_sets += _node_sets(tree, grid, offset)
            for chosen in (s for s in grid.sets if setting(s, "SetType", "Type") == "cell"):
                members.append(
                    (chosen.get("Name", ""), rows[whole(loaded(tree.arrays(chosen)[0]).ravel(), "a Set")])
                )
        draft.points, draft.loose = np.concatenate(clouds), len(clouds) > 1
        inside = marked_points(draft.count, *(block.rows for block in draft.top()))
        cell_data = [(name, rows, v) for own in on_grids for name, rows, v in own if inside[rows].any()]
        draft.point_data, draft.point_vectors = _laid(point_data, len(draft.points))
        draft.cell_data, draft.cell_vectors = _laid(cell_data, draft.count)
        kinds = {name: values.dtype for name, rows, values in cell_data if values.size == len(rows)}
        tags = _facet_tags(draft, [own for own in on_grids if own and not inside[own[0][1]].any()])
    draft.regions = regions_in(draft.cell_data, kinds) + named_regions(members) + tags
    draft.node_sets = [NodeSet(own.name, None, own.cells) for own in named_regions(node_sets)]
    return draft


def slab(path: Path, rank: int, ranks: int, flatten: bool) -> Mesh | None:
    """Read this rank's rows of a large mesh of simplices in HDF5, or return None to leave it to rank 0."""
    with Tree(path) as tree:
        grids = tree.grids()
        points, *others = tree.arrays(grids[0].geometry)
        kinds = [setting(grid.topology, "TopologyType", "Type") for grid in grids]
        if others or points.ndim != 2 or isinstance(points, np.ndarray) or "mixed" in kinds:
            return None
        tables = []
        for grid, kind in zip(grids, kinds, strict=True):
            cells, same = tree.arrays(grid.topology)[0], tree.arrays(grid.geometry)[0]
            plain = cells.ndim == 2 and cells.dtype.kind in "iu" and not _base(grid) and not grid.sets
            if not plain or isinstance(same, np.ndarray) or same != points or kind == "polygon":
                return None
            layout = None if kind == "polyvertex" else _layout("edge" if kind == "polyline" else kind)
            if layout and len(layout) != cells.shape[1]:
                return None
            tables.append(
                slabs.StoredCells(layout, cells, _stored(_attributes(tree, grid, "cell", len(cells))))
            )
        data = _stored([own for grid in grids for own in _attributes(tree, grid, "node", len(points))])
        return slabs.slab(points, data, tables, rank, ranks, flatten)


def _points(tree: Tree, grid: XdmfGrid) -> Floats:
    kind, arrays = setting(grid.geometry, "GeometryType", "Type", default="xyz"), tree.arrays(grid.geometry)
    if kind in ("x", "xy", "xyz"):
        points = loaded(arrays[0]).reshape(-1, len(kind))
    elif kind in ("x_y", "x_y_z"):
        points = np.column_stack([loaded(array).ravel() for array in arrays])
    else:
        raise InputError(f"a geometry of type '{kind}' is not read. Save the grid as VTU.")
    return np.pad(points.astype(float), [(0, 0), (0, 3 - points.shape[1])])


def _layout(kind: str) -> NodeLayout:
    found = re.fullmatch(rf"({'|'.join(_SHAPES)})[a-z]*_?(\d*)", kind)
    if not found:
        raise unreadable(f"'{kind}'")
    shape = _SHAPES[found[1]]
    count = int(found[2] or len(ROUND[shape]))
    return (lagrange_layout if (shape, count) in _CUBIC else fitted)(shape, count)


def _base(grid: XdmfGrid) -> int:
    return int(setting(grid.topology, "BaseOffset", "Offset", default="0"))


def _add_cells(draft: Draft, tree: Tree, grid: XdmfGrid, points: Floats, offset: int) -> None:
    kind = setting(grid.topology, "TopologyType", "Type")
    width = 0 if kind == "mixed" or kind.startswith("poly") else len(_layout(kind))
    nodes = whole(loaded(tree.arrays(grid.topology)[0]), "the topology")
    if kind == "mixed":
        tables = _mixed(nodes.ravel())
    else:
        width = width or (nodes.shape[1] if nodes.ndim == 2 else int(grid.topology.get("NodesPerElement", 2)))
        if nodes.size % width or (nodes.ndim == 2 and nodes.shape[1] not in (1, width)):
            raise cut_short("the topology")
        tables = [(kind, nodes.reshape(-1, width), np.arange(nodes.size // width))]
    for kind, table, rows in tables:
        table, rows = table - _base(grid), rows + draft.count
        if kind == "polyvertex":
            draft.vertices.append((table.ravel() + offset, np.repeat(rows, table.shape[1])))
            continue
        if kind == "polygon":
            block = polygons(points, table, rows)
        else:
            block = (
                strips("interval", table, rows)
                if kind == "polyline"
                else CellBlock(_layout(kind), table, rows)
            )
        draft.blocks.append(CellBlock(block.layout, block.nodes + offset, block.rows))
    draft.count += sum(len(rows) for _, _, rows in tables)


def _mixed(values: Ints) -> list[tuple[str, Ints, Ints]]:
    """Each cell is its type, then its number of nodes if the type leaves that open, then the nodes."""

    def describe(at: int) -> tuple[tuple[str, int, int], int, list[int]]:
        if (code := int(values[at])) not in _MIXED:
            raise unreadable(code)
        head, count = (2, int(values[at + 1])) if code <= 3 else (1, len(_layout(_MIXED[code])))
        return (_MIXED[code], head, count), head + count, list(range(head))

    records = Stream(values, "the topology").records(None, describe)
    return [(kind, table[:, head:], rows) for (kind, head, _), (table, rows) in records.items()]


def _attributes(tree: Tree, grid: XdmfGrid, centre: str, count: int) -> list[tuple[str, StoredArray]]:
    """List the attributes that have one number or one vector for each of `count` nodes or cells."""
    centred = (
        a for a in grid.attributes if setting(a, "Center", default="node") == centre and not a.get("ItemType")
    )
    arrays = ((attribute.get("Name", ""), tree.arrays(attribute)[0]) for attribute in centred)
    return [(name, a) for name, a in arrays if a.shape in ((count,), (count, 1)) or is_vector(a, count)]


def _stored(attributes: list[tuple[str, StoredArray]]) -> slabs.StoredData:
    return slabs.StoredData(
        {name: values for name, values in attributes if not is_vector(values, len(values))},
        {name: values for name, values in attributes if is_vector(values, len(values))},
    )


def _laid(parts: list[_Attribute], count: int) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """Return the scalars and the vectors."""
    scalars: dict[str, Floats] = {}
    vectors: dict[str, Floats] = {}
    for name, rows, values in parts:
        if is_vector(values, len(rows)):
            with suppress(*DAMAGE):  # the mesh is of use without a damaged vector
                vectors.setdefault(name, np.full((count, values.shape[1]), np.nan))[rows] = loaded(values)
        else:
            scalars.setdefault(name, np.full(count, np.nan))[rows] = loaded(values).ravel()
    return scalars, vectors


def _facet_tags(draft: Draft, grids: list[list[_Attribute]]) -> list[Region]:
    """Return the rows that have each tag, from the attributes of the grids that hold only facets."""
    is_facet = marked_points(draft.count, *(rows for _, rows in draft.facets()))
    tagged: dict[tuple[str, int], list[Ints]] = defaultdict(list)
    for attributes in grids:
        arrays = {n: (rows, v) for n, rows, v in attributes if is_facet[rows].any() and v.size == len(rows)}
        if (name := facet_array({name: values.dtype for name, (_, values) in arrays.items()})) is not None:
            rows, values = arrays[name]
            with suppress(*DAMAGE):
                for region in regions_in({name: loaded(values).ravel()}, {name: np.dtype(int)}):
                    tagged[name, region.number or 0].append(rows[region.cells])
    labels = tag_labels(list(tagged))
    return [Region(*label, np.concatenate(rows)) for label, rows in zip(labels, tagged.values(), strict=True)]


def _node_sets(tree: Tree, grid: XdmfGrid, offset: int) -> Iterator[tuple[str, Ints]]:
    for chosen in (s for s in grid.sets if setting(s, "SetType", "Type") == "node"):
        with suppress(*DAMAGE):
            yield chosen.get("Name", ""), offset + whole(loaded(tree.arrays(chosen)[0]).ravel(), "a Set")
