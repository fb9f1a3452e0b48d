"""The growth term u F(u) of the equation, at any set of places."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.model.derivatives import central_difference, changes_among, derivative_of
from ecodiffuse.model.growth import Batch, Law, MacArthur, Values
from ecodiffuse.model.growth.community import Community, Interacting
from ecodiffuse.model.growth.consumers import Consumer, Grazing
from ecodiffuse.model.growth.isolation import Isolated
from ecodiffuse.model.growth.kinetics import Kinetics, from_per_head
from ecodiffuse.model.growth.numerical import HARVEST


@dataclass(frozen=True, eq=False)
class Reaction:
    """A growth law with the values of its coefficients. It is all that the solvers know of growth.

    A density `u` has one row for each species, and one column for each place.
    """

    law: Law
    values: Values
    preferences: tuple[str | None, ...]
    """For each species that is solved for: the name of its preference among the values, if it has one.
    If the law has more species, this is the last one's growth on its own."""

    @property
    def species(self) -> int:
        return len(self.preferences)

    @property
    def has_preference(self) -> bool:
        return any(self.preferences)

    def on(self, values: Values) -> "Reaction":
        """The same law at other places."""
        return replace(self, values=values)

    def rates(self, u: Floats) -> Floats:
        """The growth u F(u) of each species."""
        return self.linearise(u)[0]

    def linearise(self, u: Floats) -> tuple[Floats, Floats]:
        """The growth f = u F(u), and the reaction Jacobian c[i, j] = -∂f[i]/∂v[j], where v = u/preference.

        The sign makes c positive at a stable state. Elements of higher degree may undershoot zero, so f is
        continued to u < 0 in a way that drives u back up.
        """
        law, values = self.law, self.values
        if kinetics := self._kinetics:
            growth, jacobian = kinetics.linearise(u, values)
        elif self.species > 1:
            growth, jacobian = from_per_head(u, law.rates(u, values), law.slopes(u, values))
        else:
            growth, jacobian = self._linearise_one(u)
        for j, name in enumerate(self.preferences):
            if name:
                jacobian[:, j] *= values[name]
        return growth, jacobian

    @property
    def _kinetics(self) -> Kinetics | None:
        """The formulas of growth. A user's subclass of a consumer's law may have rates of its own instead."""
        law = self.law
        has_formulas = type(law).rates is Interacting.rates and self.species == len(law.species)
        return law._kinetics if isinstance(law, Interacting) and has_formulas else None

    def _linearise_one(self, u: Floats) -> tuple[Floats, Floats]:
        law, values, undershoots = self.law, self.values, u.min(initial=0) < 0
        size = abs(u[0]) if undershoots else u[0]
        per_head, jacobian = law.rate(size, values)[None], -u[:, None] * law.slope(size, values)
        if undershoots:  # it is restored as firmly as crowding would restore an overshoot
            scarce = law.rate(0 * u[0], values)
            per_head = np.where(u < 0, -abs(scarce) - abs(scarce - per_head), per_head)
            jacobian = np.where(u < 0, abs(jacobian), jacobian)
        jacobian[0] -= per_head
        return u * per_head, jacobian

    def derivative(self, u: Floats) -> Floats:
        """∂f/∂p at a fixed u, for the coefficient p that is varied. See `derivatives.py`."""
        if not (changes := changes_among(self.values, self.law.coefficients())):
            return np.zeros(u.shape)
        if kinetics := self._kinetics:
            return kinetics.derivative(u, self.values, changes)
        if self.species > 1:
            return central_difference(lambda c: self.on(c).rates(u), self.values, changes, self.law.positive)
        per_head = self.per_head_derivative(size := abs(u[0]))
        if u.min(initial=0) < 0:  # that of -|F(0)| - |F(0) - F|, as above
            scarce, by_scarce = self.per_head(0 * size), self.per_head_derivative(0 * size)
            crowding = np.sign(scarce - self.per_head(size)) * (by_scarce - per_head)
            per_head = np.where(u[0] < 0, -np.sign(scarce) * by_scarce - crowding, per_head)
        return u * per_head

    def per_head_derivative(self, u: Floats) -> Floats:
        """∂F/∂p, given the one row of the last species on its own."""
        changes = changes_among(self.values, self.law.coefficients())
        return self.law._rate_derivative(u, self.values, changes) if changes else np.zeros(len(u))

    def per_head(self, u: Floats) -> Floats:
        """F, given the one row of the last species on its own."""
        return self.law.rate(u, self.values)

    def per_head_slope(self, u: Floats) -> Floats:
        """dF/du, likewise."""
        return self.law.slope(u, self.values)

    def per_head_of_each(self, u: Floats) -> Floats:
        """F of every species of the law."""
        return self.law.rates(u, self.values)

    def preference_of(self, i: int) -> Floats:
        """u/v for species i."""
        name = self.preferences[i]
        return self.values[name] if name else np.broadcast_to(1.0, len(self.values["preference"]))

    def preference_derivative(self, i: int) -> Floats | None:
        """None unless the preference of species i follows the coefficient that is varied."""
        return self.values.get(derivative_of(self.preferences[i] or ""))

    @property
    def preference(self) -> Floats:
        """That of the last species."""
        return self.preference_of(-1)

    @property
    def harvest(self) -> Floats | None:
        return self.values.get(HARVEST)

    @property
    def harvest_derivative(self) -> Floats | None:
        return self.values.get(derivative_of(HARVEST))

    @cached_property
    def capacity(self) -> Floats:
        """max(K, 0), where K is the greatest stable root of F, or what a community reaches in isolation."""
        return np.maximum(self.isolated.state[-1] if self.is_community else self.law.capacity(self.values), 0)

    @cached_property
    def isolated(self) -> Isolated:
        """What each place reaches without dispersal."""
        if isinstance(self.law, Community):
            return self.law.in_isolation(self.values)
        state = self.law.equilibrium(self.values)
        return Isolated(state, np.zeros(state.shape[1]), np.zeros(state.shape[1], dtype=bool))

    def has_one_outcome(self, u: Floats) -> bool:
        """Whether no place shows alternative stable states, at densities round these."""
        if isinstance(self.law, Interacting):
            return self.law._kinetics.has_one_outcome(u, self.values)
        return self.species == 1 and not self.rises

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
        return self.isolated.state if self.is_community else self.law.equilibrium(self.values)

    def default_start(self) -> Floats:
        """The initial density of every species of the law, where the user gives none."""
        return self.law.start(self.values)

    @property
    def listed(self) -> tuple[str, ...]:
        """The species of a community, in the user's order. Other laws list none."""
        return self.law.needs if self.is_community else ()

    @property
    def is_community(self) -> bool:
        return isinstance(self.law, Community)

    @property
    def is_consumer(self) -> bool:
        """Whether the law is MacArthur's or the batch culture."""
        return isinstance(self.law, Consumer)

    @property
    def is_batch(self) -> bool:
        """Whether the resource is used up for good, so that the start decides where the dynamics end."""
        return isinstance(self.law, Batch)

    @property
    def has_renewable_resource(self) -> bool:
        return isinstance(self.law, MacArthur)

    def reduced(self) -> "Reaction":
        """The logistic model that stands in for a consumer and its resource."""
        return replace(self, preferences=self.preferences[-1:])

    def with_resource_at_rest(self) -> "Reaction":
        """The consumer alone, on a renewable resource that has settled where it is."""
        return replace(self.reduced(), law=Grazing(**self.law.coefficients()))

    def with_resource(self, u: Floats) -> Floats:
        """The density of every species of the law. A resource that u leaves out is at rest."""
        if isinstance(self.law, MacArthur) and len(u) == 1:
            return np.array([self.law.resource(u[0], self.values), u[0]])
        return u
