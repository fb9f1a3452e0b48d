"""Fields of any degree, on straight cells that join the nodes of each element."""

from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.creation import part_of
from ecodiffuse.discrete.fem.numbering import LagrangeDofMap
from ecodiffuse.discrete.fem.points import CellPoints, inset, lagrange
from ecodiffuse.discrete.fem.quadrature import merge, side_of
from ecodiffuse.discrete.fem.simplices import freudenthal
from ecodiffuse.discrete.groups import sum_over_ranks
from ecodiffuse.discrete.problem import kind_flags
from ecodiffuse.discrete.view import Topology, View


class Display:
    def __init__(self, dofmap: LagrangeDofMap, coefficients: MeshCoefficients) -> None:
        self.dofmap, domain = dofmap, dofmap.domain
        degree = max(dofmap.element.degree, min(domain.geometry.element.degree, 2))
        even = dofmap if degree == 1 else LagrangeDofMap(domain, degree, "equispaced")
        nodes = even.element.points
        self.nodes = CellPoints(domain.cells, inset(nodes)[None])
        """Those of every cell, just within it."""
        with domain.comm.shared_errors():
            if coefficients.continuous:
                index, (cells, places) = even.dofs, even.homes
                values = coefficients.evaluate(even.nodes())[0]
                self._sides: Ints = np.zeros(len(cells), dtype=np.uint64)
            else:
                sides = coefficients.evaluate(self.nodes)
                _, _, values, signature, pool = merge(even.dofs.ravel(), np.ones(even.dofs.size), *sides)
                self._sides = side_of(values, signature)
                index = pool.reshape(even.dofs.shape)
                cells, places = np.divmod(np.unique(pool, return_index=True)[1], len(nodes))
        self._coefficients, self._values, self._nodes, self._index = coefficients, values, nodes, index
        self._even, self._even_dofs = even, even.dofs[cells, places]
        self._points = CellPoints(cells, nodes[places, None])
        self.dofs, self.table = (
            dofmap.dofs[cells],
            CellPoints(cells, nodes[None]).tabulate(dofmap.element)[0][places],
        )
        points = np.concatenate([domain.geometry(c) for c in self._points.chunks()], axis=1)
        corners = index[:, subcells(nodes, degree, domain.simplicial)].reshape(-1, len(domain.corners))
        self.reaction = coefficients.given.reaction(values)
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

    def mean_at_points(self, by_node: Floats) -> Floats:
        """From values at the `nodes`. The cells that share a point count by their volumes."""
        index, volumes = self._index.ravel(), np.repeat(self.dofmap.domain.volumes, self._index.shape[1])
        sums, even = (
            np.array([np.bincount(index, own) for own in (by_node.ravel() * volumes, volumes)], float),
            self._even,
        )
        if even.comm.size > 1:
            shared = np.flatnonzero(even.summed(np.ones(even.local))[self._even_dofs] != 1)
            keys = np.array(
                [even.node_names()[self._even_dofs[shared]], self._sides[shared].astype(np.int64)]
            )
            sums[:, shared] = sum_over_ranks(even.comm, keys, sums[:, shared])
        return sums[0] / sums[1]

    def transport_fields(self, D: float, diffusing: Floats, v: Floats, t: float) -> dict[str, Floats]:
        """See `DiscreteProblem`. The flux is -D mobility ∇(u/preference) + velocity u."""
        given, local = self._coefficients.given, self.dofmap.scatter_forward(diffusing)
        values = given.movers[-1].seen(given.values_at(t, self._values))
        flux = -D * values.get("mobility", 1.0) * np.array([along @ local for along in self._gradient])
        fields = {"boundary": self._boundary} if self._coefficients.facets is not None else {}
        if not given.movers[-1].flow:
            return fields | {"flux": flux.T}
        velocity = self._coefficients.velocity(self._points, values)
        flux += velocity * values["preference"] * self.interpolate(v)
        return fields | {"flux": flux.T, "velocity": velocity.T}

    @cached_property
    def _gradient(self) -> list[sparse.csr_array]:
        """The map from v to each of its derivatives at the points, in the mean over their cells."""
        dofmap, domain, index = self.dofmap, self.dofmap.domain, self._index
        shape = len(self.view.points), dofmap.local
        maps, shares = [sparse.csr_array(shape)] * domain.axes, 1 / np.bincount(index.ravel())[index]
        for node, place in enumerate(self._nodes):
            batch = CellPoints(domain.cells, place[None, None])
            table = batch.tabulate(dofmap.element, gradient=True)[:, 0, 0]
            slopes = np.einsum("akc,aj->kcj", domain.inverse_jacobians(batch)[0][..., 0], table)
            places = np.repeat(index[:, node], dofmap.element.dim), dofmap.dofs.ravel()
            maps = [
                own + sparse.csr_array(((slope * shares[:, node, None]).ravel(), places), shape)
                for own, slope in zip(maps, slopes, strict=True)
            ]
        return maps

    @cached_property
    def _boundary(self) -> Floats:
        coefficients, flags = self._coefficients, np.zeros(len(self.view.points), dtype=int)
        assert coefficients.facets is not None
        domain, (cells, facets) = coefficients.domain, np.nonzero(coefficients.facets)
        closures = np.array(
            lagrange(domain.shape, self.view.degree).entity_closure_dofs[domain.dimension - 1]
        )
        kinds = kind_flags(
            coefficients.given.model.boundaries, coefficients.facets[cells, facets].astype(int)
        )
        np.bitwise_or.at(flags, self._index[cells[:, None], closures[facets]], kinds[:, None])
        return flags.astype(float)


def subcells(nodes: Floats, degree: int, simplicial: bool) -> Ints:
    """The straight cells that fill an element, as rows of its nodes."""
    dimension = nodes.shape[1]
    if simplicial:
        corners = freudenthal(dimension, degree)[..., 1:]
    else:
        steps = np.array(list(product((0, 1), repeat=dimension)))[:, ::-1]
        corners = np.array(list(product(range(degree), repeat=dimension)))[:, None] + steps
    return abs(corners[:, :, None] - degree * nodes).sum(axis=3).argmin(axis=2)
