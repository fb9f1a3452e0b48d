"""This module measures cells. Vectors have their coordinates on the first axis."""

from collections.abc import Iterator
from functools import reduce
from itertools import combinations

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.layouts import lagrange_element
from ecodiffuse.habitat.mesh import Mesh

FLAT = 1e-12
"""A cell is flat if its thickness is less than this fraction of its length."""
_LARGEST = 1e50
_CHUNK = 2**15


def place(point: Floats) -> str:
    return f"({', '.join(f'{value + 0:.8g}' for value in point)})"


def where(mesh: Mesh, chosen: Mask) -> str:
    """Say how many cells are chosen, and where the first lies."""
    count, first = int(chosen.sum()), place(mesh.points[mesh.corners[chosen.argmax()]].mean(axis=0))
    return f"1 cell, at {first}" if count == 1 else f"{count:,} cells, the first at {first}"


def extent(points: Floats) -> Floats:
    """Return the lowest and the highest value of each coordinate."""
    bounds = np.array([(column.min(), column.max()) for column in points.T]).T
    if not (np.abs(bounds) < _LARGEST).all():
        point = points[(np.abs(points) < _LARGEST).all(axis=1).argmin()]
        raise InputError(
            f"a node lies at {place(point)}, which is not a finite place. Export the mesh again."
        )
    return bounds


def coordinates(bounds: Floats, dimension: int, flatten: bool) -> int:
    """Count the habitat's coordinates. The last ones are left out if they do not vary."""
    if not dimension <= bounds.shape[1] <= 3:
        raise InputError(
            f"cells of dimension {dimension} have {bounds.shape[1]} coordinates. Export them again."
        )
    if flatten and dimension == 3:
        raise InputError("`flatten` drops z, but the cells are solids. Leave it out.")
    bounds = bounds[:, : 2 if flatten else 3]
    spans = bounds[1] - bounds[0]
    varying = spans > FLAT * (spans.max() + np.abs(bounds).max(axis=0))
    return max([dimension, *(np.flatnonzero(varying) + 1).tolist()])


def _chunks(points: Floats, cells: Ints) -> Iterator[Floats]:
    """Yield nodes as (coordinates, nodes, cells), relative to each first corner so as to lose no digits."""
    columns = np.ascontiguousarray(points.T)
    for chunk in np.array_split(cells, 1 + cells.size // _CHUNK):
        x = columns.take(chunk.T, axis=1)
        yield x - x[:, :1]


def _cross(a: Floats, b: Floats) -> Floats:
    pairs = [(0, 1)] if len(a) == 2 else [(1, 2), (2, 0), (0, 1)]
    return np.array([a[i] * b[j] - a[j] * b[i] for i, j in pairs])


def _spanned(tangents: list[Floats]) -> Floats:
    """Return the measure that the tangents span, as (places, cells).

    Where there is no determinant to give a sign, it is negative against the cell's mean direction.
    """
    span = tangents[0] if len(tangents) == 1 else _cross(*tangents[:2])
    if len(tangents) == 3:
        return (span * tangents[2]).sum(axis=0)
    if len(span) == 1:
        return span[0]
    along = (span * span.sum(axis=1, keepdims=True)).sum(axis=0)
    return np.where(along > 0, 1, -1) * np.sqrt((span**2).sum(axis=0))


def corner_jacobians(mesh: Mesh) -> tuple[Floats, Floats]:
    """Return the straight cells' Jacobians as (corners, cells), and their diameters.

    A simplex has one row, because its Jacobian is constant.
    """
    count, jacobians, diameters = mesh.corners.shape[1], [], []
    for x in _chunks(mesh.points, mesh.corners):
        if count == mesh.dimension + 1:
            tangents = [x[:, k : k + 1] for k in range(1, count)]
        else:  # in tensor order, bit k of a corner's number is its coordinate k
            corner = np.arange(count)
            tangents = [x[:, corner | bit] - x[:, corner & ~bit] for bit in (1, 2, 4)[: mesh.dimension]]
        jacobians.append(_spanned(tangents))
        squares = (((x[:, i] - x[:, j]) ** 2).sum(axis=0) for i, j in combinations(range(count), 2))
        diameters.append(np.sqrt(reduce(np.maximum, squares)))
    return np.concatenate(jacobians, axis=1), np.concatenate(diameters)


def are_flat(mesh: Mesh, jacobians: Floats, diameters: Floats) -> Mask:
    """Say which cells are flat, as far as the digits of the coordinates can tell."""
    noise = 2 * np.finfo(float).eps * np.abs(mesh.points).max(initial=0)
    return np.abs(jacobians).max(axis=0) <= (FLAT * diameters + noise) * diameters ** (mesh.dimension - 1)


def jacobians_at(mesh: Mesh, places: Floats) -> Iterator[Floats]:
    """Yield the curved cells' Jacobians as (places, cells), a few cells at a time."""
    slopes = lagrange_element(mesh.shape, mesh.order).tabulate(1, places)[1:, :, :, 0]
    return (_spanned([slope @ x for slope in slopes]) for x in _chunks(mesh.points, mesh.cells))


def measures(mesh: Mesh) -> Floats:
    """Return the length, area or volume of each cell."""
    if mesh.cells.shape[1] == mesh.dimension + 1:
        return np.abs(corner_jacobians(mesh)[0][0]) / (1, 2, 6)[mesh.dimension - 1]
    import basix

    embedded = mesh.points.shape[1] > mesh.dimension
    places, weights = basix.make_quadrature(
        basix.CellType[mesh.shape], mesh.dimension * mesh.order + 6 * embedded
    )
    return np.concatenate([weights @ np.abs(chunk) for chunk in jacobians_at(mesh, places)])


def components(count: int, cells: Ints) -> Ints:
    """Return the connected component of each of `count` points, which the cells join."""
    from scipy.sparse import coo_array, csgraph

    ends = np.repeat(cells[:, 0], cells.shape[1] - 1), cells[:, 1:].ravel()
    return csgraph.connected_components(
        coo_array((np.ones(len(ends[0]), bool), ends), (count, count)), False
    )[1]
