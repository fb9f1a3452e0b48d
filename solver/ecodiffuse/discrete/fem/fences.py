"""The cells in which the mobility is 0."""

from collections.abc import Iterable

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.points import CellPoints
from ecodiffuse.discrete.fem.subdivision import subdivide
from ecodiffuse.model.growth import Values

_STAND_IN = 1e-60
"""The mobility of a fence in the error estimate, which divides by it. Its square is still a normal number."""


def wholly_fenced(coefficients: MeshCoefficients) -> Mask:
    """The cells without any mobility. A quadrature that follows the jumps confirms what their centres say."""
    domain, comm = coefficients.domain, coefficients.domain.comm
    if not coefficients.has_mobility:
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
        "wide, individuals may cross it. The errors of a sweep allow for that, but nothing else does. "
        "Use smaller cells, or cells that follow the fence."
    ]


def nearly_fenced(values: Values) -> Values:
    """The coefficients, with a tiny mobility in place of none."""
    if "mobility" not in values or values["mobility"].all():
        return values
    return {**values, "mobility": np.where(values["mobility"] > 0, values["mobility"], _STAND_IN)}
