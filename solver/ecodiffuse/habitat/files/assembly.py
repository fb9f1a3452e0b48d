"""This module turns whatever a file holds into cells of one shape and order."""

from dataclasses import replace
from typing import cast

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.boundaries import boundary_groups
from ecodiffuse.habitat.files.draft import CellBlock, Draft, check_indices, children
from ecodiffuse.habitat.files.facets import marked_points
from ecodiffuse.habitat.files.geometry import coordinates, corner_jacobians, extent
from ecodiffuse.habitat.files.keys import cell_keys, first_alike, point_keys
from ecodiffuse.habitat.files.layouts import ROUND, lagrange_places, layout
from ecodiffuse.habitat.files.repair import closed_up, flat_cells, left_out
from ecodiffuse.habitat.files.splitting import simplices
from ecodiffuse.habitat.files.vectors import with_components
from ecodiffuse.habitat.mesh import MEASURE, SIMPLEX, CellShape, Mesh


def assemble(draft: Draft, flatten: bool = False) -> Mesh:
    if not draft.top():
        raise InputError(
            f"the mesh is empty: it has {len(draft.points):,} nodes and no cells. "
            "Generate the mesh before you save it."
        )
    blocks, parents = _renumbered(_joined(draft.top()))
    for block in blocks:
        check_indices(block.nodes, len(draft.points))
    dimension = blocks[0].layout.dimension
    points = np.asarray(draft.points, dtype=float)
    same = first_alike(point_keys(points)) if draft.loose else np.arange(len(points))
    if draft.loose:
        blocks = [replace(block, nodes=same[block.nodes]) for block in blocks]
    used = marked_points(len(points), *(block.nodes for block in blocks))
    bounds = extent(points[used])
    axes = coordinates(bounds, dimension, flatten)
    points = np.where(used[:, None], points, 0)[:, :axes]

    original = np.arange(len(parents))
    blocks = [_without_copies(_as_written(points, block), original) for block in blocks]
    mesh, rows = _uniform(points, with_components(draft.point_data, draft.point_vectors, axes), blocks)
    notes = list(draft.notes)
    if (flat := flat_cells(mesh)).any():
        if flat.all():
            hint = "Leave out `flatten`." if flatten else "Check the coordinates, and export the mesh again."
            raise InputError(f"no cell has any {MEASURE[dimension]}. {hint}")
        notes.append(left_out(mesh, flat))
        joined = closed_up(mesh, flat)
        mesh, rows = replace(mesh, cells=joined[mesh.cells[~flat]]), rows[~flat]
        same = joined[same]

    used = marked_points(len(mesh.points), mesh.cells)
    renumbered = np.where(used, np.cumsum(used) - 1, -1)
    cell_data = with_components(draft.cell_data, draft.cell_vectors, axes)
    cell_data = {name: _merged(values[parents], original)[rows] for name, values in cell_data.items()}
    parts, cells = children(parents, draft.count), children(rows, len(parents))
    regions = (replace(region, cells=cells(original[parts(region.cells)])) for region in draft.regions)
    mesh = Mesh(
        mesh.points[used],
        mesh.cells if used.all() else renumbered[mesh.cells],
        mesh.shape,
        mesh.order,
        tuple(region for region in regions if len(region.cells)),
        _given({name: values[used] for name, values in mesh.point_data.items()}),
        _given(cell_data),
        notes=tuple(notes),
    )
    return replace(mesh, boundaries=boundary_groups(draft, mesh, renumbered[same]))


def copies(draft: Draft) -> Ints:
    """Return a pair of rows for each cell that repeats another: the first listing, and the copy."""
    blocks = _joined(draft.top())
    pairs = np.hstack([[block.rows[first_alike(cell_keys(block.nodes))], block.rows] for block in blocks]).T
    return pairs[pairs[:, 0] != pairs[:, 1]]


def _joined(blocks: list[CellBlock]) -> list[CellBlock]:
    """Join the blocks that have the same layout."""
    alike: dict[tuple[str, bytes], list[CellBlock]] = {}
    for block in blocks:
        alike.setdefault((block.layout.shape, block.layout.lattice.tobytes()), []).append(block)
    return [
        CellBlock(
            b[0].layout, np.concatenate([k.nodes for k in b], dtype=int), np.concatenate([k.rows for k in b])
        )
        for b in alike.values()
    ]


def _renumbered(blocks: list[CellBlock]) -> tuple[list[CellBlock], Ints]:
    """Give each cell a row of its own, in the file's order. Also return the file's row for each."""
    parents = np.concatenate([block.rows for block in blocks])
    ranked = np.argsort(parents, kind="stable")
    rows = np.empty_like(ranked)
    rows[ranked] = np.arange(len(ranked))
    parts = np.split(rows, np.cumsum([len(block.rows) for block in blocks]))
    return [replace(block, rows=part) for block, part in zip(blocks, parts, strict=False)], parents[ranked]


def _as_written(points: Floats, block: CellBlock) -> CellBlock:
    """Converters often leave the middle nodes in another format's order. Their places give that away."""
    stated = block.layout
    if stated.order != 2:
        return block
    x = points[block.nodes[:: len(block.nodes) // 100 + 1]]
    straight = layout(stated.shape).weights(stated.lattice / 2) @ x[:, : stated.corners]
    misfit = ((x[:, :, None] - straight[:, None]) ** 2).sum(axis=(0, 3))
    nearest = misfit.argmin(axis=1)
    if len(set(nearest)) < len(nearest) or misfit.min(axis=1).sum() >= 0.2 * misfit.trace():
        return block
    return replace(block, layout=replace(stated, lattice=stated.lattice[nearest]))


def _without_copies(block: CellBlock, original: Ints) -> CellBlock:
    """Keep each cell once, and record in `original` which row stands for each copy."""
    first = first_alike(cell_keys(block.nodes))
    original[block.rows] = block.rows[first]
    kept = first == np.arange(len(first))
    return block if kept.all() else CellBlock(block.layout, block.nodes[kept], block.rows[kept])


def _merged(values: Floats, original: Ints) -> Floats:
    """Give each cell the value that any of its copies has."""
    merged, given = np.full(len(original), np.nan), np.flatnonzero(~np.isnan(values))
    merged[original[given]] = values[given]
    return merged


def _given(data: dict[str, Floats]) -> dict[str, Floats]:
    return {name: values for name, values in data.items() if not np.isnan(values).all()}


def _keeps_its_shape(points: Floats, block: CellBlock) -> bool:
    """Say whether the map from the reference cell is sound. For a concave quadrilateral it is not."""
    shape, corners = block.layout.shape, block.nodes[:, : block.layout.corners]
    if shape == "quadrilateral" and block.layout.order == 1:
        jacobians, _ = corner_jacobians(Mesh(points, corners[:, [0, 1, 3, 2]], "quadrilateral"))
        return bool((jacobians * np.sign(jacobians[0]) > 1e-9 * np.abs(jacobians).max(axis=0)).all())
    return shape in ("quadrilateral", "hexahedron") and bool(np.diff(np.sort(corners, axis=1), axis=1).all())


def _uniform(points: Floats, data: dict[str, Floats], blocks: list[CellBlock]) -> tuple[Mesh, Ints]:
    """Return complete Lagrange cells of one shape in the file's order, and the row that each came from."""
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
                nodes[:, missing] = sum(map(len, values)) + np.arange(made[..., 0].size).reshape(
                    len(known), -1
                )
                values.append(made.reshape(-1, made.shape[2]))
            cells.append(nodes)
            rows.append(block.rows[chosen])
    if not cells:
        raise InputError("every cell repeats its corners, so that nothing is left. Export the mesh again.")
    table, origins = np.concatenate(values), np.concatenate(rows)
    ranked = np.argsort(origins, kind="stable")
    data = dict(zip(data, table.T[points.shape[1] :], strict=True))
    mesh = Mesh(
        table[:, : points.shape[1]], np.concatenate(cells)[ranked], cast(CellShape, shape), order, (), data
    )
    return mesh, origins[ranked]
