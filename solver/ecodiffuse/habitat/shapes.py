"""Built-in shapes. Each is meshed only when a study needs it, and on a grid each rank makes its own cells."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, permutations, product
from math import ceil, factorial, isfinite, prod
from numbers import Integral, Real
from typing import ClassVar

import numpy as np

from ecodiffuse import machine
from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.mesh import BoundaryGroup, CellShape, Mesh

_BYTES_PER_CELL = 450
"""A rough size for the check on memory. It includes what the solver builds for the cell."""
_CURVE_ORDER = 4
"""The degree of curved cells. It is the highest degree of the elements, so geometry never limits them."""
_DIVISIONS_PER_CELL_SIZE = 1.15
"""The edge of a face is somewhat longer than the radius once it is bent, so it needs more divisions."""
_MAX_COUNTED_DIVISIONS = 1e100
"""A larger number is cut to this for the check on memory, so that its square is still a finite float."""
_COST_OF_CURVED_CELL = 4
"""For the check on memory, a curved cell with its 15 nodes counts as this many straight ones."""
_SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))
"""For each axis, the side of a box at 0 and the side across from it."""
_ICOSAHEDRON_REACH = 2.1
"""Neighbouring corners of the icosahedron below are 2 apart, and all others more than 3."""


def _positive(key: str, value: object, count: int = 1, *, whole: bool = False) -> list[float]:
    """`count` positive numbers, from a list of that many or from one number for all."""
    given = list(value) if np.iterable(value) else [value] * count
    kind = Integral if whole else Real
    numbers = [float(item) for item in given if isinstance(item, kind)]
    if not len(given) == len(numbers) == count or not all(x > 0 and isfinite(x) for x in numbers):
        what = "a positive whole number" if whole else "a positive number"
        alternative = f", or a list of {count}" if count > 1 else ""
        raise InputError(f"habitat.{key}: give {what}{alternative}.")
    return numbers


def _require_room(key: str, cells: float) -> None:
    size = cells * _BYTES_PER_CELL / machine.ranks()
    machine.require_memory(size, f"habitat.{key}: {cells:.3g} cells", "Use fewer, or more nodes.")


@dataclass(frozen=True)
class StructuredGrid:
    """A box with one corner at the origin, divided into equal blocks, each of which is cut into simplices."""

    size: float | Sequence[float] = 1
    cells: int | Sequence[int] = 0
    refine: int = 0

    shape: ClassVar[CellShape]
    dimension: ClassVar[int]

    def __post_init__(self) -> None:
        _positive("size", self.size, self.dimension)
        counts = _positive("cells", self.cells, self.dimension, whole=True)
        _require_room("cells", prod(counts) * factorial(self.dimension))

    def share(self, rank: int, ranks: int) -> Mesh:
        """Make one MPI process's part of the mesh. The studies call this for you.

        Args:
            rank: The number of the process, from 0.
            ranks: The number of processes.

        Returns:
            Consecutive points and cells of the mesh, before any refinement. ``share(0, 1)`` is all of it.

        Example:
            >>> import ecodiffuse as ed
            >>> ed.Interval(size=2, cells=2).share(0, 1).points.tolist()
            [[0.0], [1.0], [2.0]]
        """
        size = np.broadcast_to(np.asarray(self.size, dtype=float), self.dimension)
        counts = np.broadcast_to(self.cells, self.dimension)

        def slab(extent: Ints) -> Ints:
            """The grid indices of this rank's part of an array of this extent."""
            total = prod(map(int, extent))
            rows = np.arange(total * rank // ranks, total * (rank + 1) // ranks)
            return np.stack(np.unravel_index(rows, tuple(extent)), axis=1)

        strides = np.cumprod([1, *(counts[:0:-1] + 1)])[::-1]
        # Kuhn's triangulation has one simplex for each order of the axes in a path across the block.
        paths = np.array([np.cumsum([0, *steps]) for steps in permutations(strides)])
        blocks = slab(counts)
        cells = (blocks @ strides)[:, None, None] + paths

        def side(axis: int, far: int) -> BoundaryGroup:
            beside = cells[blocks[:, axis] == far * (counts[axis] - 1)].reshape(-1, self.dimension + 1)
            on_it = beside // strides[axis] % (counts[axis] + 1) == far * counts[axis]
            on_it &= on_it.sum(axis=1, keepdims=True) == self.dimension
            return BoundaryGroup(_SIDES[axis][far], None, beside[on_it].reshape(-1, self.dimension))

        return Mesh(
            slab(counts + 1) / counts * size,
            cells.reshape(-1, self.dimension + 1),
            self.shape,
            refine=self.refine,
            compact=True,
            boundaries=tuple(side(axis, far) for axis in range(self.dimension) for far in (0, 1)),
        )


class Interval(StructuredGrid):
    """A habitat that is a straight line, such as a transect or a stretch of shore.

    The coordinate ``x`` runs from 0 to ``size``. The two ends are named ``left`` and ``right``.

    Args:
        size: The length of the line.
        cells: The number of equal cells. It must be given.
        refine: How many times to halve every cell afterwards.

    Raises:
        InputError: If ``size`` or ``cells`` is not positive, or the mesh would not fit in memory.

    Example:
        >>> import ecodiffuse as ed
        >>> shore = ed.Interval(size=2, cells=20)
        >>> result = ed.sweep(shore, ed.Verhulst(r="1 + x", alpha=1), D=0.1)
        >>> round(result.capacity, 6), result.verdict
        (4.0, ('above',))
    """

    shape, dimension = "interval", 1


class Rectangle(StructuredGrid):
    """A rectangular habitat with one corner at the origin, meshed with triangles.

    Its sides are named ``left`` and ``right`` along ``x``, and ``bottom`` and ``top`` along ``y``.

    Args:
        size: The lengths of the sides along ``x`` and ``y``, or one number for a square.
        cells: The number of divisions along ``x`` and ``y``, or one number for both. It must be given.
            Each small rectangle becomes two triangles.
        refine: How many times to halve every edge afterwards. Each time makes four triangles of one.

    Raises:
        InputError: If ``size`` or ``cells`` is not one or two positive numbers, or the mesh would not fit
            in memory.

    Example:
        >>> import ecodiffuse as ed
        >>> meadow = ed.Rectangle(size=[2, 1], cells=[8, 4])
        >>> result = ed.sweep(meadow, ed.PearlVerhulst(r=1, K="x + y + 1"), D=0.1)
        >>> round(result.capacity, 6)
        5.0
    """

    shape, dimension = "triangle", 2


class Box(StructuredGrid):
    """A habitat that fills a box with one corner at the origin, meshed with tetrahedra.

    Its sides are named ``left`` and ``right`` along ``x``, ``bottom`` and ``top`` along ``y``, and ``front``
    and ``back`` along ``z``.

    Args:
        size: The lengths of the sides along ``x``, ``y`` and ``z``, or one number for a cube.
        cells: The number of divisions along each axis, or one number for all three. It must be given.
            Each small box becomes six tetrahedra.
        refine: How many times to halve every edge afterwards. Each time makes eight tetrahedra of one.

    Raises:
        InputError: If ``size`` or ``cells`` is not one or three positive numbers, or the mesh would not fit
            in memory.

    Example:
        >>> import ecodiffuse as ed
        >>> tank = ed.Box(size=[1, 1, 2], cells=[2, 2, 4])
        >>> result = ed.sweep(tank, ed.PearlVerhulst(r=1, K="1 + z"), D=0.1, estimate=False)
        >>> round(result.capacity, 6)
        4.0
    """

    shape, dimension = "tetrahedron", 3


@dataclass(frozen=True)
class RoundShape(ABC):
    """A shape about the origin, made by subdividing flat triangular faces and mapping them onto it."""

    radius: float = 1
    cell_size: float = 0
    refine: int = 0

    def __post_init__(self) -> None:
        _positive("radius", self.radius)
        _positive("cell_size", self.cell_size)
        _, faces = self._faces()
        divisions = min(self.radius / self.cell_size, _MAX_COUNTED_DIVISIONS)
        _require_room("cell_size", _COST_OF_CURVED_CELL * len(faces) * divisions**2)

    @abstractmethod
    def _faces(self) -> tuple[Floats, Ints]:
        """The corners of the flat faces, and the three corners of each face."""

    @abstractmethod
    def _map(self, weights: Floats, corners: Floats) -> Floats:
        """The images on the shape of radius 1 of the points with these barycentric weights in a face."""

    def share(self, rank: int, ranks: int) -> Mesh | None:
        """Make one MPI process's part of the mesh. The studies call this for you.

        Args:
            rank: The number of the process, from 0.
            ranks: The number of processes.

        Returns:
            The whole mesh, before any refinement, on process 0. The others get None.

        Example:
            >>> import ecodiffuse as ed
            >>> len(ed.Disc(radius=1, cell_size=0.5).share(0, 1).cells)
            54
        """
        if rank:
            return None
        divisions = max(2, ceil(_DIVISIONS_PER_CELL_SIZE * self.radius / self.cell_size))
        weights = _subdivided_face(divisions)
        barycentric = weights.reshape(-1, 3) / (_CURVE_ORDER * divisions)
        corners, faces = self._faces()
        points = np.concatenate([self._map(barycentric, corners[face]) for face in faces])
        # Each corner gets a random integer, and each node the weighted sum of those of its face. That hash
        # is exact, so it finds the nodes that faces share without comparing rounded coordinates.
        corner_hashes = np.random.default_rng(0).integers(2**62, size=len(corners))
        node_hashes = [weights @ corner_hashes[face] for face in faces]
        _, first, cells = np.unique(node_hashes, return_index=True, return_inverse=True)
        cells = cells.reshape(-1, weights.shape[1])
        groups = self._boundaries(cells, np.tile(weights, (len(faces), 1, 1)))
        return Mesh(
            self.radius * points[first],
            cells,
            "triangle",
            _CURVE_ORDER,
            refine=self.refine,
            boundaries=groups,
        )

    def _boundaries(self, cells: Ints, weights: Ints) -> tuple[BoundaryGroup, ...]:
        """From the cells' nodes, and the barycentric weights of those in their face."""
        return ()


def _subdivided_face(divisions: int) -> Ints:
    """The nodes of a triangle that is cut into divisions² curved cells, as (cells, nodes, 3).

    They are barycentric coordinates, scaled to be whole numbers that add up to _CURVE_ORDER × divisions.
    """
    import basix

    i, j = np.indices((divisions, divisions)).reshape(2, -1)
    origin = np.stack([i, j], axis=1)[:, None]
    upright = origin[i + j < divisions] + [[0, 0], [1, 0], [0, 1]]
    inverted = origin[i + j < divisions - 1] + [[1, 1], [0, 1], [1, 0]]
    nodes = basix.create_element(
        basix.ElementFamily.P, basix.CellType.triangle, _CURVE_ORDER, basix.LagrangeVariant.equispaced
    ).points
    in_cell = np.rint(_CURVE_ORDER * np.column_stack([1 - nodes.sum(1), nodes])).astype(int)
    in_face = in_cell @ np.concatenate([upright, inverted])
    return np.concatenate([_CURVE_ORDER * divisions - in_face.sum(2, keepdims=True), in_face], axis=2)


class Disc(RoundShape):
    """A circular habitat that is centred on the origin, meshed with curved triangles.

    Its edge is named ``rim``.

    Args:
        radius: The radius of the disc.
        cell_size: The approximate side of a triangle, in the same unit. It must be given.
        refine: How many times to halve every edge afterwards. Each time makes four triangles of one.

    Raises:
        InputError: If ``radius`` or ``cell_size`` is not positive, or the mesh would not fit in memory.

    Example:
        >>> import ecodiffuse as ed
        >>> island = ed.Disc(radius=1, cell_size=0.5)
        >>> result = ed.sweep(island, ed.PearlVerhulst(r=1, K="2 + x"), D=0.1, estimate=False)
        >>> round(result.capacity, 3)
        6.283
    """

    def _faces(self) -> tuple[Floats, Ints]:
        """A regular hexagon, as six triangles about its centre."""
        angles = np.arange(6) * np.pi / 3
        corners = np.vstack([[0, 0], np.column_stack([np.cos(angles), np.sin(angles)])])
        return corners, np.array([[0, 1 + k, 1 + (k + 1) % 6] for k in range(6)])

    def _boundaries(self, cells: Ints, weights: Ints) -> tuple[BoundaryGroup, ...]:
        outer = weights[:, :3, 0] == 0  # the first corner of each face is the centre
        outer &= outer.sum(axis=1, keepdims=True) == 2
        return (BoundaryGroup("rim", None, cells[:, :3][outer].reshape(-1, 2)),)

    def _map(self, weights: Floats, corners: Floats) -> Floats:
        # A point of the outer edge is at the distance √(1 - b c) from the centre, so this moves it onto the
        # circle. Unlike a radial projection, the map is smooth at the centre too.
        _, b, c = weights.T
        return weights @ corners / np.sqrt(1 - b * c)[:, None]


class Sphere(RoundShape):
    """A habitat on the surface of a sphere that is centred on the origin, meshed with curved triangles.

    Individuals move along the surface, which has no boundary. Formulas may use ``x``, ``y`` and ``z``.

    Args:
        radius: The radius of the sphere.
        cell_size: The approximate side of a triangle, in the same unit. It must be given.
        refine: How many times to halve every edge afterwards. Each time makes four triangles of one.

    Raises:
        InputError: If ``radius`` or ``cell_size`` is not positive, or the mesh would not fit in memory.

    Example:
        The capacity falls from the equator to the poles.

        >>> import ecodiffuse as ed
        >>> globe = ed.Sphere(radius=1, cell_size=0.5)
        >>> result = ed.sweep(globe, ed.PearlVerhulst(r=1, K="2 - z**2"), D=0.1, estimate=False)
        >>> round(result.capacity, 2)
        20.94
    """

    def _faces(self) -> tuple[Floats, Ints]:
        """A regular icosahedron."""
        golden = (1 + 5**0.5) / 2
        corners = np.array(
            [np.roll([0, a, b * golden], k) for a, b, k in product((1, -1), (1, -1), range(3))]
        )
        near = np.linalg.norm(corners[:, None] - corners, axis=2) < _ICOSAHEDRON_REACH
        return corners, np.array([f for f in combinations(range(12), 3) if near[np.ix_(f, f)].all()])

    def _map(self, weights: Floats, corners: Floats) -> Floats:
        flat = weights @ corners
        return flat / np.linalg.norm(flat, axis=1, keepdims=True)
