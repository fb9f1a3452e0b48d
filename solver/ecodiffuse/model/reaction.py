"""The growth term u F(u) of the equation, at any set of places."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.model.growth import Batch, Law, MacArthur, Values
from ecodiffuse.model.growth.consumers import Grazing

_DIFFERENCE_STEP = 6e-6
"""The cube root of a double's precision, at which a central difference is most accurate."""


@dataclass(frozen=True, eq=False)
class Reaction:
    """A growth law with the values of its coefficients. It is all that the solvers know of growth.

    A density `u` has one row for each species, and one column for each place.
    """

    law: Law
    values: Values
    species: int
    """How many are solved for. If the law has more, this is the last one's growth on its own."""
    has_preference: bool = False
    values_at: Callable[[float], Values] | None = None
    """The coefficients at each time, if they change."""

    def on(self, values: Values) -> "Reaction":
        """The same law at other places."""
        return replace(self, values=values, values_at=None)

    def at(self, t: float) -> "Reaction":
        """The reaction at the time t."""
        return self if self.values_at is None else replace(self, values=self.values_at(t))

    def rates(self, u: Floats) -> Floats:
        """The growth u F(u) of each species."""
        return self.linearise(u)[0]

    def linearise(self, u: Floats) -> tuple[Floats, Floats]:
        """The growth f = u F(u), and the reaction Jacobian c[i, j] = -∂f[i]/∂v[j], where v = u/preference.

        The sign makes c positive at a stable state. Elements of higher degree may undershoot zero, so f is
        continued to u < 0 in a way that drives u back up.
        """
        law, values, undershoots = self.law, self.values, u.min(initial=0) < 0
        if self.species == 1:
            size = abs(u[0]) if undershoots else u[0]
            per_head, slopes = law.rate(size, values)[None], law.slope(size, values)[None, None]
        else:
            per_head, slopes = law.rates(u, values), law.slopes(u, values)
        jacobian = -u[:, None] * slopes
        if undershoots and self.species == 1:  # as firmly as crowding would restore an overshoot
            scarce = law.rate(0 * u[0], values)
            per_head = np.where(u < 0, -abs(scarce) - abs(scarce - per_head), per_head)
            jacobian = np.where(u < 0, abs(jacobian), jacobian)
        elif undershoots:
            sign = np.where((u < 0) & (per_head > 0), -1, 1)
            per_head, jacobian = per_head * sign, jacobian * sign[:, None]
        for i in range(self.species):
            jacobian[i, i] -= per_head[i]
        if self.has_preference:
            jacobian[:, -1] *= self.preference
        return u * per_head, jacobian

    def derivative(self, u: Floats, coefficient: str) -> Floats:
        """∂f/∂p for the coefficient p at each place, by a central difference."""
        p = self.values[coefficient]
        step = _DIFFERENCE_STEP * np.where(p == 0, abs(p).max(initial=0) or 1.0, abs(p))
        above, below = (self.on({**self.values, coefficient: p + h}).rates(u) for h in (step, -step))
        return (above - below) / (2 * step)

    def per_head(self, u: Floats) -> Floats:
        """F, given the one row of the last species on its own."""
        return self.law.rate(u, self.values)

    def per_head_slope(self, u: Floats) -> Floats:
        """dF/du, likewise."""
        return self.law.slope(u, self.values)

    def per_head_of_each(self, u: Floats) -> Floats:
        """F of every species of the law."""
        return self.law.rates(u, self.values)

    @property
    def preference(self) -> Floats:
        return self.values["preference"]

    @cached_property
    def capacity(self) -> Floats:
        """max(K, 0), where K is the greatest stable root of F."""
        return np.maximum(self.law.capacity(self.values), 0)

    @property
    def rises(self) -> bool:
        """Whether F rises with u anywhere. If not, there is at most one positive steady state."""
        return self.law.rises(self.values)

    @property
    def names(self) -> tuple[str, ...]:
        """Of every species of the law."""
        return self.law.species

    def equilibrium(self) -> Floats:
        """The density of every species of the law that each place reaches without dispersal."""
        return self.law.equilibrium(self.values)

    def default_start(self) -> Floats:
        """The initial density of every species of the law, where the user gives none."""
        return self.law.start(self.values)

    @property
    def is_batch(self) -> bool:
        """Whether the resource is used up for good, so that the start decides where the dynamics end."""
        return isinstance(self.law, Batch)

    @property
    def has_renewable_resource(self) -> bool:
        return isinstance(self.law, MacArthur)

    def reduced(self) -> "Reaction":
        """The logistic model that stands in for a consumer and its resource."""
        return replace(self, species=1)

    def with_resource_at_rest(self) -> "Reaction":
        """The consumer alone, on a renewable resource that has settled where it is."""
        return replace(self, law=Grazing(**self.law.coefficients()), species=1)

    def with_resource(self, u: Floats) -> Floats:
        """The density of every species of the law. A resource that u leaves out is at rest."""
        if isinstance(self.law, MacArthur) and len(u) == 1:
            return np.array([self.law.resource(u[0], self.values), u[0]])
        return u
