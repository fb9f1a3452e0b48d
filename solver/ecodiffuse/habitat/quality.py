"""What a mesh is like, and what in it would mislead."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.habitat.files import geometry
from ecodiffuse.habitat.files.geometry import place, where
from ecodiffuse.habitat.files.layouts import lagrange_places
from ecodiffuse.habitat.files.repair import MEASURE, NotedMesh
from ecodiffuse.habitat.mesh import Mesh

POOR = 0.02
"""Cells of lower quality are reported. A triangle this poor has an angle of about one degree."""
_PLURAL = {
    "interval": "lines", "triangle": "triangles", "quadrilateral": "quadrilaterals",
    "tetrahedron": "tetrahedra", "hexahedron": "hexahedra",
}  # fmt: skip
# Jacobian over diameter^dimension, in the regular cell.
_REGULAR = {
    "interval": 1,
    "triangle": 0.75**0.5,
    "quadrilateral": 0.5,
    "tetrahedron": 0.5**0.5,
    "hexahedron": 27**-0.5,
}
_LISTED = 30


@dataclass(frozen=True, eq=False)
class Survey:
    """The measure, diameter and quality of each cell, and the measure of each piece, largest first.

    Quality is 1 for a regular cell and 0 for a flat one.
    """

    mesh: Mesh
    measures: Floats
    diameters: Floats
    quality: Floats
    pieces: Floats
    warnings: tuple[str, ...]

    def facts(self) -> dict[str, str]:
        mesh, measure = self.mesh, MEASURE[self.mesh.dimension]
        unit = f" {mesh.frame.unit}{('', '²', '³')[mesh.dimension - 1]}" if mesh.frame.unit else ""
        cells = f"{len(mesh.cells):,} {_PLURAL[mesh.shape]}"
        cells += f", curved (order {mesh.order})" if mesh.order > 1 else ""
        if mesh.points.shape[1] > mesh.dimension:
            cells += ", in space" if mesh.points.shape[1] == 3 else ", in the plane"
        cells += f", before {mesh.refine} refinement{'s' * (mesh.refine > 1)}" if mesh.refine else ""
        pieces = f"{len(self.pieces):,}"
        if len(self.pieces) > 1:
            pieces += f", of {measure} {_listed([f'{size:.6g}' for size in self.pieces], 5)}"
        facts = {
            "cells": cells,
            "points": f"{len(mesh.points):,}",
            measure: f"{self.measures.sum():.10g}{unit}",
            "extent": ", ".join(f"{axis} {_range(x)}" for axis, x in zip("xyz", mesh.points.T, strict=False)),
            "pieces": pieces,
            "regions": self._regions(),
        }
        for label, data in (("point data", mesh.point_data), ("cell data", mesh.cell_data)):
            if data:
                facts[label] = _listed(
                    [f"{name}: {_range(values)}" for name, values in data.items()], _LISTED, "\n"
                )
        facts["cell size"] = f"{_range(self.diameters, 3)}, median {np.median(self.diameters):.3g}"
        if mesh.dimension > 1:
            facts["quality"] = (
                f"worst {self.quality.min():.2g}, median {np.median(self.quality):.2g} (1 is regular)"
            )
        return facts

    def _regions(self) -> str:
        lines, outside = [], np.ones(len(self.measures), bool)
        for region in self.mesh.regions:
            number = f" ({region.number})" if region.name and region.number is not None else ""
            lines.append(f"{region.label}{number}: {self._size(region.cells)}")
            outside[region.cells] = False
        rest = f"\nin no region: {self._size(np.flatnonzero(outside))}" if outside.any() else ""
        return _listed(lines, _LISTED, "\n") + rest if lines else "none"

    def _size(self, cells: Ints) -> str:
        count = f"{len(cells):,} cell{'s' * (len(cells) != 1)}"
        return f"{MEASURE[self.mesh.dimension]} {self.measures[cells].sum():.6g}, {count}"


def _listed(items: list[str], most: int, separator: str = ", ") -> str:
    more = [f"and {len(items) - most:,} more"] if len(items) > most else []
    return separator.join(items[:most] + more)


def _range(values: Floats, digits: int = 6) -> str:
    known = values[~np.isnan(values)]
    missing = f", {len(values) - len(known):,} missing" if len(known) < len(values) else ""
    return (
        f"{known.min() + 0:.{digits}g} to {known.max() + 0:.{digits}g}{missing}"
        if len(known)
        else "no values"
    )


def survey(mesh: Mesh) -> Survey:
    jacobians, diameters = geometry.corner_jacobians(mesh)
    measures = geometry.measures(mesh)
    piece = geometry.components(len(mesh.points), mesh.corners)[mesh.cells[:, 0]]
    pieces = np.sort(np.bincount(piece, measures)[np.unique(piece)])[::-1]
    warnings = (*cautions(mesh), *_nearly_coincident(mesh), *_only_outlines(mesh))
    return Survey(mesh, measures, diameters, _quality(mesh, jacobians, diameters), pieces, warnings)


def cautions(mesh: Mesh) -> tuple[str, ...]:
    """The warnings that are quick enough to look for in every run."""
    jacobians, diameters = geometry.corner_jacobians(mesh)
    return (
        *(mesh.notes if isinstance(mesh, NotedMesh) else ()),
        *_misshapen(mesh, jacobians, diameters),
        *_overlapping(mesh, jacobians),
        *_coincident(mesh),
        *_misplaced(mesh),
    )


def _quality(mesh: Mesh, jacobians: Floats, diameters: Floats) -> Floats:
    regular = _REGULAR[mesh.shape] * diameters**mesh.dimension
    return np.abs(jacobians).min(axis=0) / np.maximum(regular, 1e-300)


def _misshapen(mesh: Mesh, jacobians: Floats, diameters: Floats) -> list[str]:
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
    if (poor := (_quality(mesh, jacobians, diameters) < POOR) & ~flat).any() and not mesh.compact:
        found.append(
            f"Very thin cells (quality below {POOR}): {where(mesh, poor)}. "
            "They can spoil the accuracy. Mesh again, or check that the result holds at a higher degree."
        )
    return found


def _overlapping(mesh: Mesh, jacobians: Floats) -> list[str]:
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
    again[cell[geometry.first_alike(edges) != np.arange(len(edges))]] = True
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


def _coincident(mesh: Mesh) -> list[str]:
    """Points that differ only by rounding fall into one bin."""
    points = _corner_points(mesh)
    # The bins are offset, since round numbers would lie on their borders.
    bins = np.floor(points / max(1e-11 * np.abs(points).max(), 1e-300) + 0.382)
    again = geometry.first_alike(geometry.point_keys(bins)) != np.arange(len(points))
    return [_unjoined(points[again], "coincident")] if again.any() else []


def _nearly_coincident(mesh: Mesh) -> list[str]:
    """Points far closer than the cells about them are wide, as when parts were saved with few digits."""
    from scipy.spatial import KDTree

    if _coincident(mesh):
        return []
    scaled = mesh.points / np.maximum(np.ptp(mesh.points, axis=0), 1e-300)  # the axes may differ in unit
    shortest = np.full(len(scaled), np.inf)
    for a, b in combinations(mesh.corners.T, 2):
        length = np.linalg.norm(scaled[a] - scaled[b], axis=1)
        np.minimum.at(shortest, a, length)
        np.minimum.at(shortest, b, length)
    corners = np.flatnonzero(np.isfinite(shortest))
    gaps = KDTree(scaled[corners], balanced_tree=False).query(scaled[corners], k=[2])[0][:, 0]
    close = corners[gaps < np.minimum(1e-3 * shortest[corners], 1e-5)]
    return [_unjoined(mesh.points[close], "nearly coincident")] if len(close) else []


def _only_outlines(mesh: Mesh) -> list[str]:
    if mesh.dimension > 1 or not np.isin(np.bincount(mesh.corners.ravel()), (0, 2)).all():
        return []
    return [
        "The habitat is closed lines only. If you meant the area inside them, mesh it in 2D and, in Gmsh, "
        "add a Physical Surface: once there is any physical group, cells outside the groups are not saved."
    ]


def _misplaced(mesh: Mesh) -> list[str]:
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
