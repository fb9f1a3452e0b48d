"""Fences, which are the places where the mobility is 0.

The density may jump at a fence's edge, and two sides that meet only in a point exchange nothing. Continuous
elements can show neither while those cells share their corners, so the mesh is cut open there.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.creation import fetch, in_place, part_of
from ecodiffuse.discrete.fem.domain import Domain
from ecodiffuse.discrete.fem.points import CellPoints
from ecodiffuse.discrete.fem.subdivision import subdivide
from ecodiffuse.model.growth import Values

_STAND_IN = 1e-60
"""The mobility of a fence in the error estimate, which divides by it. Its square is still a normal number."""


def cut_open(coefficients: MeshCoefficients) -> MeshCoefficients:
    """On the same cells, but each side of a fence has its own copy of the vertices on the fence's edge."""
    domain, comm = coefficients.domain, coefficients.domain.comm
    if not comm.any(fenced := _wholly_fenced(coefficients)):
        return coefficients
    part = part_of(domain.mesh, domain.axes)
    in_fence = np.concatenate(comm.allgather(np.unique(part.cells[fenced])))
    on_edge = np.isin(part.cells, in_fence) & ~fenced[:, None]
    beside = on_edge.any(axis=1)

    # The cells along the edge are few, so every rank works on all of them. The last rank holds the copies.
    corners = np.concatenate(comm.allgather(part.cells[beside]))
    cut = np.concatenate(comm.allgather(on_edge[beside]))
    _, first, copies = np.unique(
        _sides(corners, domain.dimension)[cut], return_index=True, return_inverse=True
    )
    originals = corners[cut][first if comm.rank == comm.size - 1 else first[:0]]
    before = sum(comm.allgather(int(on_edge.sum()))[: comm.rank])
    part.cells[on_edge] = int(comm.sum(len(part.points))) + copies[before : before + on_edge.sum()]
    mesh = in_place(replace(part, points=np.vstack([part.points, fetch(comm, part.points, originals)])), comm)
    opened = Domain(mesh, domain.geometry, domain.frame, comm, connected=False, source=domain.source)
    return replace(coefficients, domain=opened)


def _sides(corners: Ints, dimension: int) -> Ints:
    """A label for each corner of each cell. It is the same where facets join cells round a point."""
    from scipy.sparse.csgraph import connected_components

    cells, width = corners.shape
    starts = np.arange(cells + 1) * width
    incidence = sparse.csr_array(
        (np.ones(corners.size), corners.ravel(), starts), (cells, corners.max(initial=0) + 1)
    )
    a, b = (incidence @ incidence.T >= dimension).nonzero()  # so many common corners make a facet
    pair, i, j = np.nonzero(corners[a][:, :, None] == corners[b][:, None, :])
    same = sparse.coo_array(
        (np.ones(len(pair)), (a[pair] * width + i, b[pair] * width + j)), (corners.size,) * 2
    )
    return connected_components(same, directed=False)[1].reshape(cells, width)


def _wholly_fenced(coefficients: MeshCoefficients) -> Mask:
    """The cells without any mobility. A quadrature that follows the jumps confirms what their centres say."""
    domain, comm = coefficients.domain, coefficients.domain.comm
    if not coefficients.given.has_fences:
        return np.zeros(len(domain.cells), dtype=bool)
    with comm.shared_errors():
        fenced = ~_mobile(coefficients, [CellPoints.gauss(domain.cells, domain.shape, 1)])
    if comm.any(fenced):
        subdivision = subdivide(coefficients, degree=4, finer=1)
        whole = CellPoints.gauss(subdivision.whole[fenced[subdivision.whole]], domain.shape, 4)
        with comm.shared_errors():
            fenced &= ~_mobile(coefficients, [whole, *subdivision.batches])
    return fenced


def _mobile(coefficients: MeshCoefficients, batches: Iterable[CellPoints]) -> Mask:
    """The cells that have some mobility at one of these points."""
    mobile = np.zeros(len(coefficients.domain.cells), dtype=bool)
    for chunk in (chunk for batch in batches for chunk in batch.chunks()):
        mobility = coefficients.evaluate(chunk)[0]["mobility"].reshape(chunk.shape)
        mobile[chunk.cells[mobility.any(axis=1)]] = True
    return mobile


def notes_on_fences(
    coefficients: MeshCoefficients, chunks: Iterable[CellPoints], mobility: Floats
) -> list[str]:
    """A warning if the edge of a fence runs through cells. The mobility is given at the chunks' points."""
    comm, count = coefficients.domain.comm, len(coefficients.domain.cells)
    if not comm.any(mobility == 0):
        return []
    cells = np.concatenate([np.repeat(chunk.cells, chunk.shape[1]) for chunk in chunks])
    fenced, mobile = (np.bincount(cells[own], minlength=count) > 0 for own in (mobility == 0, mobility > 0))
    if not (crossed := int(comm.sum((fenced & mobile).sum()))):
        return []
    return [
        f"The edge of a fence runs through {crossed:,} of the cells. Where the fence is less than two cells "
        "wide, individuals may cross it. The errors of a sweep allow for that, but the critical D does not, "
        "and no mixed limit is given. Use cells that follow the fence, or smaller ones."
    ]


def missed_resistance(domain: Domain, chunks: Sequence[CellPoints], mobility: Floats) -> float:
    """∫ 1/m - 1/mean(m) over ∫ 1/mean(m), with each mean taken in a cell that is no fence. At most 1."""
    cells = np.concatenate([np.repeat(chunk.cells, chunk.shape[1]) for chunk in chunks])
    weights = np.concatenate(
        [np.broadcast_to(domain.measures(chunk), chunk.shape).ravel() for chunk in chunks]
    )
    volumes, conductances, resistances = (
        np.bincount(cells, weights * f, len(domain.cells))
        for f in (1.0, mobility, 1 / np.maximum(mobility, _STAND_IN))
    )
    mobile = conductances > 0
    true, seen = domain.comm.sum(
        [resistances[mobile].sum(), (volumes[mobile] ** 2 / conductances[mobile]).sum()]
    )
    return float(np.clip(true / (seen or np.inf) - 1, 0, 1))


def nearly_fenced(values: Values) -> Values:
    """The coefficients, with a tiny mobility in place of none."""
    if "mobility" not in values or values["mobility"].all():
        return values
    return {**values, "mobility": np.where(values["mobility"] > 0, values["mobility"], _STAND_IN)}
