"""The linear algebra that the solvers need. `petsc/` provides it on meshes, and `networks/` on networks."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.jacobian import Jacobian
from ecodiffuse.discrete.operators import Movement
from ecodiffuse.discrete.protocols import Discretisation, LinearMap
from ecodiffuse.solvers.conjugate_gradients import DeflatedSystem
from ecodiffuse.solvers.gmres import PreconditionedSystem

DIRECT_ACCURACY = 1e-13
"""The relative error to which a factorisation can solve for a steady state."""

type ReproductionNumber = Callable[[Floats, Mask], Floats]
"""R0(D, wanted) of each wanted component on its own, where each component has its own D."""


@dataclass(frozen=True)
class Preconditioner:
    """A way to invert the Jacobian of one species roughly."""

    name: str
    set_up: Callable[[Jacobian], LinearMap]
    reuse_range: float = 1.0
    """One set-up serves until the ratio of dispersal to growth has changed by this factor,"""
    max_iterations: int = 0
    """or until a solve takes this many iterations."""
    accuracy: float = DIRECT_ACCURACY
    """The relative error to which a steady state can reasonably be solved with it."""
    exact: bool = False
    """Whether it is a factorisation."""


class Algebra(Protocol):
    """For the Jacobians of one equation. It keeps what they share, such as their pattern."""

    space: Discretisation
    dispersal: Movement

    def factorise(self, jacobian: Jacobian) -> LinearMap:
        """The inverse, which maps states to states."""

    def preconditioners(self, *, local: bool) -> list[Preconditioner]:
        """The best first, or none if `factorise` is best. Local ones leave empty regions empty."""

    def conjugate_gradients(self, system: DeflatedSystem) -> Floats:
        """Iterate on the system until it is finished, and return the last iterate."""

    def gmres(self, system: PreconditionedSystem) -> Floats:
        """The same for a system that is not symmetric."""

    def of_species(self) -> "list[Algebra]":
        """One for each species on its own, for a field split. None if a factorisation of all is better."""
        return []

    def reproduction_number(self, gain: Floats, loss: Floats) -> ReproductionNumber:
        """The top eigenvalue of (D A + loss)⁻¹ gain, for rates that are given at the quadrature points."""

    def reproduction_noise(self, D: Floats, gain: Floats) -> Floats:
        """The relative error of R0 in each component, or NaN where a mesh adds an error of its own."""

    def null_vector(self) -> Floats:
        """At the quadrature points: the v with A v = 0 that peaks at 1 in each closed component."""

    def integrate(
        self, equation: Equation, D: Floats, state: Floats, times: Sequence[float], tolerance: float
    ) -> Iterator[tuple[float, Floats]]:
        """The time and the state after each step from times[0] on. A step ends at each of the times."""


class Factors(Protocol):
    """Of D A + B + c, with every pivot taken on the diagonal."""

    pinned: Mask
    """Where the pivot was not positive. If it is nowhere, the matrix is a nonsingular M-matrix."""
    rounding: Floats
    """The change of c that the rounding of the pivots amounts to."""

    def solve(self, b: Floats, prescribed: Floats | None = None) -> Floats:
        """The solution that takes the prescribed values where it is pinned, or else a Breakdown."""


@runtime_checkable
class Eliminating(Protocol):
    """An algebra that can solve with D A + B + c to high relative accuracy in every unknown."""

    def eliminate(self, D: Floats, c: Floats, *, pinning: bool = False) -> Factors:
        """With `pinning`, the caller means to prescribe values."""

    def elimination_error(self, D: Floats, c: Floats) -> Floats:
        """For each member: about how large the factors' `rounding` will be, against c."""
