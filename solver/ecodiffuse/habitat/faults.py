"""Checks for faults in a mesh that would make results misleading. Each returns a list of warnings."""

from itertools import combinations

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Mask
from ecodiffuse.habitat.files import geometry
from ecodiffuse.habitat.files.geometry import place, where
from ecodiffuse.habitat.files.keys import first_alike, point_keys
from ecodiffuse.habitat.files.layouts import lagrange_places
from ecodiffuse.habitat.hanging import hanging_nodes
from ecodiffuse.habitat.mesh import MEASURE, Mesh

POOR_QUALITY = 0.02
"""Cells of lower quality are reported. A triangle this poor has an angle of about one degree."""
_SIGN_TOLERANCE = 1e-6
"""A cell is inverted only if its Jacobian takes both signs by more than this fraction, beyond rounding."""
_COINCIDENT = 1e-11
"""Points that differ by this fraction of the largest coordinate differ only by rounding."""
_BIN_OFFSET = 0.382
"""Shifts the bins by an irregular fraction, since round coordinates would lie on their borders."""
_NEAR_FOR_EDGE, _NEAR_FOR_MESH = 1e-3, 1e-5
"""A gap is suspect if it is below these fractions of the shortest edge at the point, and of the mesh."""
_MIN_DEGREES_FROM_ORIGIN = 3
"""A mesh nearer to the origin than this is more likely a drawing than a place in the Gulf of Guinea."""
_MAX_RELIEF = 0.2
"""A surface whose height is below this fraction of its width is probably a map with elevations."""
# The Jacobian determinant of the regular cell of diameter 1.
_REGULAR_JACOBIAN = {
    "interval": 1,
    "triangle": 0.75**0.5,
    "quadrilateral": 0.5,
    "tetrahedron": 0.5**0.5,
    "hexahedron": 27**-0.5,
}


def quality(mesh: Mesh, jacobians: Floats, diameters: Floats) -> Floats:
    """The least Jacobian of each cell relative to a regular cell's: 1 if it is regular, and 0 if flat."""
    regular = _REGULAR_JACOBIAN[mesh.shape] * diameters**mesh.dimension
    return np.abs(jacobians).min(axis=0) / np.maximum(regular, TINY)


def misshapen(mesh: Mesh, jacobians: Floats, diameters: Floats) -> list[str]:
    """Cells that are degenerate, inverted or very thin."""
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
    inverted = np.concatenate([_changes_sign(chunk) for chunk in samples])
    if (inverted := inverted & ~flat).any():
        remedy = (
            "Mesh more finely there, or set Mesh.HighOrderOptimize = 1 in Gmsh."
            if mesh.order > 1
            else "Mesh again."
        )
        found.append(
            f"Inverted cells fold over themselves: {where(mesh, inverted)}. Results are wrong there. {remedy}"
        )
    if (poor := (quality(mesh, jacobians, diameters) < POOR_QUALITY) & ~flat).any() and not mesh.compact:
        found.append(
            f"Very thin cells (quality below {POOR_QUALITY}): {where(mesh, poor)}. "
            "They can spoil the accuracy. Mesh again, or check that the result holds at a higher degree."
        )
    return found


def _changes_sign(jacobians: Floats) -> Mask:
    """Whether each column has both positive and negative entries."""
    lesser_extreme = np.minimum(jacobians.max(axis=0), -jacobians.min(axis=0))
    return lesser_extreme > _SIGN_TOLERANCE * abs(jacobians).max(axis=0)


def overlapping(mesh: Mesh, jacobians: Floats) -> list[str]:
    """Cells of a plane mesh that lie on top of a neighbour.

    Once all cells are oriented anticlockwise, two that traverse an edge in the same direction overlap.
    """
    if not mesh.dimension == mesh.points.shape[1] == 2:
        return []
    ring = mesh.corners.T[[0, 1, 2] if mesh.shape == "triangle" else [0, 1, 3, 2]].astype(np.int64)
    starts = np.where(jacobians[0] > 0, ring, ring[::-1])
    ends = np.roll(starts, -1, axis=0)
    # Around a valid interior point, each neighbour comes once before it and once after it, so their
    # numbers cancel. Only the edges at the other points need to be compared.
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
    """Separate points that differ only by rounding, found by sorting them into bins."""
    points = _corner_points(mesh)
    bin_width = max(_COINCIDENT * np.abs(points).max(), TINY)
    bins = np.floor(points / bin_width + _BIN_OFFSET)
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
    close = corners[gaps < np.minimum(_NEAR_FOR_EDGE * shortest[corners], _NEAR_FOR_MESH)]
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
    """A mesh of closed lines, which is usually the boundary of an area whose cells were not saved."""
    if mesh.dimension > 1 or mesh.frame.crs or not np.isin(np.bincount(mesh.corners.ravel()), (0, 2)).all():
        return []
    return [
        "The habitat is closed lines only. If you meant the area inside them, mesh it in 2D and, in Gmsh, "
        "add a Physical Surface: once there is any physical group, cells outside the groups are not saved."
    ]


def suspect_coordinates(mesh: Mesh) -> list[str]:
    """Coordinates that look like degrees, or a z that looks like an elevation."""
    if mesh.frame.crs or mesh.points.shape[1] == 1:
        return []
    low, high = np.array([(x.min(), x.max()) for x in mesh.points.T]).T
    span, found = high - low, []
    # Drawings lie at or about the origin, and maps in metres are far larger.
    from_origin = np.maximum(low, -high)[:2].max()
    width = span[:2].max()
    on_earth = low[0] >= -180 and high[0] <= 360 and low[1] >= -90 and high[1] <= 90
    degrees = on_earth and mesh.dimension < 3 and from_origin > max(_MIN_DEGREES_FROM_ORIGIN, width / 2)
    if degrees:
        found.append(
            f"The coordinates look like degrees: x runs from {low[0]:.6g} to {high[0]:.6g} "
            f"and y from {low[1]:.6g} to {high[1]:.6g}. "
            'If they are longitude and latitude, set crs = "EPSG:4326" so that areas are true.'
        )
    if mesh.dimension == 2 and len(span) == 3 and (degrees or span[2] < _MAX_RELIEF * width):
        found.append(
            f"z, from {low[2]:.6g} to {high[2]:.6g}, looks like a depth or a height. "
            "The habitat is taken to be the sloping surface, in the same unit along x, y and z. "
            "For the flat map, set flatten = true."
        )
    return found
