"""The discrete equation, written once for meshes and networks, and used by every solver and the estimate.

    M v' = -(D A + B) v + f(v)

A is the dispersal operator, with the losses that D scales. B holds the flow and the other losses, and is
absent from a closed habitat without a flow. Each species may have an A and a B of its own. f is the load
vector of the growth u F(u), and M multiplies by the preference. A state v has one row for each species, and
one column for each unknown. Where the preference depends on u or on t, v is u and A acts on u/preference.
"""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Mask, each
from ecodiffuse.discrete.jacobian import Jacobian, Term
from ecodiffuse.discrete.operators import Linearised, Movement
from ecodiffuse.discrete.protocols import Discretisation, MovementDerivative, Operator
from ecodiffuse.discrete.transport import StabilisedTransport, Transport
from ecodiffuse.model.emigration import Emigration
from ecodiffuse.model.growth import Values
from ecodiffuse.model.reaction import Reaction
from ecodiffuse.timing import stage

_LOG_STEP = 1e-4


class Residual(NamedTuple):
    """f(v) - (D A + B) v, with what was found on the way to it."""

    values: Floats
    sums: Floats
    """Of the values over each component. They are kept apart, since at a huge D rounding would swamp them."""
    reaction_jacobian: Floats
    """c = -∂(u F)/∂v at the quadrature points."""
    growth: Floats
    """u F(u) at the quadrature points."""


@dataclass(frozen=True, eq=False)
class Motion:
    """The linear terms of one species."""

    dispersal: Movement
    """A."""
    transport: Transport | None = None
    """B."""
    openings: object = None
    """What the kind of habitat keeps, to tell the losses through each entry of the boundary."""
    speed: float = 1.0
    """The multiple of D at which it disperses."""
    emigration: Emigration | None = None
    derivative: Callable[[], MovementDerivative] | None = None
    """None unless the movement follows a coefficient that is varied."""

    @property
    def flows(self) -> bool:
        return self.transport is not None and self.transport.flows

    @property
    def moves(self) -> bool:
        return bool(self.speed or self.flows)


@dataclass(frozen=True, eq=False)
class Equation:
    space: Discretisation
    motions: tuple[Motion, ...]
    """One for each species."""
    reaction: Reaction
    """At the quadrature points."""
    nodal_values: Callable[[], Values]
    """The coefficients at the unknowns."""
    continuous: bool = True
    """Whether the coefficients are known not to jump."""
    hostile_patches: Mask | None = None
    """On a network: the patches that kill all who enter. No link leads there, and they stay empty."""
    in_time: Callable[[float], "Equation"] | None = None
    """The equation at each time, if it changes."""

    @property
    def dispersal(self) -> Movement:
        """A of the last species."""
        return self.motions[-1].dispersal

    @property
    def transport(self) -> Transport | None:
        """B of the last species."""
        return self.motions[-1].transport

    @cached_property
    def speeds(self) -> Floats:
        return np.array([motion.speed for motion in self.motions])

    @property
    def is_open(self) -> bool:
        """Whether there is a flow, or individuals can leave the habitat."""
        return any(own.transport is not None or not own.dispersal.conserves for own in self.motions)

    @property
    def has_emigration(self) -> bool:
        """Whether some preference depends on the density or on time."""
        return any(motion.emigration for motion in self.motions)

    @property
    def losses(self) -> Floats:
        """The rate at which each unknown loses individuals at D = 1, without numerical diffusion."""
        return self.dispersal.losses + (self.transport.centred.losses if self.transport else 0)

    @cached_property
    def habitable(self) -> Mask:
        """The components, less the hostile patches of a network."""
        if self.hostile_patches is None:
            return np.ones(self.space.components.count, dtype=bool)
        return self.space.components.sum(self.hostile_patches.astype(float)) == 0

    @property
    def flows(self) -> bool:
        return any(motion.flows for motion in self.motions)

    @property
    def symmetric(self) -> bool:
        """Whether the linear terms are."""
        return all(own.dispersal.symmetric for own in self.motions) and not (
            self.flows or self.has_emigration
        )

    def terms(self, D: Floats, state: Floats | None = None) -> tuple[Term, ...]:
        """The linear terms. The residual and every form of the Jacobian are built from this list.

        With a state, they are those of the Jacobian there. That matters only if there is emigration.
        """
        factors: dict[Operator, Floats] = defaultdict(lambda: np.zeros((self.species, len(D))))
        for i, motion in enumerate(self.motions):
            factors[self._dispersal_near(i, state)][i] = motion.speed * D
        for i, motion in enumerate(self.motions):
            if motion.transport:
                factors[motion.transport.at(motion.speed * float(D[0]))][i] = 1
        return tuple(Term(own, operator) for operator, own in factors.items())

    def _dispersal_near(self, i: int, state: Floats | None) -> Movement:
        motion = self.motions[i]
        if motion.emigration is None or state is None:
            return motion.dispersal
        return Linearised(motion.dispersal, motion.emigration(state[i], self.nodal_reaction.values)[1])

    def diffusing(self, i: int, state: Floats) -> Floats:
        """u/preference of species i, on which A acts."""
        emigration = self.motions[i].emigration
        return state[i] if emigration is None else emigration(state[i], self.nodal_reaction.values)[0]

    def by_log_D(self, D: Floats, state: Floats) -> tuple[Floats, Floats]:
        """The derivative of the residual by log D, and its sums over the components."""
        components = self.space.components
        values, sums = np.empty_like(state), np.empty((len(state), components.count))
        for i, motion in enumerate(self.motions):
            rates, v = motion.speed * D, self.diffusing(i, state)
            values[i] = -components.per_unknown(rates) * motion.dispersal.apply(v)
            sums[i] = -components.members.expand(rates) * motion.dispersal.removal(v)
            if isinstance(motion.transport, StabilisedTransport):
                for step in (_LOG_STEP, -_LOG_STEP):  # a central difference of the numerical diffusion
                    B = motion.transport.at(float(rates[0] * np.exp(step)))
                    values[i] -= B.apply(state[i]) / (2 * step)
                    sums[i] -= B.removal(state[i]) / (2 * step)
        return values, sums

    @stage("residuals")
    def residual(self, D: Floats, state: Floats) -> Residual:
        components = self.space.components
        growth, reaction_jacobian = self.reaction.linearise(self.density(state))
        if self.hostile_patches is not None:  # a supply would stock them
            growth = growth * ~self.hostile_patches
        values = each(self.space.load, growth)
        sums = each(components.sum, values)
        for factors, operator in self.terms(D):
            for i, factor in enumerate(factors):
                if factor.any():
                    v = self.diffusing(i, state) if operator is self.motions[i].dispersal else state[i]
                    values[i] -= components.per_unknown(factor) * operator.apply(v)
                    sums[i] -= components.members.expand(factor) * operator.removal(v)
        return Residual(values, sums, reaction_jacobian, growth)

    def jacobian(self, D: Floats, reaction_jacobian: Floats, state: Floats | None = None) -> Jacobian:
        """D A + B + c. With a state and the c of its residual, it is minus that residual's derivative."""
        return Jacobian(self.space, self.terms(D, state), reaction_jacobian)

    def mass(self, state: Floats) -> Floats:
        """M v."""
        return each(self.space.load, self.density(state))

    def change(self, D: Floats, state: Floats) -> Floats:
        """M v': the residual, without the rounding that would make or lose individuals."""
        components = self.space.components
        values, sums, *_ = self.residual(D, state)
        for row, total in zip(values, sums, strict=True):
            size = abs(row)
            defect = (total - components.sum(row)) / (components.sum(size) + TINY)
            row += size * components.expand(defect * components.closed)
        return values

    def density(self, state: Floats) -> Floats:
        """u at the quadrature points."""
        v = each(self.space.at_points, state)
        return v * self.preference if self.reaction.has_preference else v

    def sizes(self, state: Floats) -> Floats:
        """The mean magnitude of each species."""
        space = self.space
        return space.comm.sum(abs(state) @ space.lumped_mass) / space.comm.sum(space.lumped_mass.sum())

    @property
    def species(self) -> int:
        return self.reaction.species

    @cached_property
    def preference(self) -> Floats:
        """u/v, in a shape that broadcasts to (species, quadrature points)."""
        if not self.reaction.has_preference:
            return np.ones((self.species, 1))
        return np.array([self.reaction.preference_of(i) for i in range(self.species)])

    @cached_property
    def nodal_reaction(self) -> Reaction:
        """The reaction at the unknowns."""
        return self.reaction.on(self.nodal_values())

    def with_reaction(self, reaction: Reaction) -> "Equation":
        """The equation with other growth, for as many of the last species as that has."""
        return replace(self, reaction=reaction, motions=self.motions[-reaction.species :])

    def of_species(self, i: int, state: Floats) -> "Equation":
        """The linear terms and the mass of one species near this state, at the speed 1."""
        motion = Motion(self._dispersal_near(i, state), self.motions[i].transport)
        alone = replace(self.reaction, preferences=(self.reaction.preferences[i],))
        return replace(self, motions=(motion,), reaction=alone)

    def at(self, t: float) -> "Equation":
        """The equation at the time t."""
        return self if self.in_time is None else self.in_time(t)
