"""Networks from node and edge tables."""

import os
import warnings
from collections.abc import Mapping

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.network import Network
from ecodiffuse.habitat.tables.kernel import Kernel, reach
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
    from ecodiffuse.habitat.tables.edges import edge_sheet, named_patches
    from ecodiffuse.habitat.tables.linking import link_listed, link_near
    from ecodiffuse.habitat.tables.nodes import node_sheet, read_patches

    if not all(isinstance(path, str | os.PathLike | None) for path in (nodes, edges)):
        raise InputError(
            "nodes and edges must be the paths of files. For tables in pandas, use "
            "network(networkx.from_pandas_edgelist(edges, edge_attr=True), columns=nodes.set_index('id'))."
        )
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
        network = link_listed(network, places, links, directed, kernel, longest, parameters or {})
    elif places:
        network = read_patches(places)
        if kernel is not None:
            network = link_near(network, places, kernel, longest, parameters or {})
    else:
        raise InputError("a network needs a table of nodes, a table of edges, or both.")
    if len(network) > 1 and not network.rates.size:
        warnings.warn(
            f"{edges or nodes}: no two patches are linked, so dispersal changes nothing.", stacklevel=2
        )
    return network
