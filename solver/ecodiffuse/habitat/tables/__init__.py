"""Networks from node and edge tables."""

import os
import warnings
from collections.abc import Mapping

from ecodiffuse.errors import InputError
from ecodiffuse.habitat.network import Network
from ecodiffuse.habitat.tables.kernel import Kernel, longest_link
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
    """Read a habitat of patches from a table of nodes, a table of edges, or both.

    The tables are text files, such as CSV, in any usual encoding and with any usual separator and decimal
    mark. Each individual moves along a link at D times the rate of that link.

    Args:
        nodes: The table of patches, with a header and one row for each patch. It needs the column ``id`` if
            there is an edge table, and ``x`` and ``y`` if distances are to be computed. Formulas can name
            any column of numbers; the heading ``area (ha)`` becomes ``area_ha``. Without this table, the
            patches are those that the links name.
        edges: The table of links, with the columns ``from``, ``to`` and ``rate``, or ``source``, ``target``
            and ``weight``. Without a column of rates or a kernel, every rate is 1.
        directed: Whether each row of ``edges`` is a link one way only. Otherwise it has its rate both ways.
        kernel: The rate of a link as a function of its length, given as a formula in ``d`` or as a Python
            function. Without ``edges`` it links every pair of patches. With ``edges``, which must then have
            no rates, it applies to the listed links, and their column ``distance`` is used if there is one.
            Otherwise ``d`` is the straight-line distance, so project longitude and latitude first.
        cutoff: The greatest length of a link that the kernel makes. Give one if there are more than a few
            thousand patches.
        parameters: Numbers that the kernel's formula may name.

    Returns:
        The habitat, for ``sweep`` or ``evolve``.

    Raises:
        InputError: If a table cannot be read, is ambiguous or names an unknown patch, or a rate is negative.
            The message gives the file and the row.

    Example:
        >>> from pathlib import Path
        >>> import ecodiffuse as ed
        >>> rows = ["id,x,y,area (ha)", "pond,0,0,2.5", "fen,120,40,6", "lake,300,0,1.5"]
        >>> with Path("patches.csv").open("w") as file:
        ...     print(*rows, sep="\\n", file=file)
        >>> wetlands = ed.read_network("patches.csv", kernel="exp(-d/100)", cutoff=200)
        >>> ed.sweep(wetlands, ed.PearlVerhulst(r=0.5, K="20 * area_ha"), D=1).capacity
        200.0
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
    longest = longest_link(cutoff)
    texts = read_texts(*(path for path in (nodes, edges) if path is not None))
    node_table = None if nodes is None else node_sheet(str(nodes), texts[0])
    edge_table = None if edges is None else edge_sheet(str(edges), texts[-1])

    if edge_table:
        if node_table and node_table.find("id") is None:
            node_table.refuse(
                f"there is no column 'id' for the links of {edges} to name. Head one column id."
            )
        network = read_patches(node_table) if node_table else named_patches(edge_table)
        network = link_listed(network, node_table, edge_table, directed, kernel, longest, parameters or {})
    elif node_table:
        network = read_patches(node_table)
        if kernel is not None:
            network = link_near(network, node_table, kernel, longest, parameters or {})
    else:
        raise InputError("a network needs a table of nodes, a table of edges, or both.")
    if len(network) > 1 and not network.rates.size:
        warnings.warn(
            f"{edges or nodes}: no two patches are linked, so dispersal changes nothing.", stacklevel=2
        )
    return network
