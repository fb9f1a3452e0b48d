"""What the solvers know of a habitat. Meshes and networks offer the same protocols.

A vector has an entry for each unknown that this rank owns. A *local* vector goes on with the ghosts, which
other ranks own and this rank's cells touch. A node on a hostile edge is no unknown, but counts as a ghost
that no rank owns and whose value is always 0. Every method is collective unless it is about local things.
"""

from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.groups import Components

type LinearMap = Callable[[Floats], Floats]
type ModelKind = Literal["continuum", "lattice", "patches"]
"""Whether the population spreads through space, hops between pixels, or moves along links."""


class Numbering(Protocol):
    """How the unknowns are shared among the ranks."""

    comm: Communicator
    owned: int
    local: int
    """The owned unknowns and the ghosts."""
    first: int
    """The global number of the first owned unknown."""

    hostile: Ints = np.zeros(0, dtype=int)
    """The local nodes that lie on a hostile edge."""

    def global_numbers(self) -> Ints:
        """Of each local unknown, or -1 on a hostile edge."""

    def scatter_forward(self, owned: Floats) -> Floats:
        """The local vector, whose ghosts have their owners' values."""

    def scatter_reverse(self, local: Floats) -> Floats:
        """The owned entries, with what other ranks hold for them added in. `local` is used up."""


class Operator(Protocol):
    """The linear map that one term of the equation makes of the unknowns."""

    numbering: Numbering
    components: Components
    symmetric: bool
    conserves: bool = False
    """Whether it is known to take no individual out of the habitat."""

    @property
    def diagonal(self) -> Floats: ...

    def matrix(self) -> sparse.csr_array:
        """This rank's share, on the local unknowns. The shares of all ranks add up to the operator."""

    def transpose(self) -> "Operator": ...

    def apply_local(self, local: Floats) -> Floats:
        """The share times a local vector, as a new array. A sum of terms then needs only one exchange."""

    def apply(self, v: Floats) -> Floats:
        """The operator times v, with as little rounding as it can manage."""
        return self.numbering.scatter_reverse(self.apply_local(self.numbering.scatter_forward(v)))

    def removal(self, v: Floats) -> Floats:
        """The sum of `apply(v)` over each component: what the term takes from it, less what it brings.

        A term that conserves individuals gives exactly zero, however large its entries are.
        """
        return self.components.sum(self.apply(v))


class Pairing(NamedTuple):
    """What the number z·(D A φ + B v) of one species is made of. φ is u/preference."""

    rate: float
    dual: Floats
    diffusing: Floats
    state: Floats
    at_unknowns: Floats | None = None
    """A part of that number's derivative which is already known."""


class MovementDerivative(Protocol):
    """The derivative of that number by the coefficient that is varied, with the vectors held fixed."""

    def by_place(self, pairing: Pairing) -> Floats:
        """For a change in each cell, pixel or patch."""

    def whole(self, pairing: Pairing) -> float:
        """This rank's share, for the same change everywhere."""
        return float(self.by_place(pairing).sum())

    def in_view(self, pairing: Pairing) -> Floats:
        """Its density."""


class Discretisation(Protocol):
    """Functions on a habitat, with a quadrature to integrate them. It holds no coefficient.

    On a network or a lattice each patch is one unknown and one quadrature point.
    """

    comm: Communicator
    numbering: Numbering
    components: Components
    unknowns: int
    """On all ranks together."""
    weights: Floats
    """The measure that each quadrature point stands for."""
    lumped_mass: Floats
    """The measure that each unknown stands for."""
    degree: int | None
    """Of the finite elements, or None where there are none."""
    dimension: int

    @property
    def model(self) -> ModelKind:
        return "continuum" if self.degree else "lattice" if self.dimension else "patches"

    @property
    def exact(self) -> bool:
        """Whether there is no discretisation error."""
        return self.model != "continuum"

    @property
    def anisotropic(self) -> bool:
        """Whether many cells are slender, which multigrid must allow for."""

    def at_points(self, v: Floats) -> Floats:
        """The values of the function v at the quadrature points."""

    def load(self, f: Floats) -> Floats:
        """∫ f φ for each shape function φ, from f at the quadrature points."""

    def integral(self, f: Floats) -> Floats:
        """∫ f for each member of the family, from f at the quadrature points."""
        return self.components.members.sum(self.components.of_points.sum(f, self.weights))

    def multiplication(self, c: Floats) -> Operator:
        """The operator of the term c v, from c at the quadrature points."""

    def dispersal(self, mobility: Floats | None) -> Operator:
        """The operator A of the term -div(mobility grad v). None stands for a mobility of 1."""
