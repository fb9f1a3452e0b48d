"""The boundary's part in the cells of the hybridised mixed problem.

On a leaky facet the flux is σ·n = κ (v + λ), with κ = leak + D permeability. On a hostile one λ = 0.
"""

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.fem.edges import EdgeQuadrature
from ecodiffuse.discrete.fem.raviart_thomas import HybridElement, multipliers_at


class CellEdges:
    """The selected facets of some cells. Functions are given by their (nodes, cells) values."""

    def __init__(
        self, edges: EdgeQuadrature, cells: Ints, element: HybridElement, hostile: Ints | None
    ) -> None:
        own = np.flatnonzero(np.isin(edges.cells, cells))
        order = np.argsort(cells)
        self.rows, self.count = order[np.searchsorted(cells, edges.cells[own], sorter=order)], len(cells)
        """The place of each facet's cell among the cells."""
        self.leak, self.permeability, self.table = edges.leak[own], edges.permeability[own], edges.table[own]
        self.weights = edges.weights[own]
        self.nodal = multipliers_at(element.shape, element.degree, edges.exactness)
        width = self.nodal.shape[1]
        self.slots = edges.places[own, None] * width + np.arange(width)
        """Of each facet's multipliers among those of its cell."""
        self.free = np.ones((len(cells), len(element.facet_nodes)), dtype=bool)
        if hostile is not None:
            self.free = np.repeat(hostile[cells] == 0, width, axis=1)

    def _at_points(self, nodes: Floats) -> Floats:
        return np.einsum("fqi,...if->...fq", self.table, nodes[..., self.rows])

    def _by_cell(self, by_facet: Floats) -> Floats:
        """Along the last axis."""
        sums = np.zeros((self.count, *by_facet.shape[:-1]))
        np.add.at(sums, self.rows, np.moveaxis(by_facet, -1, 0))
        return np.moveaxis(sums, 0, -1)

    def form(self, weighted: Floats, v: Floats, z: Floats) -> Floats:
        """∮ κ v z for each cell."""
        return self._by_cell((weighted * self._at_points(v) * self._at_points(z)).sum(axis=1))

    def impose(
        self, D: float, nodes: Floats, matrices: Floats, loads: Floats, image: Floats, sums: Floats
    ) -> None:
        """Put the conditions into the cells' condensed equations. See `Condensed` for the arrays."""
        kappa, rows, slots = self.leak + D * self.permeability, self.rows[:, None], self.slots
        lost = kappa * self._at_points(nodes)
        matrices[rows[..., None], slots[:, :, None], slots[:, None]] += np.einsum(
            "fq,qi,qj->fij", kappa, self.nodal, self.nodal
        )
        loads[rows, slots] -= np.einsum("rfq,qi->fir", lost, self.nodal)
        image[rows, slots] += kappa @ self.nodal
        sums -= self._by_cell(lost.sum(axis=2)).T

        # A hostile multiplier keeps only its diagonal entry, and has no load.
        cells = np.flatnonzero(~self.free.all(axis=1))
        free, own = self.free[cells], matrices[cells]
        diagonal = np.einsum("cii->ci", own) * ~free
        image[cells] = np.where(free, image[cells] - (own * ~free[:, None]).sum(axis=2), diagonal)
        sums[cells] -= (loads[cells] * ~free[..., None]).sum(axis=1)
        loads[cells] *= free[..., None]
        matrices[cells] = own * free[:, None] * free[..., None] + diagonal[..., None] * np.eye(free.shape[1])

    def mismatch(self, D: float, nodes: Floats, multipliers: Floats, conductances: Floats) -> Floats:
        """The boundary's share in the energies of the errors, as (functions, functions, cells).

        The part of κ v that the multipliers cannot carry is damped by κ, or by the `conductances` of the
        cells.
        """
        kappa = self.leak + D * self.permeability
        corrections = np.einsum("qi,fir->rfq", self.nodal, multipliers[self.rows[:, None], self.slots])
        lost = kappa * (self._at_points(nodes) + corrections)
        mass = np.einsum("fq,qi,qj->fij", self.weights, self.nodal, self.nodal)
        carried = np.einsum(
            "qi,fir->rfq", self.nodal, np.linalg.solve(mass, np.einsum("rfq,qi->fir", lost, self.nodal))
        )
        rest = lost - carried * self.weights
        damping = kappa + self.weights * (conductances[self.rows] / self.weights.sum(axis=1))[:, None]
        energies = np.einsum("fq,afq,bfq->abf", kappa, corrections, corrections)
        return self._by_cell(energies + np.einsum("afq,bfq->abf", rest, rest / damping))
