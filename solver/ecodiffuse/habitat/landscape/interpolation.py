"""Linear interpolation from the points of a triangulation to other places."""

from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse.arrays import Floats, Ints

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_EDGE_TOLERANCE = 1e-9
"""How negative a barycentric weight may be, so that rounding cannot lose a place that lies on an edge."""


def interpolation(points: Floats, triangles: Ints, places: Floats) -> tuple[Ints, "csr_array"]:
    """The places that lie in a triangle, and the sparse matrix that takes values at the points to them."""
    from scipy.sparse import csr_array

    corners = points[triangles]
    waiting, slot, end, listed = _candidates(corners, places)
    owners, weights = np.full(len(places), -1), np.empty((len(places), 3))
    # Each round tries the next candidate triangle of every place that has not been located yet.
    while (left := slot < end).any():
        waiting, slot, end = waiting[left], slot[left], end[left]
        trial = listed[slot]
        shares = _barycentric(corners[trial] - places[waiting, None])
        hit = (shares > -_EDGE_TOLERANCE).all(axis=1)
        owners[waiting[hit]], weights[waiting[hit]] = trial[hit], shares[hit]
        slot = np.where(hit, end, slot + 1)
    inside = np.flatnonzero(owners >= 0)
    entries = weights[inside].ravel(), triangles[owners[inside]].ravel(), 3 * np.arange(len(inside) + 1)
    return inside, csr_array(entries, shape=(len(inside), len(points)))


def _candidates(corners: Floats, places: Floats) -> tuple[Ints, Ints, Ints, Ints]:
    """A spatial index of the triangles on a uniform grid of bins, queried at the places.

    Returns `near`, `start`, `end` and `listed`. The triangles that may hold the place `near[k]` are
    `listed[start[k]:end[k]]`.
    """
    low, high = corners.min(axis=1), corners.max(axis=1)
    origin, side = low.min(axis=0), np.sqrt((high - low).prod(axis=1).mean())
    first, last = ((low - origin) // side).astype(int), ((high - origin) // side).astype(int)
    spans, stride = last - first + 1, last[:, 0].max() + 1
    counts = spans.prod(axis=1)
    listed = np.repeat(np.arange(len(corners)), counts)
    # A triangle is listed once for each bin under its bounding box.
    within_box = np.arange(len(listed)) - (counts.cumsum() - counts)[listed]
    up, across = np.divmod(within_box, spans[listed, 0])
    bins = (first[listed, 1] + up) * stride + first[listed, 0] + across
    order = np.argsort(bins)
    near = np.flatnonzero(((places >= origin) & (places <= high.max(axis=0))).all(axis=1))
    wanted = ((places[near] - origin) // side).astype(int) @ np.array([1, stride])
    start, end = np.searchsorted(bins[order], [wanted, wanted + 1])
    return near, start, end, listed[order]


def _barycentric(arms: Floats) -> Floats:
    """The weights of a triangle's corners at a place, from the vectors that lead from it to them."""
    one, other = arms[:, [1, 2, 0]], arms[:, [2, 0, 1]]
    opposite = one[..., 0] * other[..., 1] - one[..., 1] * other[..., 0]
    with np.errstate(divide="ignore", invalid="ignore"):
        return opposite / opposite.sum(axis=1, keepdims=True)
