"""The links between patches: those that a table lists, or every pair that is near."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.habitat.links import linked
from ecodiffuse.habitat.network import Network
from ecodiffuse.habitat.tables.edges import distinct_rows, link_ends
from ecodiffuse.habitat.tables.kernel import Kernel, kernel_rates, pairs_within
from ecodiffuse.habitat.tables.nodes import coordinates
from ecodiffuse.habitat.tables.sheet import Sheet


def link_near(
    network: Network, places: Sheet, kernel: Kernel, longest: float, parameters: Mapping[str, float]
) -> Network:
    """The patches, with every pair linked that is at most `longest` apart."""
    points = coordinates(places)
    left, right = pairs_within(points, longest)
    d = np.hypot(*(points[left] - points[right]).T)
    rates = kernel_rates(kernel, d, parameters, lambda k: places.where(left[k], right[k]))
    return linked(network, left, right, rates, directed=False)


def link_listed(
    network: Network,
    places: Sheet | None,
    links: Sheet,
    directed: bool,
    kernel: Kernel | None,
    longest: float,
    parameters: Mapping[str, float],
) -> Network:
    """The patches, linked as the edge table lists."""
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
        fault = f"none of {', '.join(headings)} is 'rate' or 'weight', so every rate is 1."
        warnings.warn(f"{links.path}: {fault}", stacklevel=3)
        network = replace(network, notes=(f"In the edge table, {fault}",))
    rows = distinct_rows(links, (sources, targets), rates, directed=directed, stated=rate is not None)
    return linked(network, sources[rows], targets[rows], rates[rows], directed=directed)
