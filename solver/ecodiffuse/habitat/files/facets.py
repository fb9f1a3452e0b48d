"""This module finds the exterior facets of a mesh, which are those that only one cell has."""

import numpy as np

from ecodiffuse.arrays import Ints, Mask
from ecodiffuse.habitat.files.keys import cell_keys
from ecodiffuse.habitat.files.layouts import lagrange_places, layout, sides

_BINS_PER_KEY = 16
"""With so many bins, few of the keys that are absent share a bin with one that is present."""


def marked_points(count: int, *tables: Ints) -> Mask:
    """Say which of `count` points the tables list."""
    marked = np.zeros(count, bool)
    for nodes in tables:
        marked[nodes] = True
    return marked


class ExteriorFacets:
    """The exterior facets whose corners are all marked. Marking few points makes the search quick.

    The cells are those of a `Mesh`. Facet k is side `local[k]`, in the order of `sides`, of cell `cells[k]`,
    and has the points `corners[k]`.
    """

    def __init__(self, shape: str, cells: Ints, marked: Mask) -> None:
        column_of_corner = np.argsort(layout(shape).find(lagrange_places(shape, 1)))
        columns = column_of_corner[np.array(sides(shape))]
        near = np.flatnonzero(marked[cells[:, : len(column_of_corner)]].sum(axis=1) >= columns.shape[1])
        hashes = cell_keys(np.arange(len(marked))[:, None])[cells[near, : len(column_of_corner)].T]
        keys = np.concatenate([hashes[side].sum(axis=0) for side in columns])
        self._keys = _unrepeated(keys)
        places = _positions(keys, self._keys)
        listed = np.flatnonzero(places >= 0)
        local, row = np.unravel_index(listed[np.argsort(places[listed])], (len(columns), len(near)))
        corners = cells[near[row, None], columns[local]]
        # Any other side may seem unshared only because its second cell is not near.
        kept = marked[corners].all(axis=1)
        self._keys, self.corners = self._keys[kept], corners[kept]
        self.cells, self.local = near[row[kept]], local[kept]

    def find(self, facets: Ints) -> Ints:
        """Return the facet that has the corners in each row, in whatever order, or -1 if there is none."""
        return _positions(cell_keys(facets), self._keys)


def _unrepeated(keys: Ints) -> Ints:
    """Return the keys that occur once, in order."""
    ranked, differs = np.sort(keys), np.ones(len(keys) + 1, bool)
    differs[1:-1] = ranked[1:] != ranked[:-1]
    return ranked[differs[:-1] & differs[1:]]


def _positions(keys: Ints, ranked: Ints) -> Ints:
    """Find each key among the ranked ones, or give -1. A table of bins rules most of the absent ones out."""
    bins = np.uint64(_BINS_PER_KEY * len(ranked) + 1)
    occupied = marked_points(int(bins), ranked % bins)
    likely = np.flatnonzero(occupied[(keys % bins).view(np.int64)])
    nearest = np.searchsorted(ranked, keys[likely]).clip(max=len(ranked) - 1)
    found = np.full(len(keys), -1)
    found[likely] = np.where(ranked[nearest] == keys[likely], nearest, -1)
    return found


def distinct(found: Ints) -> Ints:
    """Return each facet that was found once, in order."""
    found = np.sort(found)
    return found[np.diff(found, prepend=-1) > 0]
