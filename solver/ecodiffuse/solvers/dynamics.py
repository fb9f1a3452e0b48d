"""The discrete equation at one D, as pseudo-transient continuation needs it."""

from functools import cached_property

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Mask, each
from ecodiffuse.discrete.connectivity import reached
from ecodiffuse.discrete.equation import Equation, Residual
from ecodiffuse.errors import Breakdown
from ecodiffuse.relaxation import SEED, fastest_rate
from ecodiffuse.solvers.linear import LinearSolver

_MOST_SURGE = 0.7
"""Where a population can grow, a step may change it by this share. A longer one could turn it negative."""


def reachable(equation: Equation, start: Floats) -> Mask:
    """As (species, unknowns): where each can ever be, from its start, its supply and the way it moves."""
    space, found = equation.space, start > 0
    if not space.comm.any(~found):
        return found
    linear = equation.jacobian(np.ones(1), equation.reaction.linearise(equation.density(start))[1])
    for i in [*range(len(start))] * len(start):  # one species may supply another, which supplies a third
        others = found * (equation.sizes(start)[:, None] + 1) * (np.arange(len(start)) != i)[:, None]
        supply = equation.reaction.rates(abs(equation.density(others)))[i]
        seeds = found[i] | (space.multiplication(1.0 * (supply > 0)).diagonal > 0)
        found[i] = reached(linear.block(i, np.zeros(len(supply))).matrix(), space.numbering, seeds)
        found[i] &= True if equation.hostile_patches is None else ~equation.hostile_patches
    return found


class Dynamics:
    """The whole habitat is one group. A species stays at zero wherever it is not `free`."""

    def __init__(
        self, equation: Equation, linear: LinearSolver, D: Floats, free: Mask, accuracy: float
    ) -> None:
        self.equation, self.space, self.linear = equation, equation.space, linear
        self.D, self.free, self.accuracy = D, free, accuracy
        self._all_free = not self.space.comm.any(~free)
        self._grows = np.zeros_like(free)

    @cached_property
    def held(self) -> Mask:
        """As (species, quadrature points): where every unknown that reaches the point stays at zero."""
        return each(self.space.at_points, 1.0 * ~self.free) > 0.999

    def residual(self, state: Floats) -> Residual:
        """Where a species is held at zero it has no residual, and a plain decay in the Jacobian."""
        residual = self.equation.residual(self.D, state)
        if self._all_free:
            return residual
        values, sums, c, _ = residual
        sums -= each(self.space.components.sum, values * ~self.free)
        values *= self.free
        decouple(c, self.held, self.fastest(c))
        return residual

    def fastest(self, c: Floats) -> float:
        rates = fastest_rate(c / self.equation.preference, 0.0)
        return self.space.comm.max(rates[np.isfinite(rates)].max(initial=0)) or 1.0

    def rate(self, state: Floats) -> Floats:
        c = self.equation.reaction.linearise(self.equation.density(state))[1]
        # On patches, a preference that rises fast with u makes dispersal itself a kind of growth.
        gathering = -self.equation.jacobian(self.D, c, state).linear_diagonal / self.space.lumped_mass
        return np.array([max(self.fastest(c), 2 * self.space.comm.max(gathering.max(initial=0)))])

    def step(self, state: Floats, shift: Floats, history: Floats, accuracy: Floats) -> Floats:
        equation, components = self.equation, self.space.components
        values, sums, c, _ = self.residual(state)
        diagonal = np.einsum("iip->ip", c)
        self._grows = (each(self.space.load, diagonal) < 0) & (values > 0)
        diagonal += shift * equation.preference
        carried = equation.mass(history)
        try:
            solve = self.linear.inverse(equation.jacobian(self.D, c, state))
            amounts = self.amounts(state)
            return self.free * solve(
                values + carried,
                sums + each(components.sum, carried),
                lambda size: max(0.1 * self.accuracy, float(accuracy[0]) * size),
                amounts * np.ones(components.count) + TINY if amounts.all() else 1.0,
            )
        except Breakdown:  # the step is too long for some growth rate
            return np.full(state.shape, np.nan)

    def amounts(self, state: Floats) -> Floats:
        return self.space.comm.sum(abs(state) @ self.space.lumped_mass)[:, None]

    def peaks(self, state: Floats) -> Floats:
        """The greatest magnitude of each species, as a column."""
        return self.space.comm.max(abs(state).max(axis=1, initial=0))[:, None]

    def surge(self, state: Floats, step: Floats) -> float:
        peaks = self.peaks(state)
        is_local = self.amounts(step) < _MOST_SURGE / 2 * self.amounts(state)  # or else the amounts show it
        changes = (
            abs(step) * (self._grows & is_local) / (abs(state) + SEED * np.where(peaks > TINY, peaks, np.inf))
        )
        return self.space.comm.max(float(np.nan_to_num(changes.max(initial=0), nan=np.inf))) / _MOST_SURGE


def decouple(c: Floats, where: Mask, rate: float) -> None:
    """Give these (species, points) a plain decay in the reaction Jacobian, and no interactions."""
    c *= ~where[:, None] & ~where
    np.einsum("iip->ip", c)[:] += rate * where
