"""From whatever a file holds to cells of one shape and order."""

from dataclasses import replace
from typing import cast

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.draft import Block, Draft
from ecodiffuse.habitat.files.geometry import FLAT, cell_keys, corner_jacobians, first_alike, place, point_keys
from ecodiffuse.habitat.files.layouts import ROUND, SIMPLEX, lagrange_places
from ecodiffuse.habitat.files.repair import MEASURE, RepairedMesh, closed_up, flat_cells, left_out
from ecodiffuse.habitat.files.splitting import simplices
from ecodiffuse.habitat.files.stream import ranges
from ecodiffuse.habitat.mesh import CellShape, Mesh, Region

_LARGEST = 1e100


def assemble(draft: Draft, flatten: bool = False) -> Mesh:
    blocks = _joined(draft.top())
    if not blocks:
        raise InputError(
            f"the mesh is empty: it has {len(draft.points):,} nodes and no cells. "
            "Generate the mesh before you save it."
        )
    for block in blocks:
        check_indices(block.nodes, len(draft.points))
    dimension = blocks[0].layout.dimension
    points = np.asarray(draft.points, dtype=float)
    if draft.loose:
        same = first_alike(point_keys(points))
        blocks = [replace(block, nodes=same[block.nodes]) for block in blocks]
    used = _used(len(points), *(block.nodes for block in blocks))
    bounds = extent(points[used])
    points = np.where(used[:, None], points, 0)[:, : coordinates(bounds, dimension, flatten)]

    original = np.arange(draft.count)
    blocks = [_without_copies(block, original) for block in blocks]
    mesh, rows = _uniform(points, draft.point_data, blocks)
    repairs = []
    if (flat := flat_cells(mesh)).any():
        if flat.all():
            hint = "Leave out `flatten`." if flatten else "Check the coordinates, and export the mesh again."
            raise InputError(f"no cell has any {MEASURE[dimension]}. {hint}")
        repairs.append(left_out(mesh, flat))
        same = closed_up(mesh, flat)
        mesh, rows = replace(mesh, cells=(mesh.cells if same is None else same[mesh.cells])[~flat]), rows[~flat]

    used = _used(len(mesh.points), mesh.cells)
    cell_data = {name: _merged(values, original)[rows] for name, values in draft.cell_data.items()}
    return RepairedMesh(
        mesh.points[used],
        mesh.cells if used.all() else (np.cumsum(used) - 1)[mesh.cells],
        mesh.shape,
        mesh.order,
        _regions(draft.regions, original, rows),
        _given({name: values[used] for name, values in mesh.point_data.items()}),
        _given(cell_data),
        repairs=tuple(repairs),
    )


def check_indices(nodes: Ints, count: int) -> None:
    if nodes.size and (nodes.min() < 0 or nodes.max() >= count):
        astray = nodes[(nodes < 0) | (nodes >= count)][0]
        raise InputError(
            f"a cell uses point {astray} (counted from 0), but there are {count:,} points. Export the mesh again."
        )


def extent(points: Floats) -> Floats:
    """The lowest and the highest value of each coordinate."""
    bounds = np.array([(column.min(), column.max()) for column in points.T]).T
    if not (np.abs(bounds) < _LARGEST).all():
        point = points[(np.abs(points) < _LARGEST).all(axis=1).argmin()]
        raise InputError(f"a node lies at {place(point)}, which is not a finite place. Export the mesh again.")
    return bounds


def coordinates(bounds: Floats, dimension: int, flatten: bool) -> int:
    """How many coordinates the habitat has. Last ones that do not vary are not counted."""
    if not dimension <= bounds.shape[1] <= 3:
        raise InputError(f"cells of dimension {dimension} have {bounds.shape[1]} coordinates. Export them again.")
    if flatten and dimension == 3:
        raise InputError("`flatten` drops z, but the cells are solids. Leave it out.")
    bounds = bounds[:, : 2 if flatten else 3]
    spans = bounds[1] - bounds[0]
    varying = spans > FLAT * (spans.max() + np.abs(bounds).max(axis=0))
    return max([dimension, *(np.flatnonzero(varying) + 1).tolist()])


def _used(count: int, *cells: Ints) -> np.ndarray:
    used = np.zeros(count, bool)
    for nodes in cells:
        used[nodes] = True
    return used


def _joined(blocks: list[Block]) -> list[Block]:
    """One block for each layout."""
    alike: dict[tuple[str, bytes], list[Block]] = {}
    for block in blocks:
        alike.setdefault((block.layout.shape, block.layout.lattice.tobytes()), []).append(block)
    return [
        Block(b[0].layout, np.concatenate([k.nodes for k in b], dtype=int), np.concatenate([k.rows for k in b]))
        for b in alike.values()
    ]


def _without_copies(block: Block, original: Ints) -> Block:
    """Each cell once. `original` learns which row stands for each copy."""
    first = first_alike(cell_keys(block.nodes))
    original[block.rows] = block.rows[first]
    kept = first == np.arange(len(first))
    return block if kept.all() else Block(block.layout, block.nodes[kept], block.rows[kept])


def _merged(values: Floats, original: Ints) -> Floats:
    """Cell data in which a value given to any copy of a cell belongs to the cell."""
    merged, given = np.full(len(original), np.nan), np.flatnonzero(~np.isnan(values))
    merged[original[given]] = values[given]
    return merged


def _given(data: dict[str, Floats]) -> dict[str, Floats]:
    return {name: values for name, values in data.items() if not np.isnan(values).all()}


def _regions(regions: list[Region], original: Ints, rows: Ints) -> tuple[Region, ...]:
    """`rows` is sorted, so the cells that came from one row lie together."""
    counts = np.bincount(rows, minlength=len(original))
    starts, found = np.cumsum(counts) - counts, []
    for region in regions:
        members = np.sort(original[region.cells])
        members = members[np.diff(members, prepend=-1) > 0]
        found.append(replace(region, cells=ranges(starts[members], counts[members])))
    return tuple(region for region in found if len(region.cells))


def _keeps_its_shape(points: Floats, block: Block) -> bool:
    """Whether the map from the reference cell is sound. It is not if a quadrilateral is not convex."""
    shape, corners = block.layout.shape, block.nodes[:, : block.layout.corners]
    if shape == "quadrilateral" and block.layout.order == 1:
        jacobians, diameters = corner_jacobians(Mesh(points, corners[:, [0, 1, 3, 2]], "quadrilateral"))
        return bool((jacobians * np.sign(jacobians[0]) > 1e-9 * np.abs(jacobians).max(axis=0)).all())
    return shape in ("quadrilateral", "hexahedron") and bool(np.diff(np.sort(corners, axis=1), axis=1).all())


def _uniform(points: Floats, data: dict[str, Floats], blocks: list[Block]) -> tuple[Mesh, Ints]:
    """Complete Lagrange cells of one shape in the file's order, and the row from which each came."""
    shape, order = blocks[0].layout.shape, max(block.layout.order for block in blocks)
    split = not all(block.layout.shape == shape and _keeps_its_shape(points, block) for block in blocks)
    shape = SIMPLEX[blocks[0].layout.dimension] if split else shape
    target = lagrange_places(shape, order)
    values, cells, rows = [np.column_stack([points, *data.values()])], [], []
    for block in blocks:
        for corners, chosen in simplices(points, block) if split else [(None, slice(None))]:
            places = target
            if split:
                origin, *others = ROUND[block.layout.shape][corners]
                places = origin + target @ (np.array(others) - origin)
            found, known = block.layout.find(places), block.nodes[chosen]
            nodes = known[:, found]
            if (missing := found < 0).any():
                made = block.layout.weights(places[missing]) @ values[0][known]
                nodes[:, missing] = sum(map(len, values)) + np.arange(made[..., 0].size).reshape(len(known), -1)
                values.append(made.reshape(-1, made.shape[2]))
            cells.append(nodes)
            rows.append(block.rows[chosen])
    if not cells:
        raise InputError("every cell repeats its corners, so that nothing is left. Export the mesh again.")
    table, origins = np.concatenate(values), np.concatenate(rows)
    ranked = np.argsort(origins, kind="stable")
    data = dict(zip(data, table.T[points.shape[1] :], strict=True))
    mesh = Mesh(table[:, : points.shape[1]], np.concatenate(cells)[ranked], cast(CellShape, shape), order, (), data)
    return mesh, origins[ranked]
