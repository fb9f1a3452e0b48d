"""The cells' own part of the hybridised mixed problem, from which the equilibrated fluxes come.

A cell's unknowns x are a polynomial p inside it and multipliers λ on its facets. They correct the function
v whose residual is to be balanced. The flux is σ = -D M⁻¹ (B v + G x), where M is the Raviart-Thomas mass
matrix with the weight 1/mobility, B v = ∫ ψ·∇v, and G is the weak gradient.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.fem import forms
from ecodiffuse.discrete.fem.basis import Basis, CellChunk, pooling
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.edges import EdgeQuadrature
from ecodiffuse.discrete.fem.evaluated import reference_tensor
from ecodiffuse.discrete.fem.fences import nearly_fenced
from ecodiffuse.discrete.fem.hybrid_edges import CellEdges
from ecodiffuse.discrete.fem.hybrid_flow import CellFlow
from ecodiffuse.discrete.fem.numbering import LagrangeDofMap
from ecodiffuse.discrete.fem.points import INSET, CellPoints
from ecodiffuse.discrete.fem.quadrature import LagrangeBlock
from ecodiffuse.discrete.fem.raviart_thomas import hybrid_element, poincare_eigenvalue, regular_metric
from ecodiffuse.discrete.reconstruction import Equilibrated, Residuals
from ecodiffuse.errors import Breakdown
from ecodiffuse.model.growth import Values

_TRACE = 1 / 8
"""By the trace inequality, a cell damps an error on a facet about this share as much as one inside."""

type Tabulate = Callable[[CellPoints], Floats]


class HybridBlock(LagrangeBlock):
    """`degree` is that of the fluxes' divergence."""

    def __init__(
        self, dofmap: LagrangeDofMap, chunk: CellChunk, coefficients: MeshCoefficients, degree: int,
        edges: EdgeQuadrature | None, *, flows: bool,
    ) -> None:  # fmt: skip
        super().__init__(dofmap, chunk)
        self.values: Values = nearly_fenced(values := coefficients.on(chunk))
        domain, lagrange = dofmap.domain, dofmap.element
        self.element = element = hybrid_element(domain.shape, degree)
        self.polynomials = Basis.on(chunk, element.polynomials)
        self._whole = CellPoints.gauss(self.cells, domain.shape, 2 * degree + 2 + 2 * (not domain.affine))
        self.misplaced: float = 0.0 if chunk.batches[0].shared and len(chunk.batches) == 1 else INSET
        mobility = self.values.get("mobility")

        mass = self._matrices(
            element.fluxes, domain.inverse_metric, None if mobility is None else 1 / mobility
        )
        diagonal = np.einsum("cii->ci", mass)
        diagonal *= 1 + 1e-14  # a sliver's matrix is singular to rounding
        # With M = L Lᵀ, these are L⁻¹ G and L⁻¹ B, so that their products are energies.
        factor = np.linalg.cholesky(mass)
        both = np.linalg.solve(factor, np.hstack([element.gradient, element.moments(lagrange)]))
        self.weak_gradient, self.gradient = np.split(both, [element.gradient.shape[1]], axis=2)
        self.remainder: Floats | None = None
        """The cell matrices of a(v, z), less the part that the fluxes can represent."""
        if mobility is not None or not domain.affine:
            dispersal = self._matrices(
                lambda batch: batch.tabulate(lagrange, gradient=True),
                partial(reference_tensor, forms.dispersal, domain),
                mobility,
            )
            self.remainder = dispersal - self.gradient.mT @ self.gradient

        # Poincaré's inequality on the regular cell, carried over by the map's greatest stretch.
        to_regular = np.linalg.inv(np.linalg.cholesky(regular_metric(domain.shape)))
        metric = np.einsum("ia,jb,abcq->cqij", to_regular, to_regular, domain.inverse_metric(self._whole))
        stretch = np.linalg.eigvalsh(metric)[..., -1].max(axis=1)
        least = 1.0 if mobility is None else self.least(mobility)
        jacobians = [np.broadcast_to(domain.jacobians(batch), batch.shape).ravel() for batch in chunk.batches]
        eigenvalue = poincare_eigenvalue(domain.shape, element.degree)
        self.stiffness: Floats = self.expand(eigenvalue * least / stretch) / np.concatenate(jacobians)
        self.flow: CellFlow | None = CellFlow(self, coefficients, values, element, factor) if flows else None
        self.edges = edges and CellEdges(edges, self.cells, element, coefficients.hostile_facets)

    def _matrices(self, tabulate: Tabulate, metric: Tabulate, weight: Floats | None) -> Floats:
        """∫ weight ψᵀ metric ψ' in each cell. The weight's least value there is integrated exactly."""
        matrices = _gram(tabulate(self._whole), metric(self._whole), self._whole.weights)
        if weight is None:
            return matrices
        least = self.least(weight)
        matrices *= least[:, None, None]
        surplus, start = weight - self.expand(least), 0
        for batch in self.chunk.batches:
            rows = surplus[start : (start := start + batch.shape[0] * batch.shape[1])].reshape(batch.shape)
            if len(uneven := np.flatnonzero(rows.any(axis=1))):
                part = batch[uneven]
                by_row = _gram(tabulate(part), metric(part), rows[uneven] * part.weights)
                pool = pooling(np.searchsorted(self.cells, part.cells), len(self.cells))
                matrices += (pool @ by_row.reshape(len(uneven), -1)).reshape(matrices.shape)
        return matrices

    def dispersal(self, v: Floats, z: Floats) -> Floats:
        differences = _differences(np.array([v, z]))
        slopes = self.gradient @ differences
        represented = np.einsum("ci,ci->c", slopes[..., 0], slopes[..., 1])
        if self.edges:
            represented += self.edges.form(self.edges.permeability, v, z)
        if self.remainder is None:
            return represented
        return represented + (differences.mT @ self.remainder @ differences)[:, 0, 1]

    def transport(self, v: Floats, z: Floats) -> Floats:
        leaked = self.edges.form(self.edges.leak, v, z) if self.edges else np.zeros(len(self.cells))
        return leaked - self.integrals(self.at_points(v) * self.flow.derivative(z)) if self.flow else leaked


class Condensed:
    """A block's equations, with p eliminated. Arrays hold cells first, and residuals last.

    The estimate q of the error minimises ∫ c q² + s (q - p)² - 2 (f - div σ) q at each point. The weight
    μ = s/(c + s) tells how far dispersal outweighs growth there. With the matrices C = ∫ μ c φ φ' and
    W = ∫ μ s φ φ', and the load b = ∫ μ f φ, the balance of the cell is

        ∫ φ div σ = (1 + C W⁻¹) (b - C p).
    """

    def __init__(self, block: HybridBlock, D: float, residuals: Residuals) -> None:
        self.block, self.D, self.residuals = block, D, residuals
        polynomials, one, c = block.polynomials, block.element.constant, residuals.potential
        n = len(one)
        self.inverse_rate = 1 / (c + D * block.stiffness)
        weights = block.weights * block.stiffness * self.inverse_rate  # μ dx/D
        self.C = D * polynomials.matrices(weights * c).reshape(-1, n, n)
        self.b = D * np.array([polynomials.load(weights * f) for f in residuals.sources]).T
        self.W_inverse = _inverse(polynomials.matrices(weights * block.stiffness).reshape(-1, n, n)) / D
        """Times D, which keeps it in range."""
        spill = self.C / D @ self.W_inverse
        reaction, load = self.C + spill @ self.C, self.b + spill @ self.b

        weak_gradient = block.weak_gradient
        stiffness = D * weak_gradient.mT @ weak_gradient
        slopes = block.gradient @ _differences(residuals.nodes)
        outflow = D * weak_gradient.mT @ slopes
        self.mismatch: Floats | float = 0.0
        """The part that is known before the multipliers are."""
        if block.flow:
            carried = block.flow.projected(residuals.nodes[0])
            outflow[..., 0] -= np.einsum("cij,ci->cj", weak_gradient, carried)
            self.mismatch = block.flow.unrepresented(D, residuals.nodes, carried, slopes)
        inner = stiffness[:, :n, :n] + reaction
        if c.min(initial=0) < 0 and np.linalg.eigvalsh(inner)[:, 0].min() <= 0:
            raise Breakdown("a cell is unstable on its own")
        inner_inverse, imbalance = _inverse(inner), load - outflow[:, :n]
        self.response = -inner_inverse @ stiffness[:, :n, n:]
        """How p follows λ."""
        self.free = inner_inverse @ imbalance
        """p for λ = 0."""

        self.matrices = stiffness[:, n:, n:] + stiffness[:, n:, :n] @ self.response
        self.loads = self.response.mT @ imbalance - outflow[:, n:]
        # At a huge D, rounding would swamp the sums of their rows. These forms leave out what cancels.
        level = (reaction @ one)[..., None]
        self.image = (self.response.mT @ level)[..., 0]
        """The matrices times the constant 1."""
        followed = self.response.sum(axis=2, keepdims=True)
        self.sums = (followed.mT @ load + (inner_inverse @ level).mT @ outflow[:, :n])[:, 0]
        """Of the loads."""
        if block.edges:
            block.edges.impose(D, residuals.nodes, self.matrices, self.loads, self.image, self.sums)

    def finish(self, multipliers: Floats, unsolved: Floats) -> Equilibrated:
        block, (c, sources, nodes) = self.block, self.residuals
        known = self.mismatch
        if block.edges:
            multipliers = multipliers * block.edges.free[..., None]
            conductances = _TRACE * self.D * block.integrals(block.stiffness)
            known = known + block.edges.mismatch(self.D, nodes, multipliers, conductances)
        p = self.free + self.response @ multipliers
        flux = block.weak_gradient @ np.concatenate([p, multipliers], axis=1)
        mismatch = flux.mT @ flux
        if block.remainder is not None:
            differences = _differences(nodes)
            mismatch += differences.mT @ block.remainder @ differences
        divergence = self.W_inverse @ (self.b - self.C @ p)  # div σ, over the stiffness at D = 1
        inside, divergence = (
            np.array([block.polynomials.at_points(x) for x in a.T]) for a in (p, divergence)
        )
        oscillation = (sources - c * inside - block.stiffness * divergence) * self.inverse_rate
        return Equilibrated(self.D * mismatch.T + known, inside + oscillation, oscillation, unsolved)


def _differences(nodes: Floats) -> Floats:
    """As (cells, nodes, functions), without the level, whose rounding would pass for a gradient."""
    return (nodes - nodes[:, :1]).T


def _inverse(matrices: Floats) -> Floats:
    return 1 / matrices if matrices.shape[1] == 1 else np.linalg.inv(matrices)


def _gram(table: Floats, metric: Floats, weights: Floats) -> Floats:
    """Σ weight ψᵀ metric ψ' over each row's points, from a (components, rows, points, functions) table."""
    if table.shape[1] == len(weights) == metric.shape[3] == 1:
        reference = np.einsum("aqi,bqj->abij", table[:, 0] * weights.T, table[:, 0], optimize=True)
        return np.tensordot(metric[..., 0], reference, axes=([0, 1], [0, 1]))
    vectors = np.moveaxis(table, 0, 2)
    weighted = np.moveaxis(metric * weights, (0, 1), (2, 3)) @ vectors
    shape = (vectors.shape[1] * vectors.shape[2], vectors.shape[3])
    return vectors.reshape(len(vectors), *shape).mT @ weighted.reshape(len(weighted), *shape)
