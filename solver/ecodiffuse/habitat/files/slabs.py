"""A slab is one rank's rows of a mesh that is too large for one rank.

The ranks cannot ask each other, so each passes over the whole file, a chunk at a time, to learn which cells
are copies, which points are used and which regions there are. It keeps only its own rows.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from ecodiffuse import machine
from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.files.draft import are_region_numbers, check_indices, groups, region_array
from ecodiffuse.habitat.files.geometry import coordinates, extent, where
from ecodiffuse.habitat.files.hdf import StoredArray
from ecodiffuse.habitat.files.keys import cell_keys, first_alike
from ecodiffuse.habitat.files.layouts import NodeLayout, lagrange_places
from ecodiffuse.habitat.files.repair import flat_cells
from ecodiffuse.habitat.mesh import MEASURE, SIMPLEX, CellShape, Mesh, Region

LARGE = 250_000
"""A mesh with fewer cells than this is read sooner by one rank."""
CHUNK = 2**18


@dataclass(frozen=True, eq=False)
class StoredCells:
    """These are cells and their data, as arrays that are still on disk."""

    layout: NodeLayout
    cells: StoredArray
    data: dict[str, StoredArray]


def slab(
    points: StoredArray,
    data: dict[str, StoredArray],
    tables: list[StoredCells],
    rank: int,
    ranks: int,
    flatten: bool,
) -> Mesh | None:
    """Read this rank's slab. Every rank returns None if the mesh is small or needs more than slabs give."""
    dimension = max((table.layout.dimension for table in tables), default=0)
    tables = [table for table in tables if table.layout.dimension == dimension]
    if not tables or any(table.layout is not tables[0].layout for table in tables):
        return None
    main = max(tables, key=lambda table: len(table.cells))
    layout, count = main.layout, len(main.cells)
    if count < max(LARGE, ranks) or layout.shape != SIMPLEX[dimension]:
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
    cell_data, regions = _cell_data(tables, index, kept)
    own = _rows(len(points), rank, ranks)
    point_data = {name: np.asarray(values[own], float).ravel()[used[own]] for name, values in data.items()}
    numbered = cells[kept] if used.all() else (np.cumsum(used) - 1)[cells[kept]]
    x = np.asarray(points[own], float)[used[own], :width]
    return Mesh(x, numbered, shape, layout.order, regions, point_data, cell_data)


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
    tables: list[StoredCells], index: _Index, kept: Mask
) -> tuple[dict[str, Floats], tuple[Region, ...]]:
    """Read cell data and regions. Tags list their cells in any order, so they are matched by their nodes."""
    marks = region_array({name: values.dtype for table in tables for name, values in table.data.items()})
    data: dict[str, Floats] = {}
    distinct = np.empty(0)
    for table in (table for table in tables if table.data):
        for rows, chunk in _chunks(table.cells):
            here, there = index.matches(chunk)
            for name, array in table.data.items():
                values = np.asarray(array[rows], float).ravel()
                data.setdefault(name, np.full(len(kept), np.nan))[here] = values[there]
                if name == marks and are_region_numbers(name, distinct):
                    distinct = np.union1d(distinct, values[np.isfinite(values)])
    data = {name: values[kept] for name, values in data.items()}
    if marks is None or not are_region_numbers(marks, distinct):
        return data, ()
    members = groups(data[marks])
    return data, tuple(Region(None, int(k), members.get(int(k), np.empty(0, int))) for k in distinct)
