"""A model on a habitat, as the studies and the error estimate get it. The solvers get only its equation."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.reconstruction import Reconstruction
from ecodiffuse.discrete.view import View
from ecodiffuse.model.boundary import FLAGS, Boundary, BoundaryKind
from ecodiffuse.model.reaction import Reaction


class BoundaryPart(NamedTuple):
    """What one entry of the boundary came to select."""

    kind: BoundaryKind
    label: str
    measure: float
    """Its length or area, or its number of ends or patches."""


def boundary_parts(entries: Sequence[Boundary], measures: Floats) -> tuple[BoundaryPart, ...]:
    return tuple(BoundaryPart(e.kind, e.label, float(m)) for e, m in zip(entries, measures, strict=True))


def of_kind(entries: Sequence[Boundary], numbers: Ints, kind: BoundaryKind) -> Mask:
    """Where the entries with these numbers are of that kind. The number 0 stands for no entry."""
    return np.array([False, *(entry.kind == kind for entry in entries)])[numbers]


def by_entry(entries: Sequence[Boundary], numbers: Ints, values: Floats) -> Floats:
    """For each entry, the sum of this rank's values that have its number."""
    return np.bincount(numbers, values, len(entries) + 1)[1:].astype(float)


def kind_flags(entries: Sequence[Boundary], numbers: Ints) -> Ints:
    """The flags of the entries with these numbers, for the field `boundary`."""
    return np.array([0, *(FLAGS.get(entry.kind, 0) for entry in entries)])[numbers]


class DiscreteProblem(ABC):
    """The equation, with the ways to show and to store its states."""

    equation: Equation
    notes: Sequence[str] = ()
    """What the results should say about the habitat."""
    may_leak = False
    """Whether the cells may join two sides that a fence parts, so that mixing would go too far."""
    boundaries: tuple[BoundaryPart, ...] = ()
    """One for each entry."""

    @property
    @abstractmethod
    def view(self) -> View: ...

    @property
    @abstractmethod
    def view_reaction(self) -> Reaction:
        """The reaction at the points of the view."""

    @abstractmethod
    def at_view(self, state: Floats) -> Floats:
        """The state at the points of the view, as a new array."""

    def fields(self, state: Floats | None) -> Floats:
        """The density of each species in the view. No state means the equilibrium without dispersal."""
        reaction = self.view_reaction
        if state is None:
            return reaction.equilibrium()
        u = self.at_view(state)
        u[-1] *= reaction.preference
        return reaction.with_resource(u)

    @abstractmethod
    def transport_fields(self, D: float, state: Floats) -> dict[str, Floats]:
        """In the view of an open habitat: `boundary`, and the vectors `flux` and `velocity` as rows."""

    @abstractmethod
    def losses(self, D: float, state: Floats) -> Floats:
        """How many individuals leave in a unit of time, through each of the `boundaries`."""

    @abstractmethod
    def addresses(self) -> Floats:
        """Coordinates that identify each unknown in a checkpoint, whichever rank owns it."""

    @abstractmethod
    def fisher_information(self, v: Floats) -> float:
        """∫ mobility |∇v|²/v², or its sum over the links, from the gradient itself."""


class RefinableProblem(DiscreteProblem):
    """A problem on a mesh, which has a discretisation error."""

    degree: int

    @abstractmethod
    def reconstruction(self) -> Reconstruction:
        """What the error estimate needs. It raises TooLarge if that would not fit in memory."""

    @abstractmethod
    def raised(self) -> "RefinableProblem":
        """The problem with elements of one degree more."""

    @abstractmethod
    def refined(self, cells: Mask) -> "RefinableProblem":
        """The problem with these cells split."""

    @abstractmethod
    def interpolate(self, lower: "RefinableProblem", state: Floats) -> Floats:
        """The same state, from a problem of lower degree on the same cells."""

    @abstractmethod
    def by_cell(self, f: Floats) -> Floats:
        """∫ f over each cell, from f at the quadrature points."""

    @property
    @abstractmethod
    def divisible(self) -> Mask:
        """The cells that are wide enough to be split."""

    def unknowns_if_raised(self) -> float:
        """At most how many the raised problem would have."""
        space = self.equation.space
        return space.unknowns * (1 + 1 / self.degree) ** space.dimension

    @abstractmethod
    def unknowns_if_refined(self, cells: Mask) -> float:
        """About how many the refined problem would have."""
