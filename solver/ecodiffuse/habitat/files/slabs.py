"""A slab is one rank's rows of a mesh that is too large for one rank.

The ranks cannot ask each other, so each passes over the whole file, a chunk at a time, to learn which cells
are copies, which points are used and which regions there are. It keeps only its own rows.
"""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from ecodiffuse import machine
from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.draft import (
    are_region_numbers,
    check_indices,
    facet_array,
    groups,
    region_array,
    tag_labels,
)
from ecodiffuse.habitat.files.facets import ExteriorFacets, distinct, marked_points
from ecodiffuse.habitat.files.formats import DAMAGE
from ecodiffuse.habitat.files.geometry import coordinates, extent, where
from ecodiffuse.habitat.files.hdf import StoredArray
from ecodiffuse.habitat.files.keys import cell_keys, first_alike
from ecodiffuse.habitat.files.layouts import NodeLayout, lagrange_places
from ecodiffuse.habitat.files.repair import flat_cells
from ecodiffuse.habitat.files.vectors import with_components
from ecodiffuse.habitat.mesh import MEASURE, SIMPLEX, BoundaryGroup, CellShape, Mesh, Region

LARGE = 250_000
"""A mesh with fewer cells than this is read sooner by one rank."""
CHUNK = 2**18


@dataclass(frozen=True, eq=False)
class StoredData:
    """These are the arrays of the points or of the cells, which are still on disk."""

    scalars: dict[str, StoredArray]
    vectors: dict[str, StoredArray]

    def read(self, rows: slice, axes: int) -> dict[str, Floats]:
        scalars = {name: np.asarray(values[rows], float).ravel() for name, values in self.scalars.items()}
        return with_components(scalars, {name: values[rows] for name, values in self.vectors.items()}, axes)


@dataclass(frozen=True, eq=False)
class StoredCells:
    """These are cells and their data, as arrays that are still on disk."""

    layout: NodeLayout | None
    """Cells that are a single point have none."""
    cells: StoredArray
    data: StoredData

    @property
    def dimension(self) -> int:
        return self.layout.dimension if self.layout else 0


def slab(
    points: StoredArray,
    data: StoredData,
    tables: list[StoredCells],
    rank: int,
    ranks: int,
    flatten: bool,
) -> Mesh | None:
    """Read this rank's slab. Every rank returns None if the mesh is small or needs more than slabs give."""
    dimension = max((table.dimension for table in tables), default=0)
    facets = [table for table in tables if table.dimension == dimension - 1]
    tables = [table for table in tables if table.dimension == dimension]
    if not tables or any(table.layout is not tables[0].layout for table in tables):
        return None
    main = max(tables, key=lambda table: len(table.cells))
    layout, count = main.layout, len(main.cells)
    if not layout or count < max(LARGE, ranks) or layout.shape != SIMPLEX[dimension]:
        return None
    size = 64 * main.cells.size / ranks + len(points)
    machine.require_memory(size, f"a share of {count:.3g} cells", "Use more nodes, or a coarser mesh.")

    own = _rows(count, rank, ranks)
    cells = np.asarray(main.cells[own], dtype=np.int64)
    index = _Index(cell_keys(cells))
    used, kept = np.zeros(len(points), bool), index.first == np.arange(len(cells))
    for rows, chunk in _chunks(main.cells):
        check_indices(chunk, len(points))
        used[chunk] = True
        if rows.start < own.start:
            kept[index.matches(chunk[: own.start - rows.start])[0]] = False

    bounds, wanted, x = _pass_over(points, used, cells)
    width = coordinates(bounds, dimension, flatten)
    cells = cells[:, layout.find(lagrange_places(layout.shape, layout.order))]
    shape = cast(CellShape, layout.shape)
    local = Mesh(x[:, :width], (np.cumsum(wanted) - 1)[cells], shape, layout.order)
    if (flat := flat_cells(local)).any():
        raise InputError(
            f"there are degenerate cells, of no {MEASURE[dimension]}: {where(local, flat)}. "
            "Mesh again, or run on one rank, which leaves them out."
        )
    cell_data, regions = _cell_data(tables, index, kept, width)
    own = _rows(len(points), rank, ranks)
    point_data = {name: values[used[own]] for name, values in data.read(own, width).items()}
    cells, renumbered = cells[kept], np.cumsum(used) - 1
    boundaries = tuple(
        replace(group, facets=renumbered[group.facets])
        for group in _boundaries(facets, shape, cells, len(points))
    )
    numbered = cells if used.all() else renumbered[cells]
    x = np.asarray(points[own], float)[used[own], :width]
    return Mesh(x, numbered, shape, layout.order, regions, point_data, cell_data, boundaries=boundaries)


def _rows(count: int, rank: int, ranks: int) -> slice:
    return slice(count * rank // ranks, count * (rank + 1) // ranks)


def _chunks(array: StoredArray) -> Iterator[tuple[slice, np.ndarray]]:
    for start in range(0, len(array), CHUNK):
        yield (rows := slice(start, start + CHUNK)), array[rows]


class _Index:
    """The index finds this rank's cells among others."""

    def __init__(self, keys: Ints) -> None:
        self.first = first_alike(keys)
        self.ranked = np.argsort(keys)
        self.keys = keys[self.ranked]

    def matches(self, cells: Ints) -> tuple[Ints, Ints]:
        """Return the positions of the cells that both have, first here and then in `cells`."""
        keys = cell_keys(cells)
        ranked = np.argsort(keys)  # searching for sorted keys is several times faster
        nearest = np.searchsorted(self.keys, keys[ranked]).clip(max=len(self.keys) - 1)
        found = np.full(len(keys), -1)
        found[ranked] = np.where(self.keys[nearest] == keys[ranked], self.first[self.ranked[nearest]], -1)
        return found[found >= 0], np.flatnonzero(found >= 0)


def _pass_over(points: StoredArray, used: Mask, cells: Ints) -> tuple[Floats, Mask, Floats]:
    """Return the extent of all the used points, which points `cells` use, and where those lie."""
    wanted = np.zeros(len(points), bool)
    wanted[cells] = True
    extents, kept = [], []
    for rows, chunk in _chunks(points):
        if used[rows].any():
            extents.append(extent(chunk[used[rows]].astype(float)))
            kept.append(chunk[wanted[rows]])
    return extent(np.concatenate(extents)), wanted, np.concatenate(kept, dtype=float)


def _cell_data(
    tables: list[StoredCells], index: _Index, kept: Mask, axes: int
) -> tuple[dict[str, Floats], tuple[Region, ...]]:
    """Read cell data and regions. Tags list their cells in any order, so they are matched by their nodes."""
    marks = region_array(
        {name: values.dtype for table in tables for name, values in table.data.scalars.items()}
    )
    data: dict[str, Floats] = {}
    numbers = np.empty(0)
    for table in (table for table in tables if table.data.scalars or table.data.vectors):
        for rows, chunk in _chunks(table.cells):
            here, there = index.matches(chunk)
            for name, values in table.data.read(rows, axes).items():
                data.setdefault(name, np.full(len(kept), np.nan))[here] = values[there]
                if name == marks and are_region_numbers(name, numbers):
                    numbers = np.union1d(numbers, values[np.isfinite(values)])
    data = {name: values[kept] for name, values in data.items()}
    if marks is None or not are_region_numbers(marks, numbers):
        return data, ()
    members = groups(data[marks])
    return data, tuple(Region(None, int(k), members.get(int(k), np.empty(0, int))) for k in numbers)


def _boundaries(tables: list[StoredCells], shape: str, cells: Ints, points: int) -> list[BoundaryGroup]:
    """Read every tag in the grids of facets, each with those of its facets that bound `cells`."""
    if not tables:
        return []
    is_own = marked_points(points, cells)
    tagged: dict[tuple[str, int], list[Ints]] = defaultdict(list)
    for table in tables:
        with suppress(*DAMAGE):
            for tag, parts in _tagged(table, is_own).items():
                tagged[tag] += parts
    facets = [np.concatenate(parts) for parts in tagged.values()]
    exterior = ExteriorFacets(shape, cells, marked_points(points, *facets))
    return [
        BoundaryGroup(*label, exterior.corners[distinct(exterior.find(own))])
        for label, own in zip(tag_labels(list(tagged)), facets, strict=True)
    ]


def _tagged(table: StoredCells, is_own: Mask) -> dict[tuple[str, int], list[Ints]]:
    """Return, for the array of tags and each number in it, the facets whose corners are all this rank's."""
    name = facet_array({name: values.dtype for name, values in table.data.scalars.items()})
    if name is None:
        return {}
    tagged: dict[int, list[Ints]] = defaultdict(list)
    numbers = np.empty(0)
    for rows, chunk in _chunks(table.cells):
        corners, tags = (
            chunk[:, : table.dimension + 1].astype(np.int64),
            table.data.scalars[name][rows].ravel(),
        )
        if not are_region_numbers(name, numbers := np.union1d(numbers, tags[np.isfinite(tags)])):
            return {}
        near = ((corners >= 0) & (corners < len(is_own)) & is_own.take(corners, mode="clip")).all(axis=1)
        for number, chosen in groups(tags).items():
            tagged[number].append(corners[chosen[near[chosen]]])
    return {(name, number): tagged[number] for number in sorted(tagged)}
