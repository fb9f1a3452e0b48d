"""The residual and Jacobian of growth with dispersal, written once for every backend.

A state has one row for each species. The last species is the one whose total counts.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.space import Space
from ecodiffuse.model.growth import Law, Values
from ecodiffuse.timing import stage


class Residual(NamedTuple):
    values: Floats
    sums: Floats
    """Over each closed piece. They are kept apart because at a huge D the rounding in D A v swamps them."""
    decay: Floats
    """Minus the derivative of growth by the state, at the samples. The Jacobian is D A + decay."""
    growth: Floats


def each(operation: Callable[[Any], Any], state: Any) -> Any:
    """The operation on each species."""
    return operation(state[0])[None] if len(state) == 1 else np.array([operation(row) for row in state])


class Equations:
    """`alone` is a law for the last species on its own, to stand in for the model's."""

    def __init__(self, space: Space, alone: Law | None = None) -> None:
        self.space, self.law = space, alone or space.model.law
        self.speeds = np.ones(1) if alone else space.model.speeds
        self.species = len(self.speeds)
        self.preference = np.ones((self.species, 1))
        self.prefers = "preference" in space.model.coefficients
        if self.prefers:
            self.preference = self.preference * np.ones(len(space.weights))
            self.preference[-1] = space.values["preference"]

    def density(self, state: Floats) -> Floats:
        """u at the samples."""
        sampled = each(self.space.sample, state)
        return sampled * self.preference if self.prefers else sampled

    def react(self, u: Floats, values: Values | None = None) -> tuple[Floats, Floats]:
        """Growth and decay. Below zero both restore u, so that an undershoot can never run away."""
        values, undershoots = values or self.space.values, u.min(initial=0) < 0
        size = abs(u) if undershoots else u
        if self.species == 1:
            rates, slopes = self.law.rate(size[0], values)[None], self.law.slope(size[0], values)[None, None]
        else:
            rates, slopes = self.law.rates(u, values), self.law.slopes(u, values)
        decay = -u[:, None] * slopes
        if undershoots and self.species == 1:  # as firmly as crowding would restore an overshoot
            scarce = self.law.rate(0 * size[0], values)
            rates = np.where(u < 0, -abs(scarce) - abs(scarce - rates), rates)
            decay = np.where(u < 0, abs(decay), decay)
        elif undershoots:
            sign = np.where((u < 0) & (rates > 0), -1, 1)
            rates, decay = rates * sign, decay * sign[:, None]
        for i in range(self.species):
            decay[i, i] -= rates[i]
        if self.prefers:
            decay[:, -1] *= values["preference"]
        return u * rates, decay

    @stage("residuals")
    def residual(self, D: Floats, state: Floats) -> Residual:
        space = self.space
        growth, decay = self.react(self.density(state))
        values = each(space.load, growth)
        sums = each(space.pieces.sum, values)
        for i, speed in enumerate(self.speeds):
            if speed:
                values[i] -= space.at_unknowns(speed * D) * space.flux(state[i])
                sums[i] += speed * space.members.spread(D) * space.inflow(state[i])
        return Residual(values, sums, decay, growth)

    def change(self, D: Floats, state: Floats) -> Floats:
        """M u', with the rounding that would make or lose individuals taken out."""
        space = self.space
        values, sums, *_ = self.residual(D, state)
        for row, total in zip(values, sums, strict=True):
            size = abs(row)
            defect = (total - space.pieces.sum(row)) / (space.pieces.sum(size) + TINY)
            row += size * space.pieces.spread(defect * space.closed)
        return values

    def sizes(self, state: Floats) -> Floats:
        """The mean magnitude of each species."""
        space = self.space
        return space.comm.sum(abs(state) @ space.mass) / space.comm.sum(space.mass.sum())
