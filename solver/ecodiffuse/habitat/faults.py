"""What in a mesh would mislead. Each search gives its warnings, or none."""

from itertools import combinations

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.habitat.files import geometry
from ecodiffuse.habitat.files.geometry import place, where
from ecodiffuse.habitat.files.keys import first_alike, point_keys
from ecodiffuse.habitat.files.layouts import lagrange_places
from ecodiffuse.habitat.hanging import hanging_nodes
from ecodiffuse.habitat.mesh import MEASURE, Mesh

POOR = 0.02
"""Cells of lower quality are reported. A triangle this poor has an angle of about one degree."""
# Jacobian over diameter^dimension, in the regular cell.
_REGULAR = {
    "interval": 1,
    "triangle": 0.75**0.5,
    "quadrilateral": 0.5,
    "tetrahedron": 0.5**0.5,
    "hexahedron": 27**-0.5,
}


def quality(mesh: Mesh, jacobians: Floats, diameters: Floats) -> Floats:
    regular = _REGULAR[mesh.shape] * diameters**mesh.dimension
    return np.abs(jacobians).min(axis=0) / np.maximum(regular, TINY)


def misshapen(mesh: Mesh, jacobians: Floats, diameters: Floats) -> list[str]:
    found = []
    if (flat := geometry.are_flat(mesh, jacobians, diameters)).any():
        found.append(
            f"Degenerate cells have no {MEASURE[mesh.dimension]}: {where(mesh, flat)}. "
            "The equations cannot be solved on them. Remove them, or mesh again."
        )
    samples = (
        [jacobians]
        if mesh.order == 1
        else geometry.jacobians_at(mesh, lagrange_places(mesh.shape, mesh.order))
    )
    inverted = np.concatenate(
        [np.minimum(j.max(axis=0), -j.min(axis=0)) > 1e-6 * abs(j).max(axis=0) for j in samples]
    )
    if (inverted := inverted & ~flat).any():
        remedy = (
            "Mesh more finely there, or set Mesh.HighOrderOptimize = 1 in Gmsh."
            if mesh.order > 1
            else "Mesh again."
        )
        found.append(
            f"Inverted cells fold over themselves: {where(mesh, inverted)}. Results are wrong there. {remedy}"
        )
    if (poor := (quality(mesh, jacobians, diameters) < POOR) & ~flat).any() and not mesh.compact:
        found.append(
            f"Very thin cells (quality below {POOR}): {where(mesh, poor)}. "
            "They can spoil the accuracy. Mesh again, or check that the result holds at a higher degree."
        )
    return found


def overlapping(mesh: Mesh, jacobians: Floats) -> list[str]:
    """In the plane, cells that all run anticlockwise never run along an edge in the same direction."""
    if not mesh.dimension == mesh.points.shape[1] == 2:
        return []
    ring = mesh.corners.T[[0, 1, 2] if mesh.shape == "triangle" else [0, 1, 3, 2]].astype(np.int64)
    starts = np.where(jacobians[0] > 0, ring, ring[::-1])
    ends = np.roll(starts, -1, axis=0)
    # About a point with a sound fan of cells, each neighbour comes once before and once after it.
    unbalanced = np.bincount(starts.ravel(), (ends - np.roll(starts, 1, axis=0)).ravel()) != 0
    corner, cell = np.nonzero(unbalanced[starts] | unbalanced[ends])
    edges = starts[corner, cell] * len(mesh.points) + ends[corner, cell]
    again = np.zeros(len(mesh.cells), bool)
    again[cell[first_alike(edges) != np.arange(len(edges))]] = True
    if not again.any():
        return []
    return [
        f"Cells lie on top of their neighbours: {where(mesh, again)}. That area counts twice. "
        "Mesh again or, if this is a closed or overhanging surface, leave out `flatten`."
    ]


def _corner_points(mesh: Mesh) -> Floats:
    used = np.zeros(len(mesh.points), bool)
    used[mesh.corners] = True
    return mesh.points if used.all() else mesh.points[used]


def _unjoined(points: Floats, how: str) -> str:
    return (
        f"There are {how} points that are not joined ({len(points):,}, the first at {place(points[0])}). "
        "They cut the habitat apart: nothing disperses across such a seam. Unless it is meant as a barrier, "
        "merge them; for a mesh file, with `BooleanFragments` in Gmsh or Clean to Grid in ParaView."
    )


def coincident(mesh: Mesh) -> list[str]:
    """Points that differ only by rounding fall into one bin."""
    points = _corner_points(mesh)
    # The bins are offset, since round numbers would lie on their borders.
    bins = np.floor(points / max(1e-11 * np.abs(points).max(), TINY) + 0.382)
    again = first_alike(point_keys(bins)) != np.arange(len(points))
    return [_unjoined(points[again], "coincident")] if again.any() else []


def nearly_coincident(mesh: Mesh) -> list[str]:
    """Points far closer than the cells about them are wide, as when parts were saved with few digits."""
    from scipy.spatial import KDTree

    if coincident(mesh):
        return []
    shifted = mesh.points - mesh.points.min(axis=0)
    scaled = shifted / np.maximum(shifted.max(axis=0), TINY)  # the axes may differ in unit
    shortest = np.full(len(scaled), np.inf)
    for a, b in combinations(mesh.corners.T, 2):
        length = np.linalg.norm(scaled[a] - scaled[b], axis=1)
        np.minimum.at(shortest, a, length)
        np.minimum.at(shortest, b, length)
    corners = np.flatnonzero(np.isfinite(shortest))
    gaps = KDTree(scaled[corners], balanced_tree=False).query(scaled[corners], k=[2])[0][:, 0]
    close = corners[gaps < np.minimum(1e-3 * shortest[corners], 1e-5)]
    return [_unjoined(mesh.points[close], "nearly coincident")] if len(close) else []


def hanging(mesh: Mesh) -> list[str]:
    if not len(nodes := hanging_nodes(mesh)):
        return []
    return [
        f"There are hanging nodes, on the side of a cell and not its corners ({len(nodes):,}, the first at "
        f"{place(mesh.points[nodes[0]])}). Nothing disperses across such a side. "
        "Mesh again so that cells meet side to side, with `BooleanFragments` in Gmsh."
    ]


def only_outlines(mesh: Mesh) -> list[str]:
    if mesh.dimension > 1 or not np.isin(np.bincount(mesh.corners.ravel()), (0, 2)).all():
        return []
    return [
        "The habitat is closed lines only. If you meant the area inside them, mesh it in 2D and, in Gmsh, "
        "add a Physical Surface: once there is any physical group, cells outside the groups are not saved."
    ]


def misplaced(mesh: Mesh) -> list[str]:
    if mesh.frame.crs or mesh.points.shape[1] == 1:
        return []
    low, high = np.array([(x.min(), x.max()) for x in mesh.points.T]).T
    span, found = high - low, []
    # Drawings lie at or about the origin, and maps in metres are far larger.
    aside = np.maximum(low, -high)[:2]
    on_earth = low[0] >= -180 and high[0] <= 360 and low[1] >= -90 and high[1] <= 90
    degrees = on_earth and mesh.dimension < 3 and aside.max() > max(3, span[:2].max() / 2)
    if degrees:
        found.append(
            f"The coordinates look like degrees: x runs from {low[0]:.6g} to {high[0]:.6g} "
            f"and y from {low[1]:.6g} to {high[1]:.6g}. "
            'If they are longitude and latitude, set crs = "EPSG:4326" so that areas are true.'
        )
    if mesh.dimension == 2 and len(span) == 3 and (degrees or span[2] < 0.2 * span[:2].max()):
        found.append(
            f"z, from {low[2]:.6g} to {high[2]:.6g}, looks like a depth or a height. "
            "The habitat is taken to be the sloping surface, in the same unit along x, y and z. "
            "For the flat map, set flatten = true."
        )
    return found
