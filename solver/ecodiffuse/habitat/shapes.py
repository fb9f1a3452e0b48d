"""Built-in shapes. Each makes its cells only when asked, and a grid makes only this rank's."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, permutations, product
from math import ceil, factorial, isfinite, prod
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from ecodiffuse import machine
from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.mesh import CellShape, Mesh

_BYTES_PER_CELL = 450
_CURVE_ORDER = 4


def _positive(key: str, value: Any, count: int = 1, kind: type = Real) -> list[Any]:
    values = list(value) if np.iterable(value) else [value] * count
    if len(values) != count or not all(isinstance(v, kind) and v > 0 and isfinite(v) for v in values):  # type: ignore[operator, arg-type]
        what = f"a positive {'whole ' if kind is Integral else ''}number"
        raise InputError(f"habitat.{key}: give {what}{f', or a list of {count}' if count > 1 else ''}.")
    return values


def _require_room(key: str, cells: float) -> None:
    size = cells * _BYTES_PER_CELL / machine.ranks()
    machine.require_memory(size, f"habitat.{key}: {cells:.3g} cells", "Use fewer, or more nodes.")


@dataclass(frozen=True)
class Grid:
    """A block with one corner at the origin, cut into simplices."""

    size: float | Sequence[float] = 1
    cells: int | Sequence[int] = 0
    refine: int = 0

    shape: ClassVar[CellShape]
    dimension: ClassVar[int]

    def __post_init__(self) -> None:
        _positive("size", self.size, self.dimension)
        counts = _positive("cells", self.cells, self.dimension, Integral)
        _require_room("cells", prod(map(float, counts)) * factorial(self.dimension))

    def share(self, rank: int, ranks: int) -> Mesh:
        size = np.broadcast_to(np.asarray(self.size, dtype=float), self.dimension)
        counts = np.broadcast_to(self.cells, self.dimension)

        def slab(extent: Ints) -> Ints:
            total = prod(map(int, extent))
            rows = np.arange(total * rank // ranks, total * (rank + 1) // ranks)
            return np.stack(np.unravel_index(rows, tuple(extent)), axis=1)

        strides = np.cumprod([1, *(counts[:0:-1] + 1)])[::-1]
        # Kuhn's simplices: one for each order in which a path can cross the block.
        paths = np.array([np.cumsum([0, *steps]) for steps in permutations(strides)])
        cells = ((slab(counts) @ strides)[:, None, None] + paths).reshape(-1, self.dimension + 1)
        return Mesh(slab(counts + 1) / counts * size, cells, self.shape, refine=self.refine, compact=True)


class Interval(Grid):
    shape, dimension = "interval", 1


class Rectangle(Grid):
    shape, dimension = "triangle", 2


class Box(Grid):
    shape, dimension = "tetrahedron", 3


@dataclass(frozen=True)
class Round:
    """Equal triangles on flat faces, bent into a round shape about the origin."""

    radius: float = 1
    cell_size: float = 0
    refine: int = 0

    def __post_init__(self) -> None:
        _positive("radius", self.radius)
        _positive("cell_size", self.cell_size)
        _require_room("cell_size", 4 * len(self.faces()[1]) * min(self.radius / self.cell_size, 1e100) ** 2)

    def faces(self) -> tuple[Floats, Ints]:
        raise NotImplementedError

    def bend(self, weights: Floats, corners: Floats) -> Floats:
        """Where the points with these barycentric weights in a face end up."""
        raise NotImplementedError

    def share(self, rank: int, ranks: int) -> Mesh | None:
        if rank:
            return None
        import basix

        n = max(2, ceil(1.15 * self.radius / self.cell_size))
        i, j = np.indices((n, n)).reshape(2, -1)
        origin = np.stack([i, j], axis=1)[:, None]
        up, down = (
            origin[i + j < n] + [[0, 0], [1, 0], [0, 1]],
            origin[i + j < n - 1] + [[1, 1], [0, 1], [1, 0]],
        )
        nodes = basix.create_element(
            basix.ElementFamily.P, basix.CellType.triangle, _CURVE_ORDER, basix.LagrangeVariant.equispaced
        ).points
        steps = np.rint(_CURVE_ORDER * np.column_stack([1 - nodes.sum(1), nodes])).astype(int)
        lattice = steps @ np.concatenate([up, down])
        weights = np.concatenate([_CURVE_ORDER * n - lattice.sum(2, keepdims=True), lattice], axis=2)
        corners, faces = self.faces()
        points = np.concatenate(
            [self.bend(weights.reshape(-1, 3) / (_CURVE_ORDER * n), corners[f]) for f in faces]
        )
        # Whole numbers on a random line identify the nodes that faces share, exactly.
        marks = np.random.default_rng(0).integers(2**62, size=len(corners))
        _, first, cells = np.unique(
            [weights @ marks[f] for f in faces], return_index=True, return_inverse=True
        )
        cells = cells.reshape(-1, len(nodes))
        return Mesh(self.radius * points[first], cells, "triangle", _CURVE_ORDER, refine=self.refine)


class Disc(Round):
    def faces(self) -> tuple[Floats, Ints]:
        angles = np.arange(6) * np.pi / 3
        corners = np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
        return corners, np.array([[0, 1 + k, 1 + (k + 1) % 6] for k in range(6)])

    def bend(self, weights: Floats, corners: Floats) -> Floats:
        # Smooth at the centre too: the chord is pushed out to the arc in proportion to b c.
        _, b, c = weights.T
        return weights @ corners / np.sqrt(1 - b * c)[:, None]


class Sphere(Round):
    def faces(self) -> tuple[Floats, Ints]:
        golden = (1 + 5**0.5) / 2
        corners = np.array(
            [np.roll([0, a, b * golden], k) for a, b, k in product((1, -1), (1, -1), range(3))]
        )
        near = np.linalg.norm(corners[:, None] - corners, axis=2) < 2.1
        return corners, np.array([f for f in combinations(range(12), 3) if near[np.ix_(f, f)].all()])

    def bend(self, weights: Floats, corners: Floats) -> Floats:
        flat = weights @ corners
        return flat / np.linalg.norm(flat, axis=1, keepdims=True)
