"""Points in the reference cells of many cells at once, and functions that live on cells."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache

import basix
import numpy as np

from ecodiffuse.arrays import Floats, Ints

type Element = basix.finite_element.FiniteElement

CHUNK = 2**15
"""Points handled at once: few enough for the processor's cache."""
INSET = 1e-7
"""A point on the border of a cell moves inward by this fraction, to be on the cell's side of any jump."""


@cache
def lagrange(shape: str, degree: int, variant: str = "equispaced") -> Element:
    return basix.create_element(
        basix.ElementFamily.P, basix.CellType[shape], degree, basix.LagrangeVariant[variant]
    )


@cache
def gauss(shape: str, degree: int) -> tuple[Floats, Floats]:
    """A rule with positive weights."""
    positive = shape in ("triangle", "tetrahedron") and degree > 1
    kind = basix.QuadratureType.xiao_gimbutas if positive else basix.QuadratureType.default
    return basix.make_quadrature(basix.CellType[shape], degree, kind)


@cache
def facet_corners(shape: str) -> Ints:
    """Of the reference cell, as (facets, corners)."""
    return np.array(basix.topology(basix.CellType[shape])[-2])


@cache
def facet_normals(shape: str) -> Floats:
    """The outward normals of the reference cell, each times its facet's measure over that of its own cell."""
    corners, normals = lagrange(shape, 1).points, []
    dimension = corners.shape[1]
    for facet in corners[facet_corners(shape)]:
        edges = facet[1:dimension] - facet[0]
        normal = np.array([np.linalg.det(np.vstack([axis, edges])) for axis in np.eye(dimension)])
        normals.append(normal * np.sign(normal @ (facet[0] - corners.mean(axis=0))))
    return np.array(normals)


def facet_shape(shape: str) -> str:
    """For a cell of two or three dimensions."""
    return {"tetrahedron": "triangle", "hexahedron": "quadrilateral"}.get(shape, "interval")


@cache
def facet_gauss(shape: str, degree: int) -> tuple[Floats, Floats]:
    """A rule on a facet of such a cell: its points as combinations of the corners, and its weights."""
    if shape == "interval":
        return np.ones((1, 1)), np.ones(1)
    points, weights = gauss(facet_shape(shape), degree)
    return lagrange(facet_shape(shape), 1).tabulate(0, points)[0, ..., 0], weights


def inset(points: Floats, margin: float = INSET) -> Floats:
    """Points (..., count, coordinates) drawn toward their mean."""
    return points + margin * (points.mean(axis=-2, keepdims=True) - points)


@dataclass(frozen=True)
class CellPoints:
    """A batch of points in reference coordinates: a row for each entry of `cells`, or one row for all."""

    cells: Ints
    points: Floats
    weights: Floats = field(default_factory=lambda: np.ones((1, 1)))

    @classmethod
    def gauss(cls, cells: Ints, shape: str, degree: int) -> "CellPoints":
        """The same Gauss rule in each of the cells."""
        points, weights = gauss(shape, degree)
        return cls(cells, points[None], weights[None])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.cells), self.points.shape[1]

    @property
    def size(self) -> int:
        return len(self.cells) * self.points.shape[1]

    @property
    def shared(self) -> bool:
        return len(self.points) == 1

    def __getitem__(self, rows: Ints | slice) -> "CellPoints":
        return CellPoints(
            self.cells[rows], *(a if len(a) == 1 else a[rows] for a in (self.points, self.weights))
        )

    def drawn_in(self, corners: Floats) -> "CellPoints":
        """The points moved just within their cells, whose reference cell has these corners."""
        return CellPoints(
            self.cells, self.points + INSET * (corners.mean(axis=0) - self.points), self.weights
        )

    def chunks(self) -> Iterator["CellPoints"]:
        """At least one, though it be empty."""
        rows = max(1, CHUNK // self.shape[1])
        for start in range(0, max(1, len(self.cells)), rows):
            yield self[start : start + rows]

    def tabulate(self, element: Element, gradient: bool = False) -> Floats:
        """Shape functions as (rows, points, functions), with a first axis for the gradient's components."""
        rows, count, dimension = self.points.shape
        if element.dim == dimension + 1 and not gradient:  # barycentric coordinates, far faster than Basix
            return np.concatenate([1 - self.points @ np.ones((dimension, 1)), self.points], axis=2)
        table = np.empty((1 + gradient * dimension, 0, element.dim))
        if rows:
            table = element.tabulate(int(gradient), np.ascontiguousarray(self.points).reshape(-1, dimension))
        table = table.reshape(len(table), rows, count, element.dim)
        whole = np.rint(table)
        table = np.where(abs(table - whole) < 4e-15, whole, table)  # exact at the nodes
        return table[1:] if gradient else table[0]


def combine(nodes: Floats, table: Floats) -> Floats:
    """(cells, functions) coefficients times tabulated functions, as (cells, points)."""
    return nodes @ table[0].T if len(table) == 1 else np.einsum("ck,cqk->cq", nodes, table)


@dataclass(frozen=True)
class Nodal:
    """A function given by (components, nodes) values, of which `index` lists each cell's."""

    values: Floats
    index: Ints
    element: Element

    def __call__(self, batch: CellPoints) -> Floats:
        table = batch.tabulate(self.element)
        return np.array([combine(component, table) for component in self._nodes(batch.cells)])

    def gradient(self, batch: CellPoints) -> Floats:
        """(reference directions, components, cells, points)."""
        tables, nodes = batch.tabulate(self.element, gradient=True), self.offsets(batch.cells)
        return np.array([[combine(component, table) for component in nodes] for table in tables])

    def offsets(self, cells: Ints) -> Floats:
        """Nodal values less the cell's first, because map coordinates are large and cells are small."""
        nodes = self._nodes(cells)
        nodes -= nodes[..., :1].copy()
        return nodes

    def _nodes(self, cells: Ints) -> Floats:
        """(components, cells, nodes), with the cells adjacent in memory."""
        index = np.ascontiguousarray(self.index.take(cells, axis=0).T, dtype=np.intp)
        return np.array([component[index] for component in self.values]).swapaxes(1, 2)

    @property
    def cellwise(self) -> Floats:
        """The values as (cells, components, nodes)."""
        return np.moveaxis(self.values[:, self.index], 0, 1)

    @classmethod
    def by_cell(cls, values: Floats, element: Element) -> "Nodal":
        """From (components, cells, nodes) values."""
        index = np.arange(values[0].size).reshape(values.shape[1:])
        return cls(values.reshape(len(values), -1), index, element)
