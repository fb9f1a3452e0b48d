"""Lagrange elements on a mesh, as a discretisation."""

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.fem import forms
from ecodiffuse.discrete.fem.assembly import FormQuadrature, assemble
from ecodiffuse.discrete.fem.numbering import LagrangeDofMap
from ecodiffuse.discrete.fem.operators import Multiplication
from ecodiffuse.discrete.fem.quadrature import Consistent, Lumped
from ecodiffuse.discrete.fem.subdivision import Subdivision
from ecodiffuse.discrete.groups import Components, Groups
from ecodiffuse.discrete.operators import Diagonal, Stiffness
from ecodiffuse.discrete.protocols import Discretisation, Operator
from ecodiffuse.errors import InputError


class LagrangeSpace(Discretisation):
    """`quadrature` integrates growth. `subdivision` has the cells that jumps and pixels cut into parts."""

    degree: int

    def __init__(
        self, dofmap: LagrangeDofMap, quadrature: Lumped | Consistent, subdivision: Subdivision,
        cell_components: Groups,
    ) -> None:  # fmt: skip
        self.numbering = self.dofmap = dofmap
        self.quadrature, self.subdivision, self.cell_components = quadrature, subdivision, cell_components
        self.comm, self.degree, self.dimension = dofmap.comm, dofmap.element.degree, dofmap.domain.dimension
        self.unknowns, self.weights = int(self.comm.sum(dofmap.owned)), quadrature.weights

        labels, one_member = cell_components.labels, Groups(np.zeros(cell_components.count, dtype=int), 1)
        of_unknowns = labels[dofmap.homes[0][: dofmap.owned]]
        self.components = Components(of_unknowns, labels[quadrature.cells], one_member, self.comm)

        # The diagonal of the mass matrix, scaled to the whole measure (Hinton, Rock and Zienkiewicz).
        diagonal = self.multiplication(np.ones(len(self.weights))).diagonal
        of_all_nodes = (
            self.weights if isinstance(quadrature, Lumped) else quadrature.load(self.weights, power=2)
        )
        self.lumped_mass = diagonal * (self.comm.sum(self.weights.sum()) / self.comm.sum(of_all_nodes.sum()))

    @property
    def anisotropic(self) -> bool:
        return self.dofmap.domain.slender

    def at_points(self, v: Floats) -> Floats:
        return self.quadrature.at_points(self.dofmap.scatter_forward(v))

    def load(self, f: Floats) -> Floats:
        return self.dofmap.scatter_reverse(self.quadrature.load(f * self.weights))

    def multiplication(self, c: Floats) -> Operator:
        if isinstance(self.quadrature, Lumped):
            return Diagonal(self, self.quadrature.load(c * self.weights))
        return Multiplication(self, self.quadrature, c)

    def flux_quadrature(self, *, uniform: bool, extra: int = 0) -> FormQuadrature:
        """For dispersal, with `extra` more degrees of exactness. A uniform mobility cuts no cell."""
        domain = self.dofmap.domain
        of_gradients = 2 * (self.degree - domain.simplicial)
        exactness = of_gradients + (0 if uniform and domain.affine else 2) + extra
        return FormQuadrature(
            Subdivision(domain.cells) if uniform else self.subdivision, exactness, domain.shape
        )

    def dispersal(self, mobility: Floats | None, permeable: sparse.csr_array | None = None) -> Stiffness:
        """The mobility is given at the points of `flux_quadrature`."""
        uniform = mobility is None
        matrix = assemble(forms.dispersal, self.dofmap, self.flux_quadrature(uniform=uniform), mobility)
        if self.comm.any(~np.isfinite(matrix.data)):
            raise InputError("habitat: some cells have no extent. `ecodiffuse inspect` shows where.")
        return Stiffness(self, matrix, permeable, uniform=uniform)
