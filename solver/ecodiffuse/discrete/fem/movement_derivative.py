"""The derivative of the operators of a mesh by a coefficient. A prime marks a derivative by it.

From the weak form in `forms.py`, with the mobility m and the flow w = preference velocity,

    z·(D A' φ + B' v) = ∫ D m' ∇z·∇φ - (w'·∇z) v + s' ∇z·∇v dx + ∮ (leak' + D permeability') z v ds,

where s is the numerical diffusion. At degree 1 the flow is taken along the links instead, as in `flow.py`.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from itertools import combinations

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Ints
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.display import Display
from ecodiffuse.discrete.fem.edges import EdgeQuadrature
from ecodiffuse.discrete.fem.flow import (
    flow_quadrature,
    in_reference_cell,
    numerical_diffusion,
    upwind_diffusion,
)
from ecodiffuse.discrete.fem.points import CellPoints, Nodal
from ecodiffuse.discrete.fem.space import LagrangeSpace
from ecodiffuse.discrete.protocols import MovementDerivative, Operator, Pairing
from ecodiffuse.discrete.transport import ScharfetterGummel, Transport
from ecodiffuse.model.derivatives import derivative_of

_STEP = 1e-6
"""Relative to the flow: of the central difference of the upwind diffusion."""


class _Points:
    """A chunk of points, with all that does not depend on the state. Arrays end in (cells, points)."""

    def __init__(self, batch: CellPoints, coefficients: MeshCoefficients, degree: int) -> None:
        domain, values = coefficients.domain, coefficients.evaluate(batch)[0]
        self.batch, self.domain = batch, domain
        self.weights = domain.measures(batch)
        self.inverse_jacobians = domain.inverse_jacobians(batch)[0]
        self.level = CellPoints(batch.cells, batch.points[:1, :1]) if degree == 1 and domain.affine else batch
        """Enough points for a gradient."""
        self.mobility, self.by_mobility = (
            values[name].reshape(batch.shape) if name in values else np.array(default)
            for name, default in (("mobility", 1.0), (derivative_of("mobility"), 0.0))
        )
        if coefficients.mover and coefficients.mover.flow:
            shape = domain.axes, *batch.shape
            self.flow = (coefficients.velocity(batch, values) * values["preference"]).reshape(shape)
            self.by_flow = coefficients.flow_derivative(batch, values).reshape(shape)

    def gradient(self, function: Nodal) -> Floats:
        return np.einsum("akcq,acq->kcq", self.inverse_jacobians, function.gradient(self.level)[:, 0])

    @cached_property
    def upwind(self) -> tuple[Floats, Floats]:
        """The upwind diffusion and its derivative."""

        def of(w: Floats) -> Floats:
            w = w.reshape(len(w), -1)
            reference = in_reference_cell(self.domain, self.batch, w)
            return upwind_diffusion(self.domain, w, reference).reshape(self.batch.shape)

        sizes, changes = (np.linalg.norm(w, axis=0) for w in (self.flow, self.by_flow))
        step = np.where(sizes * changes > 0, _STEP * sizes / (changes + TINY), 1.0)
        above, below = (of(self.flow + h * self.by_flow) for h in (step, -step))
        return of(self.flow), (above - below) / (2 * step)


type _Density = Callable[[_Points], Floats]


class MeshMovementDerivative(MovementDerivative):
    """`coefficients` are as one species sees them, and `transport` and `edges` are its own."""

    def __init__(
        self, space: LagrangeSpace, coefficients: MeshCoefficients, transport: Transport | None,
        edges: EdgeQuadrature | None, display: Callable[[], Display],
    ) -> None:  # fmt: skip
        assert coefficients.mover
        self.space, self.dofmap, self.coefficients = space, space.dofmap, coefficients
        self.transport, self.edges, self._display = transport, edges, display
        roles = {
            role for role, name in coefficients.mover.names.items() if name in coefficients.given.followers
        }
        self.diffuses, self.flows = "mobility" in roles, bool(roles and coefficients.mover.flow)

    def by_place(self, pairing: Pairing) -> Floats:
        amounts = self._concentrated(pairing)
        for density, chunks in zip(self._densities(pairing), self._quadratures, strict=True):
            for points in chunks:
                by_row = (density(points) * points.weights).sum(axis=1)
                amounts += np.bincount(points.batch.cells, by_row, len(amounts))
        return amounts

    def whole(self, pairing: Pairing) -> float:
        """Without a flow, A' is assembled once and serves every row of a sweep."""
        if self.flows or not self.diffuses:
            return super().whole(pairing)
        diffused = pairing.rate * pairing.dual @ self._stiffness.apply(pairing.diffusing)
        return float(diffused + self._concentrated(pairing).sum())

    @cached_property
    def _stiffness(self) -> Operator:
        chunks = (
            chunk for rule in self.space.flux_quadrature(uniform=False).rules for chunk in rule.chunks()
        )
        with self.space.comm.shared_errors():
            changes = [self.coefficients.evaluate(chunk)[0][derivative_of("mobility")] for chunk in chunks]
        return self.space.dispersal(np.concatenate(changes))

    def in_view(self, pairing: Pairing) -> Floats:
        """What the edge contributes is spread over the cells beside it."""
        display = self._display()
        by_node = (self._concentrated(pairing) / self.dofmap.domain.volumes)[:, None] + np.zeros(
            display.nodes.shape
        )
        for density in self._densities(pairing):
            for points in self._at_view:
                by_node[points.batch.cells] += density(points)
        return display.mean_at_points(by_node)

    def _prepared(self, batches: Iterable[CellPoints]) -> list[_Points]:
        chunks = (chunk for batch in batches for chunk in batch.chunks() if chunk.size)
        with self.space.comm.shared_errors():
            return [_Points(chunk, self.coefficients, self.space.degree) for chunk in chunks]

    @cached_property
    def _quadratures(self) -> list[list[_Points]]:
        """The rules with which A and B were assembled."""
        rules = [self.space.flux_quadrature(uniform=False)] * self.diffuses
        return [self._prepared(own.rules) for own in rules + [flow_quadrature(self.space)] * self.flows]

    @cached_property
    def _at_view(self) -> list[_Points]:
        return self._prepared([self._display().nodes])

    def _densities(self, pairing: Pairing) -> list[_Density]:
        """One for each of the quadratures."""
        dofmap, rate = self.dofmap, pairing.rate
        z, phi, v = (
            Nodal(dofmap.scatter_forward(own)[None], dofmap.dofs, dofmap.element)
            for own in (pairing.dual, pairing.diffusing, pairing.state)
        )

        def dispersal(at: _Points) -> Floats:
            return rate * at.by_mobility * (at.gradient(z) * at.gradient(phi)).sum(axis=0)

        def galerkin(at: _Points) -> Floats:
            slopes, degree, (upwind, by_upwind) = at.gradient(z), self.space.degree, at.upwind
            is_added = numerical_diffusion(degree, upwind, rate * at.mobility) > 0
            by_added = is_added * (2 * by_upwind / degree - rate * at.by_mobility)
            carried = (at.by_flow * slopes).sum(axis=0) * v(at.batch)[0]
            return by_added * (slopes * at.gradient(v)).sum(axis=0) - carried

        densities: list[_Density] = [dispersal] * self.diffuses
        if self.flows:
            densities.append(galerkin if self.space.degree > 1 else self._along_links(rate, z, v))
        return densities

    def _along_links(self, rate: float, z: Nodal, v: Nodal) -> _Density:
        """The link from i to j has the conductance -∫ m ∇φi·∇φj, and the flow -∫ w·(xj - xi) ∇φi·∇φj."""
        dofmap, transport = self.dofmap, self.transport
        slopes = (
            transport.diffusion_slopes(rate) if isinstance(transport, ScharfetterGummel) else np.zeros((2, 0))
        )
        by_flow, by_conductance = (np.append(own, 0.0) for own in slopes)

        def density(at: _Points) -> Floats:
            cells, total = at.batch.cells, np.zeros(at.batch.shape)
            dofs, corners = dofmap.dofs[cells], dofmap.domain.corners
            x = dofmap.domain.geometry(CellPoints(cells, corners[None]))
            table = at.level.tabulate(dofmap.element, gradient=True)
            gradients = np.einsum("akcq,acqi->ikcq", at.inverse_jacobians, table)
            for pair, (i, j) in enumerate(combinations(range(len(corners)), 2)):
                a, b, links = dofs[:, i], dofs[:, j], self._links[pair, cells]
                fall, drop = z.values[0, a] - z.values[0, b], v.values[0, a] - v.values[0, b]
                carried = (v.values[0, a] + v.values[0, b]) / 2 + drop * by_flow[links] * np.sign(b - a)
                of_flow = np.einsum("kcq,kc->cq", at.by_flow, (x[..., j] - x[..., i]) * fall * carried)
                of_mobility = at.by_mobility * (fall * drop * by_conductance[links])[:, None]
                total -= (gradients[i] * gradients[j]).sum(axis=0) * (of_flow + of_mobility)
            return total

        return density

    @cached_property
    def _links(self) -> Ints:
        """As (pairs of corners, cells): the number of the transport's link, or -1 if it has none there."""
        dofs = self.dofmap.dofs
        ends = np.sort(dofs.T[np.array(list(combinations(range(dofs.shape[1]), 2))).T], axis=0)
        if not isinstance(self.transport, ScharfetterGummel):
            return np.full(ends.shape[1:], -1)
        return self.transport.link_numbers(*ends)

    def _concentrated(self, pairing: Pairing) -> Floats:
        """For each cell: what lies on its facets, and an even share of what lies at its unknowns."""
        dofmap, edges = self.dofmap, self.edges
        amounts = np.zeros(len(dofmap.dofs))
        if edges:
            products = edges.products(*(dofmap.scatter_forward(own) for own in (pairing.dual, pairing.state)))
            rates = edges.leak_derivative + pairing.rate * edges.permeability_derivative
            amounts += np.bincount(edges.cells, (rates * products).sum(axis=1), len(amounts))
        if pairing.at_unknowns is not None:
            sharing = dofmap.scatter_reverse(dofmap.add_up(np.ones(dofmap.dofs.shape)))
            amounts += dofmap.scatter_forward(pairing.at_unknowns / sharing)[dofmap.dofs].sum(axis=1)
        return amounts
