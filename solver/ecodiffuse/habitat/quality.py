"""A description of a mesh: its size, its connected components, its regions and its faults."""

from dataclasses import dataclass

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.habitat import faults
from ecodiffuse.habitat.files import geometry
from ecodiffuse.habitat.mesh import MEASURE, Mesh

_PLURAL = {
    "interval": "lines", "triangle": "triangles", "quadrilateral": "quadrilaterals",
    "tetrahedron": "tetrahedra", "hexahedron": "hexahedra",
}  # fmt: skip
_MAX_LINES = 30
"""No more regions or data arrays than this are listed, so that the description fits a screen."""
_MAX_COMPONENTS = 5
"""No more sizes of connected components than this are listed, so that they fit a line."""


@dataclass(frozen=True, eq=False)
class Survey:
    """The measure (length, area or volume), the diameter and the quality of each cell.

    `pieces` holds the measure of each connected component, largest first.
    Quality is 1 for a regular cell and 0 for a flat one.
    """

    mesh: Mesh
    measures: Floats
    diameters: Floats
    quality: Floats
    pieces: Floats
    warnings: tuple[str, ...]

    def facts(self) -> dict[str, str]:
        """The description as text, by heading."""
        mesh, measure = self.mesh, MEASURE[self.mesh.dimension]
        unit = f" {mesh.frame.unit}{('', '²', '³')[mesh.dimension - 1]}" if mesh.frame.unit else ""
        cells = f"{len(mesh.cells):,} {_PLURAL[mesh.shape]}"
        cells += f", curved (order {mesh.order})" if mesh.order > 1 else ""
        if mesh.points.shape[1] > mesh.dimension:
            cells += ", in space" if mesh.points.shape[1] == 3 else ", in the plane"
        cells += f", before {mesh.refine} refinement{'s' * (mesh.refine > 1)}" if mesh.refine else ""
        pieces = f"{len(self.pieces):,}"
        if len(self.pieces) > 1:
            sizes = [f"{size:.6g}" for size in self.pieces]
            pieces += f", of {measure} {_listed(sizes, _MAX_COMPONENTS)}"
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
                    [f"{name}: {_range(values)}" for name, values in data.items()], _MAX_LINES, "\n"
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
        return _listed(lines, _MAX_LINES, "\n") + rest if lines else "none"

    def _size(self, cells: Ints) -> str:
        count = f"{len(cells):,} cell{'s' * (len(cells) != 1)}"
        return f"{MEASURE[self.mesh.dimension]} {self.measures[cells].sum():.6g}, {count}"


def _listed(items: list[str], most: int, separator: str = ", ") -> str:
    more = [f"and {len(items) - most:,} more"] if len(items) > most else []
    return separator.join(items[:most] + more)


def _range(values: Floats, digits: int = 6) -> str:
    known = values[~np.isnan(values)]
    missing = f", {len(values) - len(known):,} missing" if len(known) < len(values) else ""
    if not len(known):
        return "no values"
    low, high = known.min() + 0, known.max() + 0  # adding zero turns -0.0 into 0.0
    return f"{low:.{digits}g} to {high:.{digits}g}{missing}"


def survey(mesh: Mesh) -> Survey:
    """Measure a mesh and run every check on it, including the slow ones."""
    jacobians, diameters = geometry.corner_jacobians(mesh)
    measures = geometry.measures(mesh)
    component = geometry.components(len(mesh.points), mesh.corners)[mesh.cells[:, 0]]
    pieces = np.sort(np.bincount(component, measures)[np.unique(component)])[::-1]
    warnings = (
        *cautions(mesh),
        *faults.nearly_coincident(mesh),
        *faults.hanging(mesh),
        *faults.only_outlines(mesh),
    )
    return Survey(mesh, measures, diameters, faults.quality(mesh, jacobians, diameters), pieces, warnings)


def cautions(mesh: Mesh) -> tuple[str, ...]:
    """The warnings that are quick enough to look for in every run."""
    jacobians, diameters = geometry.corner_jacobians(mesh)
    return (
        *mesh.notes,
        *faults.misshapen(mesh, jacobians, diameters),
        *faults.overlapping(mesh, jacobians),
        *faults.coincident(mesh),
        *faults.suspect_coordinates(mesh),
    )
