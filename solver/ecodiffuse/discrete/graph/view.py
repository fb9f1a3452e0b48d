"""A network as viewers want it."""

import re
from itertools import pairwise

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.view import View
from ecodiffuse.habitat.mesh import Frame
from ecodiffuse.habitat.network import Network

_MOST_LINKS, _MOST_LINKS_PER_PATCH = 200_000, 20
"""With more links than both of these, the files would be mostly links, and a picture would be solid ink."""
_STRONGEST = 5
"""The links into each patch that are then kept: about as many as a patch has neighbours in the plane."""


def network_view(network: Network, links: sparse.csr_array, capacity: Floats) -> View:
    """The patches where they lie, or else on a circle. `links[i, j]` is the rate from j to i."""
    n, columns, frame = len(network), network.columns, network.frame
    angles = 2 * np.pi * np.arange(n) / n
    points = np.column_stack([columns.get("x", np.nan * angles), columns.get("y", np.nan * angles)])
    if not np.isfinite(points).all():
        points, frame = np.column_stack([-np.cos(angles), np.sin(angles)]), Frame()
    links = links if links.shape[0] == n else links[:n, :n]
    if links.nnz > max(_MOST_LINKS, _MOST_LINKS_PER_PATCH * n):
        links = _strongest(links)
    rates = links.T.tocsr()
    directed, even = (rates > rates.T).nonzero(), (sparse.triu(rates != 0) > (rates != rates.T)).nonzero()
    cells = np.hstack([directed, even]).T
    return View(
        points, cells, "network", capacity, list(network.ids), frame, len(directed[0]), areas=_areas(network)
    )


def _strongest(links: sparse.csr_array) -> sparse.csr_array:
    """The strongest links into each patch, and the links back along them."""
    rows = (slice(start, stop) for start, stop in pairwise(links.indptr))
    chosen = [links.indices[row][_greatest(links.data[row])] for row in rows]
    targets, sources = np.repeat(np.arange(len(chosen)), list(map(len, chosen))), np.concatenate(chosen)
    i, j = np.unique([np.append(targets, sources), np.append(sources, targets)], axis=1)
    return sparse.csr_array((links[i, j], (i, j)), links.shape)


def _greatest(rates: Floats) -> Ints:
    return (
        np.argpartition(-rates, _STRONGEST)[:_STRONGEST] if len(rates) > _STRONGEST else np.arange(len(rates))
    )


def _areas(network: Network) -> Floats | None:
    """The column `area`, or else one such as `area_ha`, if it is positive in every patch."""
    names = [name for name in network.columns if re.fullmatch("area(_.*)?", name, re.IGNORECASE)]
    columns = (network.columns[name] for name in sorted(names, key=lambda name: "_" in name))
    return next((values for values in columns if (values > 0).all()), None)
