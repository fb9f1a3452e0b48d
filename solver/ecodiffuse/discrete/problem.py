"""A model on a habitat, as the studies and the error estimate get it. The solvers get only its equation."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.discrete.calendar import Calendar
from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.discrete.equation import Equation, Motion
from ecodiffuse.discrete.movers import Mover
from ecodiffuse.discrete.places import PLACE, Places, places_of
from ecodiffuse.discrete.protocols import Discretisation, MovementDerivative
from ecodiffuse.discrete.reconstruction import Reconstruction
from ecodiffuse.discrete.view import View
from ecodiffuse.habitat.design import Design
from ecodiffuse.model.boundary import FLAGS, Boundary, BoundaryKind
from ecodiffuse.model.equation import Model
from ecodiffuse.model.growth import Values
from ecodiffuse.model.reaction import Reaction

_KEPT_TIMES = 3
"""The equations of so many times are kept, since the stages of a time step return to some."""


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

    def _assemble(
        self, space: Discretisation, given: Coefficients, values: Values, nodal_values: Callable[[], Values],
        *, continuous: bool = True, hostile_patches: Mask | None = None,
    ) -> None:  # fmt: skip
        """Make the equation. `values` are the coefficients at the quadrature points."""
        self.given, motions = given, self._motions(given, values)
        self.equation = self._first = Equation(
            space, motions, given.reaction(values), nodal_values, continuous, hostile_patches
        )
        _require_emigration_to_rise(self.equation)
        if given.driver == "t" and (given.changing or self._movement_changes):
            at = lru_cache(_KEPT_TIMES)(lambda t: self._driven(given.at(t), lambda _: t))
            self.equation = replace(self.equation, in_time=at)

    def _driven(self, given: Coefficients, driver: Callable[[Values], Floats | float]) -> Equation:
        """The equation at another time or with another design, whose values `driver` gives at any points."""
        first = self._first

        def changed(values: Values) -> Values:
            with first.space.comm.shared_errors():
                return self.given.values_at(driver(values), values)

        now = changed(first.reaction.values)
        return replace(
            first,
            motions=self._motions(given, now) if self._movement_changes else first.motions,
            reaction=first.reaction.on(now),
            nodal_values=lambda: changed(first.nodal_values()),
        )

    def _motions(self, given: Coefficients, values: Values) -> tuple[Motion, ...]:
        """Species that differ only in speed share their operators, unless B depends on that."""
        made: dict[object, Motion] = {}
        motions = []
        for mover in given.movers:
            kind = mover if mover.flow or given.model.boundaries else mover.mobility
            made[kind] = made.get(kind) or self._motion(given, mover, mover.seen(values))
            transport = made[kind].transport if mover.moves else None
            motion = replace(made[kind], transport=transport, speed=mover.speed, emigration=mover.emigration)
            if given.moves_with(given.followers):
                derivative = partial(self._movement_derivative, given, mover, mover.seen(values), motion)
                motion = replace(motion, derivative=cache(derivative))
            motions.append(motion)
        return tuple(motions)

    @abstractmethod
    def _motion(self, given: Coefficients, mover: Mover, values: Values) -> Motion:
        """A and B of one species, from the values at the quadrature points as it sees them."""

    @abstractmethod
    def _movement_derivative(
        self, given: Coefficients, mover: Mover, values: Values, motion: Motion
    ) -> MovementDerivative: ...

    @property
    def _movement_changes(self) -> bool:
        """Whether A or B does. A preference that depends on u or on t is no part of them."""
        given = self.given
        of_movers = {name for mover in given.movers for name in mover.names.values()}
        return any(
            name in of_movers or name.startswith("boundary.") for name in {given.driver, *given.changing}
        )

    @property
    def calendar(self) -> Calendar:
        """Of the coefficients that change in time."""
        formulas = {name: formula for name, formula in self.given.driven.items() if formula}
        names = {name for formula in formulas.values() for name in formula.names} - {"t", *formulas}
        reaction, comm = self.equation.reaction, self.equation.space.comm
        inside = {name: reaction.values[name] for name in sorted(names & reaction.values.keys())}
        # A K that follows the other coefficients brings no seasons of its own, so its first values serve.
        inside |= {"K": reaction.capacity} if "K" in names - inside.keys() else {}
        on_edge = self._on_edge(sorted(names - inside.keys()))
        return Calendar.sampled(formulas, inside, *({name: own} for name, own in on_edge.items()), comm=comm)

    def _on_edge(self, names: Sequence[str]) -> dict[str, Floats]:
        """Coefficients that have values only on the boundary, at some places there."""
        return {}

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
        for i in range(-len(u), 0):
            u[i] *= reaction.preference_of(i)
        return reaction.with_resource(u)

    def view_at(self, t: float) -> View:
        """With the capacity that the coefficients of that time would give."""
        if not self.given.changing:
            return self.view
        reaction = self.view_reaction
        with self.equation.space.comm.shared_errors():
            return replace(self.view, capacity=reaction.on(self.given.values_at(t, reaction.values)).capacity)

    @abstractmethod
    def transport_fields(self, D: float, state: Floats, t: float = 0.0) -> dict[str, Floats]:
        """In the view of an open habitat: `boundary`, and the last species' `flux` and `velocity` as rows."""

    @abstractmethod
    def losses(self, D: float, state: Floats, t: float = 0.0) -> Floats:
        """How many of the last species leave in a unit of time, through each of the `boundaries`."""

    def _last_species(self, D: float, state: Floats, t: float) -> tuple[Motion, float, Floats, Floats]:
        """Its motion and its own rate of dispersal, with what diffuses and what the flow carries."""
        equation = self.equation.at(t)
        motion = equation.motions[-1]
        return motion, motion.speed * D, equation.diffusing(-1, state), state[-1] * motion.moves

    @property
    @abstractmethod
    def places(self) -> Places: ...

    @abstractmethod
    def means(self, name: str) -> Floats:
        """Of a coefficient, over each of the places."""

    @abstractmethod
    def mean_around(self, values: Floats, weights: Floats) -> Floats:
        """For each place, a weighted mean of the values in it and in those that touch it."""

    @abstractmethod
    def _with_model(self, model: Model) -> "DiscreteProblem":
        """On the same places, with the same unknowns."""

    def with_designs(self, designs: Mapping[str, Floats], varied: str | None = None) -> "DiscreteProblem":
        """These coefficients get a value in each place. One that is `varied` can change by `equation_for`."""
        places = self.places
        numbers = {PLACE: np.arange(len(places.volumes), dtype=float)}
        given = {name: places.design(values) for name, values in {**designs, **numbers}.items()}
        return self._with_model(replace(self.given.model, varied=varied, bounds={}, designs=given))

    def equation_for(self, design: Floats) -> Equation:
        """With other values of the design that is varied. It keeps the quadrature, and costs little."""
        before = self.given.used[self.given.driver]
        assert isinstance(before, Design)
        given = self.given.with_design(before._with(design))
        return self._driven(given, lambda values: design[places_of(values)])

    @abstractmethod
    def addresses(self) -> Floats:
        """Coordinates that identify each unknown in a checkpoint, whichever rank owns it."""

    @abstractmethod
    def fisher_information(self, v: Floats) -> float:
        """∫ mobility |∇v|²/v², or its sum over the links, from the gradient itself."""


def _require_emigration_to_rise(equation: Equation) -> None:
    """Up to the start and the capacity. If fewer left a fuller place, a continuum would have no solution."""
    for emigration in filter(None, (motion.emigration for motion in equation.motions)):
        reaction = equation.nodal_reaction
        levels = [
            reaction.values.get(emigration.species),
            None if reaction.is_community else reaction.capacity,
        ]
        with equation.space.comm.shared_errors():
            for level in (own for own in levels if own is not None):
                emigration.check(level, reaction.values, must_rise=not equation.space.exact)


class RefinableProblem(DiscreteProblem):
    """A problem on a mesh, which has a discretisation error."""

    degree: int
    missed_resistance = 0.0
    """By what share, up to 1, a mobility that varies within cells resists more than their means do."""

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
    def halved(self) -> "RefinableProblem":
        """The problem with every cell split, and a finer quadrature. It remembers the parent of each cell."""

    @abstractmethod
    def interpolate(self, lower: "RefinableProblem", state: Floats) -> Floats:
        """The same state, from a lower degree on the same cells, or from the problem that was halved."""

    @abstractmethod
    def by_parent(self, f: Floats) -> Floats:
        """After `halved`: ∫ f over each of the former cells, from f at the quadrature points."""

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
