"""A layout says where a cell's nodes lie in its reference cell, and so describes a format's node order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse.arrays import Floats, Ints

if TYPE_CHECKING:
    import basix

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_TRIANGLE = [(0, 0), (1, 0), (0, 1)]
ROUND = {
    "interval": np.array([(0,), (1,)]),
    "triangle": np.array(_TRIANGLE),
    "quadrilateral": np.array(_SQUARE),
    "tetrahedron": np.array([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]),
    "hexahedron": np.array([(x, y, z) for z in (0, 1) for x, y in _SQUARE]),
    "wedge": np.array([(x, y, z) for z in (0, 1) for x, y in _TRIANGLE]),
    "pyramid": np.array([*((x, y, 0) for x, y in _SQUARE), (0, 0, 1)]),
}
"""Files list the corners of each shape in this order: round the base, and then round the top."""
SIDES = {
    "interval": "0 1",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30",
    "tetrahedron": "012 013 123 023",
    "hexahedron": "0123 4567 0154 1265 2376 3047",
    "wedge": "012 345 0143 1254 2035",
    "pyramid": "0123 014 124 234 304",
}
"""Each word lists the corners round one side. The sides come in the order in which Abaqus numbers them."""


def sides(shape: str, order: Mapping[str, str] = SIDES) -> list[Ints]:
    return [np.array(list(map(int, word))) for word in order[shape].split()]


@dataclass(frozen=True, eq=False)
class NodeLayout:
    """Row k of `lattice`, divided by `order`, is the place of node k. The corners come first, as in ROUND."""

    shape: str
    order: int
    lattice: Ints

    def __len__(self) -> int:
        return len(self.lattice)

    @property
    def dimension(self) -> int:
        return self.lattice.shape[1]

    @property
    def corners(self) -> int:
        return len(ROUND[self.shape])

    def find(self, places: Floats) -> Ints:
        """Return the node at each place, or -1 where there is none."""
        same = np.abs(places[:, None] * self.order - self.lattice).max(axis=2) < 1e-9
        return np.where(same.any(axis=1), same.argmax(axis=1), -1)

    def weights(self, places: Floats) -> Floats:
        """Return the value of each node's shape function at each place."""
        nodes = self._monomials(self.lattice / self.order, self._powers)
        return np.linalg.solve(nodes.T, self._monomials(places, self._powers).T).T

    @cached_property
    def _powers(self) -> Ints:
        """Choose the lowest monomials that the nodes tell apart. Without inner nodes, that is serendipity."""
        chosen: list[Ints] = []
        for power in sorted(full_lattice(self.shape, self.order), key=sum):
            values = self._monomials(self.lattice / self.order, np.array([*chosen, power]))
            if np.linalg.matrix_rank(values) > len(chosen):
                chosen.append(power)
        return np.array(chosen)

    def _monomials(self, places: Floats, powers: Ints) -> Floats:
        values = (places[:, None] ** powers).prod(axis=2)
        if self.shape == "pyramid":  # rational functions, which are polynomials on each face
            values /= np.maximum(1 - places[:, 2:], 1e-30) ** powers[:, :2].min(axis=1)
        return values


def full_lattice(shape: str, order: int) -> Ints:
    """Return the nodes of the complete Lagrange element, in no particular order."""
    grid = np.array(list(product(range(order + 1), repeat=ROUND[shape].shape[1])))
    reach = {
        "triangle": grid.sum(axis=1),
        "tetrahedron": grid.sum(axis=1),
        "wedge": grid[:, :2].sum(axis=1),
        "pyramid": grid[:, :2].max(axis=1) + grid[:, -1],
    }
    return grid[reach.get(shape, grid.max(axis=1)) <= order]


@cache
def layout(shape: str, middles: str = "") -> NodeLayout:
    """Lay out a straight or quadratic cell. Each word of `middles` lists the corners about one more node."""
    corners = ROUND[shape]
    if not middles:
        return NodeLayout(shape, 1, corners)
    more = [2 * corners[list(map(int, word))].sum(axis=0) // len(word) for word in middles.split()]
    return NodeLayout(shape, 2, np.vstack([2 * corners, *more]))


VTK_MIDDLES = {
    "interval": "01",
    "triangle": "01 12 20",
    "quadrilateral": "01 12 23 30 0123",
    "tetrahedron": "01 12 20 03 13 23",
    "hexahedron": "01 12 23 30 45 56 67 74 04 15 26 37 0374 1265 0154 3267 0123 4567 01234567",
    "wedge": "01 12 20 34 45 53 03 14 25 0143 1254 2035",
    "pyramid": "01 12 23 30 04 14 24 34 0123",
}
"""This is VTK's order of the middle nodes, which most formats share."""


def lagrange_places(shape: str, order: int) -> Floats:
    """Return the places of the nodes of a `Mesh` in the reference cell."""
    if order == 1:
        return ROUND[shape][np.lexsort(ROUND[shape].T)].astype(float)
    return lagrange_element(shape, order).points


@cache
def lagrange_element(shape: str, order: int) -> basix.finite_element.FiniteElement:
    import basix

    family, variant = basix.ElementFamily.P, basix.LagrangeVariant.equispaced
    return basix.create_element(family, basix.CellType[shape], order, variant)
