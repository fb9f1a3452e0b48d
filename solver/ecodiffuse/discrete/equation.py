"""The discrete equation, written once for meshes and networks, and used by every solver and the estimate.

    M v' = -D A v + f(v)

A is the dispersal operator. f is the load vector of the growth u F(u), and M multiplies by the preference.
A state v has one row for each species, and one column for each unknown.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import TINY, Floats, each
from ecodiffuse.discrete.jacobian import Jacobian, Term
from ecodiffuse.discrete.protocols import Discretisation, Operator
from ecodiffuse.model.growth import Values
from ecodiffuse.model.reaction import Reaction
from ecodiffuse.timing import stage


class Residual(NamedTuple):
    """f(v) - D A v, with what was found on the way to it."""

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
    dispersal: Operator
    """A."""
    reaction: Reaction
    """At the quadrature points."""
    speeds: Floats
    """The multiple of D at which each species moves."""
    nodal_values: Callable[[], Values]
    """The coefficients at the unknowns."""
    continuous: bool = True
    """Whether the coefficients are known not to jump."""

    def terms(self, D: Floats) -> tuple[Term, ...]:
        """The linear terms. The residual and every form of the Jacobian are built from this list."""
        return (Term(self.speeds[:, None] * D, self.dispersal),)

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
        """D A + c. With the c of a state's residual, it is minus the derivative of that residual."""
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
