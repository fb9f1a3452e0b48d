"""Cells moved between the ranks, so that each has about as many."""

from dataclasses import replace

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.creation import create, fetch, part_of
from ecodiffuse.discrete.fem.domain import Domain, straight_geometry
from ecodiffuse.discrete.fem.points import Nodal
from ecodiffuse.timing import stage

_MOST_IMBALANCE = 1.1
"""The cells of the fullest rank over the mean. A new partition itself may leave a few per cent."""


@stage("balancing the load")
def balanced(coefficients: MeshCoefficients) -> MeshCoefficients:
    """On a new partition if the present one is uneven. The curves and the data move with their cells."""
    domain, comm = coefficients.domain, coefficients.domain.comm
    if comm.max(len(domain.cells)) * comm.size <= _MOST_IMBALANCE * comm.sum(len(domain.cells)):
        return coefficients
    mesh = create(part_of(domain.mesh, domain.axes), comm)
    rows = np.array(mesh.topology.original_cell_index)

    def moved(data: Nodal) -> Nodal:
        return Nodal.by_cell(np.moveaxis(fetch(comm, data.cellwise, rows), 0, 1), data.element)

    geometry = (
        moved(domain.geometry) if domain.geometry.element.degree > 1 else straight_geometry(mesh, domain.axes)
    )
    attached: dict[str, Floats | Nodal] = {
        key: moved(data) if isinstance(data, Nodal) else fetch(comm, data, rows)
        for key, data in coefficients.attached.items()
    }
    spread = Domain(mesh, geometry, domain.frame, comm, connected=domain.connected)
    facets = None if coefficients.facets is None else fetch(comm, coefficients.facets, rows)
    return replace(coefficients, domain=spread, attached=attached, facets=facets)
