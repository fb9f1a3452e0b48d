"""Fields of any degree, on straight cells that join the nodes of each element."""

from itertools import product

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.creation import part_of
from ecodiffuse.discrete.fem.numbering import LagrangeDofMap
from ecodiffuse.discrete.fem.points import CellPoints, inset
from ecodiffuse.discrete.fem.quadrature import merge
from ecodiffuse.discrete.fem.simplices import freudenthal
from ecodiffuse.discrete.view import Topology, View


class Display:
    def __init__(self, dofmap: LagrangeDofMap, coefficients: MeshCoefficients) -> None:
        self.dofmap, domain = dofmap, dofmap.domain
        degree = max(dofmap.element.degree, min(domain.geometry.element.degree, 2))
        even = dofmap if degree == 1 else LagrangeDofMap(domain, degree, "equispaced")
        nodes = even.element.points
        with domain.comm.shared_errors():
            if coefficients.continuous:
                index, (cells, places) = even.dofs, even.homes
                values = coefficients.evaluate(even.nodes())[0]
            else:
                sides = coefficients.evaluate(CellPoints(domain.cells, inset(nodes)[None]))
                _, _, values, _, pool = merge(even.dofs.ravel(), np.ones(even.dofs.size), *sides)
                index = pool.reshape(even.dofs.shape)
                cells, places = np.divmod(np.unique(pool, return_index=True)[1], len(nodes))
        self.dofs, self.table = (
            dofmap.dofs[cells],
            CellPoints(cells, nodes[None]).tabulate(dofmap.element)[0][places],
        )
        points = np.concatenate(
            [domain.geometry(c) for c in CellPoints(cells, nodes[places, None]).chunks()], axis=1
        )
        corners = index[:, subcells(nodes, degree, domain.simplicial)].reshape(-1, len(domain.corners))
        self.reaction = coefficients.given.model.reaction(values)
        self.view = View(
            points[..., 0].T,
            corners,
            domain.shape,
            self.reaction.capacity,
            frame=domain.frame,
            degree=degree,
            topology=Topology(part_of(domain.mesh, domain.axes), domain.source),
        )

    def interpolate(self, v: Floats) -> Floats:
        """The function v at the points of the view."""
        return np.einsum("pk,pk->p", self.dofmap.scatter_forward(v)[self.dofs], self.table)


def subcells(nodes: Floats, degree: int, simplicial: bool) -> Ints:
    """The straight cells that fill an element, as rows of its nodes."""
    dimension = nodes.shape[1]
    if simplicial:
        corners = freudenthal(dimension, degree)[..., 1:]
    else:
        steps = np.array(list(product((0, 1), repeat=dimension)))[:, ::-1]
        corners = np.array(list(product(range(degree), repeat=dimension)))[:, None] + steps
    return abs(corners[:, :, None] - degree * nodes).sum(axis=3).argmin(axis=2)
