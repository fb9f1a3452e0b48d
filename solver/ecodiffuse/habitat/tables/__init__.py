"""Networks from node and edge tables."""

import os
import warnings
from collections.abc import Mapping

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.links import linked
from ecodiffuse.habitat.network import Network
from ecodiffuse.habitat.tables.edges import distinct_rows, edge_sheet, link_ends, named_patches
from ecodiffuse.habitat.tables.kernel import Kernel, coordinates, kernel_rates, pairs_within, reach
from ecodiffuse.habitat.tables.nodes import node_sheet, read_patches
from ecodiffuse.habitat.tables.sheet import Sheet
from ecodiffuse.text import read_texts

__all__ = ["read_network"]


def read_network(
    nodes: str | os.PathLike[str] | None = None,
    edges: str | os.PathLike[str] | None = None,
    *,
    directed: bool = False,
    kernel: Kernel | None = None,
    cutoff: float | None = None,
    parameters: Mapping[str, float] | None = None,
) -> Network:
    """Patches from a node table, links from an edge table, or both.

    `kernel` gives the rate at a distance d, as a formula in d and `parameters` or as a function.
    It applies to the listed links, or without `edges` to every pair; `cutoff` is the longest link.
    """
    if kernel is None and cutoff is not None:
        raise InputError('cutoff: there is no kernel to cut off. Add one, such as kernel = "exp(-d/100)".')
    longest = reach(cutoff)
    texts = read_texts(*(path for path in (nodes, edges) if path is not None))
    places = None if nodes is None else node_sheet(str(nodes), texts[0])
    links = None if edges is None else edge_sheet(str(edges), texts[-1])

    if links:
        if places and places.find("id") is None:
            places.refuse(f"there is no column 'id' for the links of {edges} to name. Head one column id.")
        network = read_patches(places) if places else named_patches(links)
        network = _listed(network, places, links, directed, kernel, longest, parameters or {})
    elif places:
        network = read_patches(places)
        if kernel is not None:
            points = coordinates(places)
            left, right = pairs_within(points, longest)
            d = np.hypot(*(points[left] - points[right]).T)
            rates = kernel_rates(kernel, d, parameters or {}, lambda k: places.where(left[k], right[k]))
            network = linked(network, left, right, rates, directed=False)
    else:
        raise InputError("a network needs a table of nodes, a table of edges, or both.")
    if len(network) > 1 and not network.rates.size:
        warnings.warn(
            f"{edges or nodes}: no two patches are linked, so dispersal changes nothing.", stacklevel=2
        )
    return network


def _listed(
    network: Network,
    places: Sheet | None,
    links: Sheet,
    directed: bool,
    kernel: Kernel | None,
    longest: float,
    parameters: Mapping[str, float],
) -> Network:
    sources, targets = link_ends(links, network.ids, (places or links).path)
    rate, distance = links.find("rate", "weight"), links.find("distance")
    rates: Floats = np.ones(len(sources))
    if rate is not None:
        if kernel is not None:
            links.refuse(
                "the table gives rates, and so does the kernel. Remove one, or head the column 'distance'."
            )
        rates = links.needed(rate, "the rate", least=0)
    elif kernel is not None:
        if distance is None:
            points = coordinates(places)
            d = np.hypot(*(points[sources] - points[targets]).T)
        else:
            d = links.needed(distance, "the distance", least=0)
        near = np.flatnonzero((d <= longest) & (sources != targets))
        rates[:] = 0
        rates[near] = kernel_rates(kernel, d[near], parameters, lambda k: links.where(near[k]))
    elif len(headings := [heading for heading in links.header or () if heading]) > 2:
        warnings.warn(
            f"{links.path}: none of {', '.join(headings)} is 'rate' or 'weight', so every rate is 1.",
            stacklevel=3,
        )
    rows = distinct_rows(links, (sources, targets), rates, directed=directed, stated=rate is not None)
    return linked(network, sources[rows], targets[rows], rates[rows], directed=directed)
