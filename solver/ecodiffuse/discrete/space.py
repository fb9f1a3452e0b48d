"""All that a study may ask of a discrete habitat."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Mask
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.groups import Groups
from ecodiffuse.discrete.model import Model
from ecodiffuse.discrete.reconstruction import Inverse, Reconstruction
from ecodiffuse.discrete.view import View
from ecodiffuse.errors import SolveError
from ecodiffuse.model.growth import Values

if TYPE_CHECKING:
    from ecodiffuse.discrete.equations import Equations


class Breakdown(SolveError):
    """A linear system was singular or indefinite, or its solver gave up. Another start may do better."""


class Unfit(Breakdown):
    """A preconditioner could not be built, or did not converge in the iterations allowed to it."""


@dataclass(frozen=True)
class Method:
    """A way to invert D A + c roughly."""

    name: str
    prepare: Callable[[Floats, Floats], Inverse]
    reach: float = 1.0
    """It serves until the balance of dispersal and growth has changed by this factor,"""
    patience: int = 0
    """or until a solve takes this many iterations."""
    accuracy: float = 1e-13
    """What a steady state can reasonably be solved to."""


class Space(ABC):
    """The unknowns v = u/preference that this rank owns, and the samples at which growth is summed.

    Several independent problems, the members of a family, may lie side by side. D and every total then
    have one entry for each.
    """

    model: Model
    comm: Communicator
    weights: Floats
    """The measure that each sample stands for."""
    values: Values
    """The coefficients at the samples."""
    nodal: Values
    """The coefficients at the unknowns."""
    mass: Floats
    """The measure that each unknown stands for."""
    diagonal: Floats
    """Of the dispersal matrix A."""
    pieces: Groups
    """The connected piece of each unknown. On a directed network, pieces are strongly connected."""
    sample_pieces: Groups
    members: Groups
    """The member that each piece belongs to."""
    closed: Mask
    """Pieces that nothing leaves."""
    degree: int | None = None
    """Of the finite elements."""
    symmetric = True
    exact = False
    """There is no discretisation error."""
    continuous = True
    """The coefficients are known not to jump."""
    dimension: int = 0
    notes: Sequence[str] = ()

    @cached_property
    def unknowns(self) -> int:
        return int(self.comm.sum(len(self.mass)))

    def integral(self, values: Floats) -> Floats:
        """Of values at the samples, for each member."""
        return self.members.sum(self.sample_pieces.sum(values, self.weights))

    def at_unknowns(self, D: Any) -> Any:
        return self.pieces.spread(np.broadcast_to(self.members.spread(D), self.pieces.count))

    def sample(self, v: Floats) -> Floats:
        return v

    def load(self, values: Floats) -> Floats:
        """The integral of values at the samples against each unknown's shape function."""
        return values * self.weights

    def reaction_diagonal(self, c: Floats) -> Floats:
        """The diagonal of the matrix that multiplies by c."""
        return self.load(c)

    @abstractmethod
    def flux(self, v: Floats) -> Floats:
        """A v, the net outflow at D = 1, with as little rounding as the backend can manage."""

    def product(self, D: Floats, c: Floats) -> Callable[[Floats], Floats]:
        """Multiplication by D A + c, where c is given at the samples."""
        rates = self.at_unknowns(D)
        return lambda x: rates * self.flux(x) + self.load(c * self.sample(x))

    def stiffness_ratio(self, D: Floats, c: Floats) -> float:
        """By how much D A outweighs c on the diagonal, at most."""
        dispersal = self.at_unknowns(D) * self.diagonal
        ratios = dispersal / np.maximum(self.reaction_diagonal(c), 1e-20 * dispersal + TINY)
        return self.comm.max(ratios.max(initial=0))

    def inflow(self, v: Floats) -> Floats:
        """What each closed piece receives from other pieces at D = 1."""
        return np.zeros(self.pieces.count)

    def mixed_shape(self) -> Floats:
        """At the samples: the v that dispersal leaves alone in each closed piece."""
        return np.ones(len(self.weights))

    def downstream(self, values: Floats) -> Floats:
        """For each piece, the greatest value among the pieces that reach it."""
        return values

    @abstractmethod
    def factor(self, D: Floats, c: Floats) -> Inverse:
        """The inverse of D[i] A + c[i, j], for species i and j. It maps (species, unknowns) arrays."""

    @abstractmethod
    def methods(self, local: bool) -> list[Method]:
        """Preconditioners, the best first; none means `factor`. Local ones leave empty regions empty."""

    @abstractmethod
    def reproduction(self, gain: Floats, loss: Floats) -> Callable[[Floats, Mask], Floats]:
        """R0(D, wanted): the top eigenvalue of (D A + loss)⁻¹ gain on each piece alone, at its own D."""

    def reproduction_noise(self, D: Floats, gain: Floats) -> Floats:
        """The relative error of R0 in each piece, where that is all the error there is. Else NaN."""
        return np.nan * D

    @abstractmethod
    def integrate(
        self, equations: "Equations", D: Floats, state: Floats, times: Sequence[float], tolerance: float
    ) -> Iterator[tuple[float, Floats]]:
        """The time and state after each step from times[0] on. A step ends at each of the times."""

    @property
    @abstractmethod
    def view(self) -> View: ...

    @property
    def view_values(self) -> Values:
        """The coefficients at the points of the view."""
        return self.values

    @abstractmethod
    def picture(self, state: Floats | None) -> Floats:
        """Each species at the points of the view. No state means the equilibrium without dispersal."""

    @abstractmethod
    def fisher_information(self, v: Floats) -> float:
        """The integral of mobility |∇v|²/v², or its sum over links, from the gradient itself."""

    @abstractmethod
    def addresses(self) -> Floats:
        """Coordinates that identify each unknown, whichever rank owns it."""


class Refinable(Space):
    """A space with a discretisation error."""

    degree: int

    @abstractmethod
    def reconstruction(self) -> Reconstruction:
        """What the error estimate needs. It raises TooLarge if that would not fit in memory."""

    @abstractmethod
    def interpolate(self, lower: "Refinable", state: Floats) -> Floats:
        """The same state, from a space of lower degree on the same cells."""

    @abstractmethod
    def by_cell(self, values: Floats) -> Floats:
        """The integral over each cell, of values at the samples."""

    @abstractmethod
    def raised(self) -> "Refinable": ...

    @abstractmethod
    def refined(self, cells: Mask) -> "Refinable": ...

    @property
    @abstractmethod
    def divisible(self) -> Mask:
        """The cells that are wide enough to be split."""

    def unknowns_if_raised(self) -> float:
        """At most."""
        return self.unknowns * (1 + 1 / self.degree) ** self.dimension

    @abstractmethod
    def unknowns_after(self, cells: Mask) -> float:
        """About how many the refined space would have."""
