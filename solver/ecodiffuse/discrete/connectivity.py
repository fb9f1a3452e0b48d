"""The connected components of unknowns that are spread over the ranks."""

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Ints, Mask
from ecodiffuse.discrete.protocols import Numbering


def connected_unknowns(numbering: Numbering, joined: Ints) -> tuple[Ints, int]:
    """Each local unknown's component, and their count. A row of `joined` lists connected unknowns."""
    from scipy.sparse.csgraph import connected_components

    comm, owned = numbering.comm, numbering.owned
    ends = np.repeat(joined[:, 0], joined.shape[1] - 1), joined[:, 1:].ravel()
    graph = sparse.coo_array((np.ones(len(ends[0])), ends), (numbering.local,) * 2)
    count, labels = connected_components(graph, directed=False)
    # Parts on different ranks are one component where a ghost and its owner disagree about their label.
    counts = comm.allgather(count)
    labels = labels + sum(counts[: comm.rank])
    theirs = numbering.scatter_forward(labels[:owned].astype(float))[owned:].astype(int)
    joins = np.hstack(comm.allgather(np.unique([labels[owned:], theirs], axis=1)))
    graph = sparse.coo_array((np.ones(joins.shape[1]), tuple(joins.astype(int))), (sum(counts),) * 2)
    count, merged = connected_components(graph, directed=False)
    return merged[labels], count


def reached(matrix: sparse.sparray, numbering: Numbering, seeds: Mask) -> Mask:
    """The unknowns to which this share of a linear term leads from the seeds.

    On one process a link leads only the way that its entry says. On several it counts both ways.
    """
    from scipy.sparse.csgraph import breadth_first_order

    entries = sparse.coo_array(matrix)
    kept = (entries.data != 0) & ~np.isin(entries.coords, numbering.hostile).any(axis=0)
    targets, sources = entries.row[kept], entries.col[kept]
    if numbering.comm.size > 1:
        labels, count = connected_unknowns(numbering, np.column_stack([sources, targets]))
        labels = labels[: numbering.owned]
        return numbering.comm.sum(np.bincount(labels, seeds, count).astype(float))[labels] > 0
    origin, first = numbering.local, np.flatnonzero(seeds)  # one more node leads to all the seeds
    ends = np.append(sources, np.full(len(first), origin)), np.append(targets, first)
    graph = sparse.csr_array((np.ones(len(ends[0])), ends), (origin + 1,) * 2)
    return np.isin(np.arange(numbering.owned), breadth_first_order(graph, origin, return_predecessors=False))
