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
    network: Network, node_table: Sheet, kernel: Kernel, longest: float, parameters: Mapping[str, float]
) -> Network:
    """The patches, with every pair linked that is at most `longest` apart."""
    points = coordinates(node_table)
    left, right = pairs_within(points, longest)
    d = np.hypot(*(points[left] - points[right]).T)
    rates = kernel_rates(kernel, d, parameters, lambda k: node_table.where(left[k], right[k]))
    return linked(network, left, right, rates, directed=False)


def link_listed(
    network: Network,
    node_table: Sheet | None,
    edge_table: Sheet,
    directed: bool,
    kernel: Kernel | None,
    longest: float,
    parameters: Mapping[str, float],
) -> Network:
    """The patches, linked as the edge table lists."""
    sources, targets = link_ends(edge_table, network.ids, (node_table or edge_table).path)
    rate, distance = edge_table.find("rate", "weight"), edge_table.find("distance")
    rates: Floats = np.ones(len(sources))
    if rate is not None:
        if kernel is not None:
            edge_table.refuse(
                "the table gives rates, and so does the kernel. Remove one, or head the column 'distance'."
            )
        rates = edge_table.required_numbers(rate, "the rate", least=0)
    elif kernel is not None:
        if distance is None:
            points = coordinates(node_table)
            d = np.hypot(*(points[sources] - points[targets]).T)
        else:
            d = edge_table.required_numbers(distance, "the distance", least=0)
        near = np.flatnonzero((d <= longest) & (sources != targets))
        rates[:] = 0
        rates[near] = kernel_rates(kernel, d[near], parameters, lambda k: edge_table.where(near[k]))
    elif len(headings := [heading for heading in edge_table.header or () if heading]) > 2:
        fault = f"none of {', '.join(headings)} is 'rate' or 'weight', so every rate is 1."
        warnings.warn(f"{edge_table.path}: {fault}", stacklevel=3)
        network = replace(network, notes=(f"In the edge table, {fault}",))
    rows = distinct_rows(edge_table, (sources, targets), rates, directed=directed, stated=rate is not None)
    return linked(network, sources[rows], targets[rows], rates[rows], directed=directed)
