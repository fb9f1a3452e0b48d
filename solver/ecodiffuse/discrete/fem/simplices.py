"""Simplices inside reference cells, and the ways to split them."""

from dataclasses import dataclass
from functools import cache
from itertools import permutations, product

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.discrete.fem.points import CellPoints, gauss
from ecodiffuse.habitat.mesh import SIMPLEX


@cache
def _kuhn(dimension: int, n: int) -> Ints:
    """The simplices of a cube of side n, as (simplices, corners, coordinates)."""
    paths = [np.cumsum([np.zeros(dimension), *steps], axis=0) for steps in permutations(np.eye(dimension))]
    origins = np.array(list(product(range(n), repeat=dimension)))
    return (origins[:, None, None] + np.array(paths)).reshape(-1, dimension + 1, dimension).astype(int)


@cache
def freudenthal(dimension: int, n: int) -> Ints:
    """The n^dimension equal parts of a simplex, as (parts, corners, barycentric coordinates times n)."""
    cube = _kuhn(dimension, n)
    inside = cube[(np.diff(cube, axis=2) <= 0).all(axis=(1, 2))]
    return -np.diff(inside, axis=2, prepend=n, append=0)


@cache
def lattice(dimension: int, n: int) -> Floats:
    """Barycentric coordinates of the corners of those parts."""
    return np.unique(freudenthal(dimension, n).reshape(-1, dimension + 1), axis=0) / n


@dataclass(frozen=True)
class Leaves:
    cells: Ints
    corners: Floats
    """(leaves, corners, reference coordinates). Whole simplices share one row, which saves most work."""

    @classmethod
    def whole(cls, cells: Ints, reference: Floats) -> "Leaves":
        """The cells themselves, or the simplices of quadrilaterals and hexahedra."""
        dimension = reference.shape[1]
        if len(reference) == dimension + 1:
            return cls(cells, np.broadcast_to(reference, (len(cells), *reference.shape)))
        parts = _kuhn(dimension, 1).astype(float)
        return cls(np.repeat(cells, len(parts)), np.tile(parts, (len(cells), 1, 1)))

    @classmethod
    def join(cls, parts: list["Leaves"]) -> "Leaves":
        if len(filled := [part for part in parts if len(part)]) == 1:
            return filled[0]
        return cls(np.concatenate([p.cells for p in parts]), np.concatenate([p.corners for p in parts]))

    def __len__(self) -> int:
        return len(self.cells)

    def __getitem__(self, chosen: Mask | Ints) -> "Leaves":
        cells = self.cells[chosen]
        return Leaves(cells, self.corners[: len(cells)] if self.shared else self.corners[chosen])

    @property
    def shared(self) -> bool:
        return len(self) > 1 and self.corners.strides[0] == 0

    @property
    def dimension(self) -> int:
        return self.corners.shape[2]

    @property
    def volumes(self) -> Floats:
        """As fractions of the reference simplex."""
        if self.shared:
            return np.ones(len(self))
        edges = self.corners[:, 1:] - self.corners[:, :1]
        if self.dimension == 2:
            return abs(edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0])
        if self.dimension == 3:
            return abs(np.einsum("ck,ck->c", np.cross(edges[:, 0], edges[:, 1]), edges[:, 2]))
        return abs(edges[:, 0, 0])

    def at(self, barycentric: Floats) -> CellPoints:
        return CellPoints(self.cells, barycentric @ self.corners[: 1 if self.shared else None])

    def quadrature(self, degree: int) -> CellPoints:
        points, weights = gauss(SIMPLEX[self.dimension], degree)
        barycentric = np.column_stack([1 - points.sum(axis=1), points])
        return CellPoints(self.cells, barycentric @ self.corners, self.volumes[:, None] * weights)

    def divide(self, n: int = 2) -> "Leaves":
        parts = freudenthal(self.dimension, n) / n
        corners = parts.reshape(-1, self.dimension + 1) @ self.corners
        return Leaves(np.repeat(self.cells, len(parts)), corners.reshape(-1, *self.corners.shape[1:]))

    def cut(self, i: Ints | int, j: Ints | int, t: Floats) -> "Leaves":
        """Two leaves from each, parted at the fraction t of the way from corner i to corner j."""
        return Leaves(np.tile(self.cells, 2), cut_values(self.corners, i, j, t[:, None]))


def cut_values(values: Floats, i: Ints | int, j: Ints | int, t: Floats) -> Floats:
    """Values at corners, for the two halves of a cut: first all that keep i, then all that keep j."""
    rows = np.arange(len(values))
    between = values[rows, i] + t * (values[rows, j] - values[rows, i])
    first, second = values.copy(), values.copy()
    first[rows, j] = second[rows, i] = between
    return np.concatenate([first, second])
