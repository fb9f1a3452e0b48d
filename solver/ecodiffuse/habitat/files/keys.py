"""A key is one number for each cell or point, by which copies are found."""

from functools import reduce

import numpy as np

from ecodiffuse.arrays import Floats, Ints


def _scrambled(values: Ints) -> Ints:
    """Hash with SplitMix64. A sum of hashes stands for a set of nodes, in whatever order they are listed."""
    mixed = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        mixed ^= mixed >> np.uint64(shift)
        mixed *= np.uint64(factor)
    return mixed ^ (mixed >> np.uint64(31))


def cell_keys(cells: Ints) -> Ints:
    return reduce(np.add, map(_scrambled, cells.T))


def point_keys(points: Floats) -> Ints:
    bits = (np.asarray(points, dtype=float) + 0.0).view(np.uint64)
    keys: Ints = np.zeros(len(points), np.uint64)
    for column in bits.T:
        keys = _scrambled(keys ^ column)
    return keys


def first_alike(keys: Ints) -> Ints:
    """Return, for each key, the position of the first key that equals it."""
    ranked = np.sort(keys)
    if (ranked[1:] != ranked[:-1]).all():
        return np.arange(len(keys))
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return first[which]
