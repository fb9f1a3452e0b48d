"""This module finds facets among those of a mesh's cells."""

import numpy as np

from ecodiffuse.arrays import Ints, Mask
from ecodiffuse.habitat.files.keys import cell_keys
from ecodiffuse.habitat.files.layouts import lagrange_places, layout, sides


def marked_points(count: int, *tables: Ints) -> Mask:
    """Say which of `count` points the tables list."""
    marked = np.zeros(count, bool)
    for nodes in tables:
        marked[nodes] = True
    return marked


class FacetIndex:
    """The facets whose corners are all marked, each once. Marking few points keeps the index small.

    The cells are those of a `Mesh`. Facet k is side `local[k]`, in the order of `sides`, of cell `cells[k]`.
    """

    def __init__(self, shape: str, cells: Ints, marked: Mask) -> None:
        column_of_corner = np.argsort(layout(shape).find(lagrange_places(shape, 1)))
        self._nodes, self._columns = cells, column_of_corner[np.array(sides(shape))]
        is_marked = marked[cells[:, : len(column_of_corner)]]
        chosen = [np.flatnonzero(is_marked[:, side].all(axis=1)) for side in self._columns]
        keys = np.concatenate(
            [cell_keys(cells[rows[:, None], side]) for rows, side in zip(chosen, self._columns, strict=True)]
        )
        ranked = np.argsort(keys)
        keys, is_first = keys[ranked], np.ones(len(keys), bool)
        is_first[1:] = keys[1:] != keys[:-1]
        self._keys, first = keys[is_first], ranked[is_first]
        self.cells = np.concatenate(chosen)[first]
        self.local = np.searchsorted(np.cumsum(list(map(len, chosen))), first, "right")
        self.exterior = np.flatnonzero(np.diff(np.flatnonzero(is_first), append=len(keys)) == 1)
        """The facets that only one cell has."""

    @property
    def width(self) -> int:
        """The number of corners of a facet."""
        return self._columns.shape[1]

    def corners(self, chosen: Ints) -> Ints:
        return self._nodes[self.cells[chosen, None], self._columns[self.local[chosen]]]

    def find(self, facets: Ints) -> Ints:
        """Return the facet that has the corners in each row, in whatever order, or -1 if there is none."""
        found = np.full(len(facets), -1)
        if len(self._keys):
            keys = cell_keys(facets)
            ranked = np.argsort(keys)  # searching for sorted keys is several times faster
            keys = keys[ranked]
            nearest = np.searchsorted(self._keys, keys).clip(max=len(self._keys) - 1)
            found[ranked] = np.where(self._keys[nearest] == keys, nearest, -1)
        return found


def distinct(found: Ints) -> Ints:
    """Return each facet that was found once, in order."""
    found = np.sort(found)
    return found[np.diff(found, prepend=-1) > 0]
