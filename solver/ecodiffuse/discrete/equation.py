"""The discrete equation, written once for meshes and networks, and used by every solver and the estimate.

    M v' = -(D A + B) v + f(v)

A is the dispersal operator, with the losses that D scales. B holds the flow and the other losses, and is
absent from a closed habitat without a flow. f is the load vector of the growth u F(u), and M multiplies by
the preference. A state v has one row for each species, and one column for each unknown.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Mask, each
from ecodiffuse.discrete.jacobian import Jacobian, Term
from ecodiffuse.discrete.operators import Movement
from ecodiffuse.discrete.protocols import Discretisation
from ecodiffuse.discrete.transport import StabilisedTransport, Transport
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
class Equation:
    space: Discretisation
    dispersal: Movement
    """A."""
    reaction: Reaction
    """At the quadrature points."""
    speeds: Floats
    """The multiple of D at which each species moves."""
    nodal_values: Callable[[], Values]
    """The coefficients at the unknowns."""
    continuous: bool = True
    """Whether the coefficients are known not to jump."""
    transport: Transport | None = None
    """B."""
    hostile_patches: Mask | None = None
    """On a network: the patches that kill all who enter. No link leads there, and they stay empty."""

    @property
    def is_open(self) -> bool:
        """Whether there is a flow, or individuals can leave the habitat."""
        return self.transport is not None or not self.dispersal.conserves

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
        return self.transport is not None and self.transport.flows

    @property
    def symmetric(self) -> bool:
        """Whether the linear terms are."""
        return self.dispersal.symmetric and not self.flows

    def terms(self, D: Floats) -> tuple[Term, ...]:
        """The linear terms. The residual and every form of the Jacobian are built from this list."""
        dispersal = Term(self.speeds[:, None] * D, self.dispersal)
        if self.transport is None:
            return (dispersal,)
        return dispersal, Term(np.ones_like(dispersal.factors), self.transport.at(float(D[0])))

    def by_log_D(self, D: Floats, state: Floats) -> tuple[Floats, Floats]:
        """The derivative of the residual by log D, and its sums over the components."""
        components, A, speeds = self.space.components, self.dispersal, self.speeds[:, None]
        values = -speeds * components.per_unknown(D) * each(A.apply, state)
        sums = -speeds * components.members.expand(D) * each(A.removal, state)
        if isinstance(self.transport, StabilisedTransport):  # a central difference of the numerical diffusion
            for step in (_LOG_STEP, -_LOG_STEP):
                B = self.transport.at(float(D[0] * np.exp(step)))
                values -= each(B.apply, state) / (2 * step)
                sums -= each(B.removal, state) / (2 * step)
        return values, sums

    @stage("residuals")
    def residual(self, D: Floats, state: Floats) -> Residual:
        components = self.space.components
        growth, reaction_jacobian = self.reaction.linearise(self.density(state))
        values = each(self.space.load, growth)
        sums = each(components.sum, values)
        for factors, operator in self.terms(D):
            for i, factor in enumerate(factors):
                if factor.any():
                    values[i] -= components.per_unknown(factor) * operator.apply(state[i])
                    sums[i] -= components.members.expand(factor) * operator.removal(state[i])
        return Residual(values, sums, reaction_jacobian, growth)

    def jacobian(self, D: Floats, reaction_jacobian: Floats) -> Jacobian:
        """D A + B + c. With the c of a state's residual, it is minus the derivative of that residual."""
        return Jacobian(self.space, self.terms(D), reaction_jacobian)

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
        preference = np.ones((self.species, len(self.space.weights)))
        preference[-1] = self.reaction.preference
        return preference

    @cached_property
    def nodal_reaction(self) -> Reaction:
        """The reaction at the unknowns."""
        return self.reaction.on(self.nodal_values())

    def with_reaction(self, reaction: Reaction) -> "Equation":
        """The equation with other growth, for as many of the last species as that has."""
        return replace(self, reaction=reaction, speeds=self.speeds[-reaction.species :])

    def at(self, t: float) -> "Equation":
        """The equation at the time t."""
        reaction = self.reaction.at(t)
        return self if reaction is self.reaction else self.with_reaction(reaction)
