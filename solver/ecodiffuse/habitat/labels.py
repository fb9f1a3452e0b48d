"""Convert the arbitrary numbers that a file gives its nodes or patches into positions in an array."""

import numpy as np

from ecodiffuse.arrays import Ints
from ecodiffuse.errors import InputError

_MAX_SPARSITY = 8
"""A lookup table is faster than a binary search, and is used if it is at most this many times the labels."""


def positions(labels: Ints, wanted: Ints, what: str = "node") -> Ints:
    """The position in `labels` of each wanted label. `what` names the labelled things in messages."""
    found = find(labels, wanted, what)
    if found.min(initial=0) < 0:
        raise InputError(f"{what} {wanted[found < 0][0]} is used but not defined. Export the mesh again.")
    return found


def find(labels: Ints, wanted: Ints, what: str) -> Ints:
    """The position in `labels` of each wanted label, or -1 for one that is not there."""
    if not len(labels) or not wanted.size:
        return np.full(wanted.shape, -1)
    if (np.diff(labels) == 1).all() and labels[0] <= wanted.min() and wanted.max() <= labels[-1]:
        return wanted - labels[0]
    order = np.argsort(labels, kind="stable")
    ranked = labels[order]
    if (twice := ranked[1:] == ranked[:-1]).any():
        raise InputError(f"{what} {ranked[twice.argmax()]} is defined twice. Renumber the mesh.")
    if ranked[0] >= 0 and ranked[-1] < _MAX_SPARSITY * len(labels):
        # Each end has a spare entry of -1, onto which labels that are out of range are clipped.
        table = np.full(ranked[-1] + 3, -1)
        table[labels + 1] = np.arange(len(labels))
        return table.take(wanted + 1, mode="clip")
    nearest = np.searchsorted(ranked, wanted).clip(max=len(labels) - 1)
    return np.where(ranked[nearest] == wanted, order[nearest], -1)
