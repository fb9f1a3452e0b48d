"""The connected components of unknowns that are spread over the ranks."""

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Ints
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
