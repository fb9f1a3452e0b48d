"""The open edges of a mesh, through which the flux J·n = (leak + D permeability) v leaves.

Both rates include the preference here, and an outflow counts as a leak of max(velocity·n, 0).
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.evaluated import from_cell_matrices
from ecodiffuse.discrete.fem.numbering import LagrangeDofMap
from ecodiffuse.discrete.fem.points import CellPoints, facet_corners, facet_gauss, facet_normals
from ecodiffuse.model.derivatives import derivative_of


class EdgeQuadrature:
    """A Gauss rule on each facet that an entry of the boundary selects. Nothing here communicates.

    Attributes:
        cells: The cell of each facet, and in `places` its number there.
        entries: The number of the entry that selects each.
        weights: The measure that each point stands for, as (facets, points).
        leak: Times the weights, and so is `permeability`.
        leak_derivative: By the coefficient that is varied, and likewise `permeability_derivative`.
    """

    def __init__(self, dofmap: LagrangeDofMap, coefficients: MeshCoefficients, exactness: int) -> None:
        assert coefficients.facets is not None
        self.dofmap, self.exactness, domain = dofmap, exactness, dofmap.domain
        self.cells, self.places = np.nonzero(coefficients.facets)
        self.entries: Ints = coefficients.facets[self.cells, self.places].astype(int)
        by_corners, weights = facet_gauss(domain.shape, exactness)
        corners = domain.corners[facet_corners(domain.shape)[self.places]]
        self.points = points = CellPoints(self.cells, by_corners @ corners)

        # Nanson's formula: n ds = |J| J⁻ᵀ n̂ dŝ.
        gradients, volumes = domain.inverse_jacobians(points)
        normals = (
            np.einsum("fa,akfq->kfq", facet_normals(domain.shape)[self.places], gradients * volumes) * weights
        )
        self.weights: Floats = np.linalg.norm(normals, axis=0)
        self.leak, self.permeability = np.zeros((2, *points.shape))
        self.leak_derivative, self.permeability_derivative = np.zeros((2, *points.shape))
        for entry in coefficients.given.model.boundaries:
            rows = np.flatnonzero(self.entries == entry.number)
            if not len(rows) or entry.kind not in ("outflow", "leaky"):
                continue
            own = points[rows]
            within = own.drawn_in(domain.corners)
            values = coefficients.evaluate(within)[0]
            preference = values["preference"].reshape(own.shape)
            if entry.kind == "outflow" and (coefficients.mover is None or coefficients.mover.flow):
                velocity = coefficients.velocity(own, values).reshape(-1, *own.shape)
                self.leak[rows] = preference * np.maximum((velocity * normals[:, rows]).sum(axis=0), 0)
                change = coefficients.flow_derivative(own, values).reshape(-1, *own.shape)
                self.leak_derivative[rows] = (self.leak[rows] > 0) * (change * normals[:, rows]).sum(axis=0)
            for name, rates, derivatives in (
                ("leak", self.leak, self.leak_derivative),
                ("permeability", self.permeability, self.permeability_derivative),
            ):
                if (key := entry.key(name)) in entry.coefficients:
                    found = coefficients.on_edge(key, own)
                    rates[rows] = preference * found[key].reshape(own.shape) * self.weights[rows]
                    change = values["preference"] * found.get(derivative_of(key), 0.0)
                    change += values.get(derivative_of("preference"), 0.0) * found[key]
                    derivatives[rows] = change.reshape(own.shape) * self.weights[rows]

    @cached_property
    def table(self) -> Floats:
        """The shape functions, as (facets, points, functions)."""
        return self.points.tabulate(self.dofmap.element)

    def matrix(self, weighted: Floats) -> sparse.csr_array:
        """Of ∮ κ v φ. At degree 1 it is lumped, like growth, so that no entry couples two nodes."""
        if self.dofmap.element.degree == 1:
            loads, nodes = np.einsum("fq,fqi->fi", weighted, self.table), self.dofmap.dofs[self.cells].ravel()
            return sparse.csr_array((loads.ravel(), (nodes, nodes)), (self.dofmap.local,) * 2)
        entries = np.einsum("fq,fqi,fqj->fij", weighted, self.table, self.table)
        return from_cell_matrices(self.dofmap, self.cells, entries)

    def at_points(self, local: Floats) -> Floats:
        """As (facets, points), from the values at the local nodes."""
        return np.einsum("fqi,fi->fq", self.table, local[self.dofmap.dofs[self.cells]])

    def products(self, z: Floats, v: Floats) -> Floats:
        """z v at the points, as `matrix` takes it."""
        return (
            self.at_points(z * v)
            if self.dofmap.element.degree == 1
            else self.at_points(z) * self.at_points(v)
        )

    def losses(self, D: float, local: Floats) -> Floats:
        """Through each facet, given v at the local nodes."""
        return ((self.leak + D * self.permeability) * self.at_points(local)).sum(axis=1)
