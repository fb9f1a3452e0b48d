"""This module turns what a file says of its boundary into groups of facets of the assembled cells."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from ecodiffuse.arrays import Ints, Mask
from ecodiffuse.habitat.files.draft import Draft, FacetSet, children
from ecodiffuse.habitat.files.facets import ExteriorFacets, distinct, marked_points
from ecodiffuse.habitat.files.layouts import SIDES, sides
from ecodiffuse.habitat.mesh import BoundaryGroup, Mesh, Region

_TRIANGLES_OF_A_SQUARE = list(combinations(range(4), 3))


def boundary_groups(draft: Draft, mesh: Mesh, renumbered: Ints) -> tuple[BoundaryGroup, ...]:
    """Find the draft's groups in the mesh. `renumbered` has each point's number there, or -1.

    Only exterior facets are kept. A group that lists others between points of the mesh stays, even if it is
    then empty, so that a user who asks for it can be told why it selects nothing.
    """
    padded = np.pad(renumbered, 1, constant_values=-1)
    facet_sets = [
        replace(group, tables=[_renumbered(table, padded) for table in group.tables])
        for group in [*draft.facet_sets, *facet_sets_of(draft, draft.regions)]
    ]
    node_sets = [
        replace(group, nodes=_renumbered(group.nodes.reshape(-1, 1), padded)) for group in draft.node_sets
    ]
    listed = [table for group in facet_sets for table in group.tables] + [group.nodes for group in node_sets]
    if not listed:
        return ()
    exterior = ExteriorFacets(mesh.shape, mesh.cells, marked_points(len(mesh.points), *listed))
    groups = [
        BoundaryGroup(group.name, group.number, exterior.corners[_facets(exterior, group.tables)])
        for group in facet_sets
        if any(map(len, group.tables))
    ]
    spanned = [
        BoundaryGroup(group.name, group.number, exterior.corners[inside])
        for group in node_sets
        if (inside := _within(exterior.corners, group.nodes, len(mesh.points))).any()
    ]
    return (*groups, *_told_apart(spanned, groups))


def facet_sets_of(draft: Draft, regions: list[Region]) -> list[FacetSet]:
    """Make a set of each region's cells that have one dimension less than the habitat."""
    if not (blocks := draft.facets()):
        return []
    lookups = []
    for width in {corners.shape[1] for corners, _ in blocks}:
        corners, rows = map(np.concatenate, zip(*(b for b in blocks if b[0].shape[1] == width), strict=True))
        ranked = np.argsort(rows, kind="stable")
        lookups.append((corners, ranked, children(rows[ranked], draft.count)))
    is_facet = marked_points(draft.count, *(rows for _, rows in blocks))
    return [
        FacetSet(region.name, region.number, [corners[ranked[of(rows)]] for corners, ranked, of in lookups])
        for region in regions
        if len(rows := region.cells[is_facet[region.cells]])
    ]


def side_tables(draft: Draft, rows: Ints, side: int | None, order: Mapping[str, str] = SIDES) -> list[Ints]:
    """Return the corners of one side of the habitat's cells in these rows, or of all their sides for None.

    The sides are counted from 0 as in `order`, and each block's rows must be consecutive.
    """
    tables = []
    for block in draft.top():
        if len(chosen := rows[(block.rows[0] <= rows) & (rows <= block.rows[-1])] - block.rows[0]):
            numbered = enumerate(sides(block.layout.shape, order))
            tables += [block.nodes[chosen[:, None], corners] for k, corners in numbered if side in (k, None)]
    return tables


def _renumbered(table: Ints, padded: Ints) -> Ints:
    """Renumber the points, and leave out each row with one that the mesh does not have.

    The new numbers are padded with -1 at each end, onto which numbers that are out of range are clipped.
    """
    table = padded.take(table.astype(np.int64) + 1, mode="clip")
    return table if table.min(initial=0) >= 0 else table[(table >= 0).all(axis=1)]


def _facets(exterior: ExteriorFacets, tables: list[Ints]) -> Ints:
    """A quadrilateral among tetrahedra stands for the two of its four triangles that they have."""
    found, width = [np.empty(0, int)], exterior.corners.shape[1]
    for table in tables:
        if table.shape[1] == width:
            found.append(exterior.find(table))
        elif (table.shape[1], width) == (4, 3):
            found.append(exterior.find(table[:, _TRIANGLES_OF_A_SQUARE].reshape(-1, 3)))
    return distinct(np.concatenate(found))


def _within(facets: Ints, nodes: Ints, count: int) -> Mask:
    return marked_points(count, nodes)[facets].all(axis=1)


def _told_apart(spanned: list[BoundaryGroup], listed: list[BoundaryGroup]) -> Iterator[BoundaryGroup]:
    """Let the groups that list their facets keep their names and numbers to themselves.

    A node set with the name of such a group is its less exact twin. One with only its number is another
    group, because node sets are numbered apart.
    """
    names, numbers = {group.name for group in listed} - {None}, {group.number for group in listed} - {None}
    for group in (group for group in spanned if group.name not in names):
        is_taken = group.number in numbers
        yield (
            replace(group, name=group.name or f"node set {group.number}", number=None) if is_taken else group
        )
