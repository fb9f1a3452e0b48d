"""The operator of a flow on a mesh, with the numerical diffusion that keeps it from oscillating.

At degree 1 the flow runs along the links between nodes, and is fitted exponentially (the edge-averaged
scheme of Xu and Zikatanov 1999). Above degree 1 it is Galerkin's, and a cell gains diffusion only where
the Péclet number of its nodes' spacing would exceed 1.
"""

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.fem import forms
from ecodiffuse.discrete.fem.assembly import FormQuadrature, assemble
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.domain import Domain
from ecodiffuse.discrete.fem.points import CellPoints
from ecodiffuse.discrete.fem.space import LagrangeSpace
from ecodiffuse.discrete.groups import sum_over_ranks
from ecodiffuse.discrete.operators import Movement, Stiffness
from ecodiffuse.discrete.transport import ScharfetterGummel, StabilisedTransport, Transport, fitted_diffusion

_ROUNDING = 1e-13
"""Of the flows at its ends. A link with less is across a right angle or across the flow, and has none."""


def in_reference_cell(domain: Domain, batch: CellPoints, w: Floats) -> Floats:
    """The rates of change of the reference coordinates under the velocity w, as (axes, points)."""
    gradients = domain.inverse_jacobians(batch)[0]
    return (gradients * w.reshape(len(w), *batch.shape)).sum(axis=1).reshape(domain.dimension, -1)


def upwind_diffusion(domain: Domain, w: Floats, reference: Floats) -> Floats:
    """|w| h/2, where h is the length of the cell along the flow. `reference` is w in the reference cell."""
    crossings = abs(reference).max(axis=0)  # in a unit of time
    if domain.simplicial:
        crossings = (abs(reference).sum(axis=0) + abs(reference.sum(axis=0))) / 2
    return (w**2).sum(axis=0) * (crossings > 0) / (2 * crossings + TINY)


def numerical_diffusion(degree: int, upwind: Floats, diffusion: Floats | float) -> Floats:
    """What the scheme adds to the diffusion D mobility. At degree 1 it is exact only on a line."""
    if degree == 1:
        return fitted_diffusion(2 * upwind, diffusion + 0 * upwind)
    return np.maximum(2 * upwind / degree - diffusion, 0)


def flow_quadrature(space: LagrangeSpace) -> FormQuadrature:
    return space.flux_quadrature(uniform=False, extra=int(space.degree > 1))


def flow_transport(
    space: LagrangeSpace, coefficients: MeshCoefficients, A: Stiffness, leaks: sparse.csr_array
) -> Transport | None:
    """B, from the matrix of its outflow and leaks. None if the velocity is 0 everywhere."""
    domain, quadrature = coefficients.domain, flow_quadrature(space)
    flows, upwind, mobility = [], [], []
    with space.comm.shared_errors():
        for chunk in (chunk for rule in quadrature.rules for chunk in rule.chunks()):
            values = coefficients.evaluate(chunk)[0]
            flows.append(w := coefficients.velocity(chunk, values) * values["preference"])
            if space.degree > 1:
                upwind.append(upwind_diffusion(domain, w, in_reference_cell(domain, chunk, w)))
                mobility.append(np.broadcast_to(values.get("mobility", 1.0), chunk.size))
    w = np.concatenate(flows, axis=1)
    axes = [axis for axis in range(len(w)) if space.comm.any(w[axis])]
    if not axes:
        return None
    if space.degree == 1:
        return _along_links(space, quadrature, {axis: w[axis] for axis in axes}, A, leaks.diagonal())
    matrix = sum((assemble(forms.flow(axis), space.dofmap, quadrature, w[axis]) for axis in axes), leaks)
    centred = Movement(space, matrix, leaks.sum(axis=0), symmetric=False)
    return _Galerkin(
        space, centred, leaks.sum(axis=0), quadrature, np.concatenate(upwind), np.concatenate(mobility)
    )


class _Galerkin(StabilisedTransport):
    def __init__(
        self, space: LagrangeSpace, centred: Movement, exits: Floats, quadrature: FormQuadrature,
        upwind: Floats, mobility: Floats,
    ) -> None:  # fmt: skip
        super().__init__(centred)
        self.space, self.exits, self.quadrature = space, exits, quadrature
        self.upwind, self.mobility = upwind, mobility

    def _stabilised(self, D: float) -> Movement:
        space = self.space
        if not space.comm.any(added := numerical_diffusion(space.degree, self.upwind, D * self.mobility)):
            return self.centred
        matrix = self.centred.matrix() + assemble(forms.dispersal, space.dofmap, self.quadrature, added)
        return Movement(space, matrix, self.exits, symmetric=False)


def _along_links(
    space: LagrangeSpace, quadrature: FormQuadrature, w: dict[int, Floats], A: Stiffness, leaks: Floats
) -> ScharfetterGummel:
    """The link from i to j gets the flow q = -∫ w·(x[j] - x[i]) ∇φ[i]·∇φ[j].

    Since Σ x[j] ∇φ[j] is the identity, the flows out of a node add up to Galerkin's -∫ w·∇φ[i].
    """
    dofmap, size = space.dofmap, space.dofmap.local
    x, q = dofmap.domain.geometry(dofmap.nodes())[..., 0], sparse.csr_array((size, size))
    for axis, component in w.items():
        upper = sparse.triu(assemble(forms.dispersal, dofmap, quadrature, component), 1, format="coo")
        upper.data *= x[axis, upper.row] - x[axis, upper.col]
        q += upper.tocsr()
    conductances = -sparse.triu(A.matrix(), 1, format="csr")
    both = (q + 1j * conductances).tocoo()  # on the union of their patterns
    ends, flows = np.array(both.coords), both.data.real.copy()
    whole = np.array([flows, both.data.imag, np.ones(len(flows))])
    if space.comm.size > 1:
        names = dofmap.node_names()[ends]
        held = dofmap.summed(np.ones(size))  # by so many ranks, or 0 where it is hostile
        shared, turned = np.flatnonzero((held[ends] != 1).all(axis=0)), np.where(names[0] < names[1], 1, -1)
        whole[0] *= turned
        whole[:, shared] = sum_over_ranks(space.comm, np.sort(names[:, shared], axis=0), whole[:, shared])
        whole[0] *= turned
    at_nodes = np.bincount(ends.ravel(), np.tile(abs(whole[0]), 2), size)
    kept = np.maximum(abs(flows), abs(whole[0])) > _ROUNDING * at_nodes[ends].min(axis=0)
    return ScharfetterGummel(space, ends[:, kept], flows[kept], leaks, whole[:, kept])
