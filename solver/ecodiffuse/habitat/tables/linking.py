"""The links between patches: those that a table lists, or every pair that is near."""

import warnings
from dataclasses import replace

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.links import linked
from ecodiffuse.habitat.network import Network
from ecodiffuse.habitat.tables.distances import Distances
from ecodiffuse.habitat.tables.edges import distinct_rows, link_ends, listed_edges
from ecodiffuse.habitat.tables.gaps import incomplete
from ecodiffuse.habitat.tables.kernel import DispersalKernel
from ecodiffuse.habitat.tables.positions import Positions
from ecodiffuse.habitat.tables.sheet import Sheet


def link_near(network: Network, kernel: DispersalKernel, positions: Positions, node_table: Sheet) -> Network:
    """The patches, with every pair linked that is within the kernel's reach."""
    sources, targets, d = positions.pairs_within(np.flatnonzero(_complete(network)), kernel.longest)
    if directed := bool(kernel.names_of_ends):
        sources, targets, d = np.append(sources, targets), np.append(targets, sources), np.tile(d, 2)
    rates = kernel.rates(network, sources, targets, d, lambda k: node_table.where(sources[k], targets[k]))
    return linked(network, sources, targets, rates, directed=directed)


def link_tabulated(
    network: Network, kernel: DispersalKernel, distances: Distances, path: str, *, directed: bool
) -> Network:
    """The patches, linked wherever the table of distances in `path` has one within the kernel's reach."""
    complete, ids = _complete(network), network.ids
    pairs = np.outer(complete, complete)
    sources, targets = np.nonzero(pairs if directed else np.triu(pairs))
    d = distances.matrix[sources, targets]
    network = _allow_missing(network, sources, targets, d, path)
    near = np.isfinite(d) & (d <= kernel.longest)
    sources, targets = sources[near], targets[near]
    rates = kernel.rates(
        network,
        sources,
        targets,
        d[near],
        lambda k: f"{path}, from '{ids[sources[k]]}' to '{ids[targets[k]]}'",
    )
    return linked(network, sources, targets, rates, directed=directed)


def link_listed(
    network: Network,
    edge_table: Sheet,
    listed_in: str,
    kernel: DispersalKernel | None,
    lengths: Positions | Distances | None,
    *,
    directed: bool,
) -> Network:
    """The patches, linked as the edge table lists. Without `lengths`, a kernel takes them from that table."""
    sources, targets = link_ends(edge_table, network.ids, listed_in)
    rate = edge_table.find("rate", "weight")
    rates: Floats = np.ones(len(sources))
    if rate is not None:
        rates = edge_table.required_numbers(rate, "the rate", least=0)
    elif kernel is not None:
        complete = _complete(network)
        wanted = complete[sources] & complete[targets] & (sources != targets)
        if lengths is None:
            d = edge_table.required_numbers(edge_table.find("distance") or 0, "the distance", least=0)
        elif isinstance(lengths, Positions):
            d = lengths.between(sources, targets)
        else:
            d = lengths.matrix[sources, targets]
            network = _allow_missing(network, sources[wanted], targets[wanted], d[wanted], "distances")
        near = np.flatnonzero(wanted & np.isfinite(d) & (d <= kernel.longest))
        rates[:] = 0
        rates[near] = kernel.rates(
            network, sources[near], targets[near], d[near], lambda k: edge_table.where(near[k])
        )
    elif len(headings := [heading for heading in edge_table.header or () if heading]) > 2:
        fault = f"none of {', '.join(headings)} is 'rate' or 'weight', so every rate is 1."
        warnings.warn(f"{edge_table.path}: {fault}", stacklevel=4)
        network = replace(network, notes=(*network.notes, f"In the edge table, {fault}"))
    rows = distinct_rows(edge_table, (sources, targets), rates, directed=directed, stated=rate is not None)
    edges = listed_edges(edge_table, (sources, targets), {} if rate is None else {rate: rates})
    return linked(replace(network, edges=edges), sources[rows], targets[rows], rates[rows], directed=directed)


def _complete(network: Network) -> Mask:
    return ~incomplete(network.gaps, len(network))


def _allow_missing(network: Network, sources: Ints, targets: Ints, d: Floats, path: str) -> Network:
    """The network with a note of the distances that are not given, if it may go without those links."""
    missing = np.flatnonzero(np.isnan(d))
    if not len(missing):
        return network
    if not network.drop_incomplete:
        first = network.ids[sources[missing[0]]], network.ids[targets[missing[0]]]
        raise InputError(
            f"{path}: the distance from '{first[0]}' to '{first[1]}' is empty or NA. "
            f"Write Inf for no link, or set drop_incomplete = true to leave out such links ({len(missing)})."
        )
    note = f"drop_incomplete left out the links whose distance is not given, {len(missing)} in all."
    return replace(network, notes=(*network.notes, note))
