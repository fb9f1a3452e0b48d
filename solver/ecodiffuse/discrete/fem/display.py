"""Fields of any degree, on straight cells that join the nodes of each element."""

from itertools import product

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.fem.batch import Batch, inset
from ecodiffuse.discrete.fem.layout import Layout
from ecodiffuse.discrete.fem.samples import merge
from ecodiffuse.discrete.fem.simplices import freudenthal
from ecodiffuse.discrete.view import View


class Display:
    def __init__(self, layout: Layout) -> None:
        self.layout, domain = layout, layout.domain
        degree = max(layout.element.degree, min(domain.geometry.element.degree, 2))
        even = layout if degree == 1 else Layout(domain, degree, "equispaced")
        nodes = even.element.points
        with domain.comm.shared_errors():
            if domain.continuous:
                index, (cells, places) = even.dofs, even.homes
                self.values = domain.evaluate(even.nodes())[0]
            else:
                sides = domain.evaluate(Batch(domain.cells, inset(nodes)[None]))
                _, _, self.values, _, pool = merge(even.dofs.ravel(), np.ones(even.dofs.size), *sides)
                index = pool.reshape(even.dofs.shape)
                cells, places = np.divmod(np.unique(pool, return_index=True)[1], len(nodes))
        self.dofs, self.table = (
            layout.dofs[cells],
            Batch(cells, nodes[None]).tabulate(layout.element)[0][places],
        )
        points = np.concatenate(
            [domain.geometry(c) for c in Batch(cells, nodes[places, None]).chunks()], axis=1
        )
        corners = index[:, _subcells(nodes, degree, domain.simplicial)].reshape(-1, len(domain.corners))
        capacity = np.maximum(domain.model.law.capacity(self.values), 0)
        self.view = View(points[..., 0].T, corners, domain.shape, capacity, frame=domain.frame)

    def picture(self, state: Floats | None) -> Floats:
        if state is None:
            return self.layout.domain.model.law.equilibrium(self.values)
        u = np.array([np.einsum("pk,pk->p", self.layout.spread(v)[self.dofs], self.table) for v in state])
        u[-1] *= self.values["preference"]
        return u


def _subcells(nodes: Floats, degree: int, simplicial: bool) -> Ints:
    dimension = nodes.shape[1]
    if simplicial:
        corners = freudenthal(dimension, degree)[..., 1:]
    else:
        steps = np.array(list(product((0, 1), repeat=dimension)))[:, ::-1]
        corners = np.array(list(product(range(degree), repeat=dimension)))[:, None] + steps
    return abs(corners[:, :, None] - degree * nodes).sum(axis=3).argmin(axis=2)
