"""The flow's part in the cells of the hybridised mixed problem.

The flow carries the flux w v, where w = preference velocity. Its projection on the Raviart-Thomas space joins
the flux that is to be equilibrated, and the rest counts to the mismatch. In the dual problem the flow is the
source w·∇z. Vectors are given by their components along the reference axes.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.fem.basis import Basis
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.fences import nearly_fenced
from ecodiffuse.discrete.fem.flow import in_reference_cell, numerical_diffusion, upwind_diffusion
from ecodiffuse.discrete.fem.points import CellPoints
from ecodiffuse.discrete.fem.quadrature import LagrangeBlock
from ecodiffuse.discrete.fem.raviart_thomas import HybridElement
from ecodiffuse.model.growth import Values


class CellFlow:
    """`values` are the coefficients at the block's points, and `factor` is L in the fluxes' mass L Lᵀ."""

    def __init__(
        self,
        block: LagrangeBlock,
        coefficients: MeshCoefficients,
        values: Values,
        element: HybridElement,
        factor: Floats,
    ) -> None:
        domain, chunk, self.block = coefficients.domain, block.chunk, block
        parts, start = [], 0
        for batch in chunk.batches:
            own = {name: x[start : start + batch.size] for name, x in values.items()}
            w, start = coefficients.velocity(batch, own) * own["preference"], start + batch.size
            reference = in_reference_cell(domain, batch, w)
            metric = np.broadcast_to(domain.inverse_metric(batch), (len(reference),) * 2 + batch.shape)
            lowered = np.einsum("abp,bp->ap", metric.reshape(*metric.shape[:2], -1), reference)
            jacobians = np.broadcast_to(domain.jacobians(batch), batch.shape).ravel()
            speed = (reference * lowered).sum(axis=0) * jacobians
            parts.append([*reference, *lowered, speed, upwind_diffusion(domain, w, reference)])
        rows = np.concatenate(parts, axis=1)
        self.reference, self._lowered = np.split(rows[:-2], 2)
        squared_speed, self.upwind = rows[-2:]
        self._resistance = 1 / nearly_fenced(values).get("mobility", np.ones(1))
        self._energy = squared_speed * self._resistance
        self._inverse_factor = np.linalg.inv(factor)

        def by_axis(tabulate: Callable[[CellPoints], Floats]) -> list[Basis]:
            return [Basis.on(chunk, partial(_component, tabulate, axis)) for axis in range(domain.dimension)]

        self._slopes = by_axis(lambda batch: batch.tabulate(block.lagrange, gradient=True))
        self._fluxes = by_axis(element.fluxes)

        # The slowest flow in a cell may be at its border, which is about as far again from the mean.
        slowest, fastest = block.least(np.sqrt(squared_speed)), -block.least(-np.sqrt(squared_speed))
        self.flushing: Floats = block.expand(
            np.maximum(2 * slowest - fastest, 0) / domain.widths[block.cells]
        )

    def derivative(self, z: Floats) -> Floats:
        """w·∇z at the points."""
        differences = z - z[:1]
        return np.sum(
            [w * slope.at_points(differences) for w, slope in zip(self.reference, self._slopes, strict=True)],
            axis=0,
        )

    def projected(self, v: Floats) -> Floats:
        """L⁻¹ ∫ ψ·w v/mobility, as (cells, fluxes)."""
        weighted = self.block.at_points(v) * self._resistance * self.block.weights
        loads = np.sum(
            [fluxes.load(w * weighted) for w, fluxes in zip(self._lowered, self._fluxes, strict=True)], axis=0
        )
        return np.einsum("cij,jc->ci", self._inverse_factor, loads)

    def unrepresented(self, D: float, nodes: Floats, projected: Floats, slopes: Floats) -> Floats:
        """What the flow of the first function adds to the mismatch, as (functions, functions, cells).

        `slopes` are the functions' projected gradients, as (cells, fluxes, functions).
        """
        block = self.block
        v = block.at_points(nodes[0])
        against = np.array([block.integrals(v * self.derivative(own)) for own in nodes])
        against -= np.einsum("ci,cik->kc", projected, slopes)
        mismatch = np.zeros((len(nodes), *against.shape))
        mismatch[0] -= against
        mismatch[:, 0] -= against
        mismatch[0, 0] += np.maximum(block.integrals(self._energy * v**2) - (projected**2).sum(axis=1), 0) / D
        return mismatch

    def washout_rates(self, D: float) -> tuple[Floats, Floats]:
        added = numerical_diffusion(self.block.lagrange.degree, self.upwind, D / self._resistance)
        return self._energy / (4 * D), self._energy / (4 * (D + added * self._resistance))

    def added_diffusion(self, D: float) -> Floats:
        """In each cell, the solver's numerical diffusion as a multiple of the true one."""
        block, diffusion = self.block, D / self._resistance
        added = block.integrals(numerical_diffusion(block.lagrange.degree, self.upwind, diffusion))
        return added / block.integrals(diffusion + 0 * self.upwind)


def _component(tabulate: Callable[[CellPoints], Floats], axis: int, batch: CellPoints) -> Floats:
    return tabulate(batch)[axis]
