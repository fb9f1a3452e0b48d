"""Growth near a computed state, on the finer quadrature of the estimate.

States are in v = u/preference, and have one row for each species.
"""

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.model.reaction import Reaction


def linearise(reaction: Reaction, v: Floats) -> tuple[Floats, Floats]:
    """The growth g, and the reaction Jacobian c = -dg/dv. Below zero g goes on straight, to stay concave."""
    u = np.maximum(v, 0)
    u[-1] *= reaction.preference
    growth, jacobian = reaction.linearise(u)
    if v.min(initial=0) < 0:
        growth -= np.einsum("ijp,jp->ip", jacobian, np.minimum(v, 0))
    return growth, jacobian


def potential(jacobian: Floats) -> Floats:
    """The rate at which an error in each species decays. With two, they also restore each other."""
    if len(jacobian) == 1:
        return jacobian[0]
    return np.einsum("iip->ip", jacobian) + np.sqrt(abs(jacobian[0, 1] * jacobian[1, 0]))


class Linearisation:
    """Growth at some points, as g(v + e) = g - c e + N(e).

    The flux bound needs a positive operator, and -dg/dv is negative where a small population would grow. So
    c is raised by δ toward ρ/4, unless the cell's own dispersal s makes up for the shortfall. It goes at
    least the share `lift` of the way. The remainder N takes up what that adds.
    """

    def __init__(self, local: "LocalEquilibrium", v: Floats, s: Floats | float, lift: float) -> None:
        self.local, self.v = local, v
        self.growth, self.jacobian = linearise(local.reaction, v)
        self.potential = potential(self.jacobian)
        shortfall = local.rho / 4 - self.potential
        self.delta = np.maximum(np.maximum(shortfall - s / 2, lift * shortfall), 0)
        self.potential = self.potential + self.delta
        np.einsum("iip->ip", self.jacobian)[:] += self.delta
        self.weight = self.potential
        """The potential of the norm in which the residuals are measured."""

    def remainder(self, error: Floats) -> tuple[Floats, Floats]:
        """N(e), and dN/de of each species by itself."""
        growth, jacobian = linearise(self.local.reaction, self.v + error)
        value = growth - self.growth + np.einsum("ijp,jp->ip", self.jacobian, error)
        return value, np.einsum("iip->ip", self.jacobian - jacobian)

    def remainder_range(self, q: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest N(e), given the estimate q of e from the linear problem.

        The secant from v to a stable state is at least half as steep as the tangent, so e lies between 0
        and 2 q. Where c was raised, the exact state may be anything from 0 to what the lift can support.
        """
        # N is concave, and greatest where -dg/dv has risen by δ. That is short of K, where it is ρ.
        room, lifted = np.maximum(self.local.K - self.v, 0), self.delta > 0
        peak = room * self.delta / np.maximum(self.local.rho - self.potential + self.delta, self.delta + TINY)
        lowest = np.where(lifted, -abs(self.v), np.clip(2 * q, -abs(self.v), 0))
        ends = [self.remainder(error)[0] for error in (lowest, np.maximum(2 * q, 0) + 2 * peak)]
        least, greatest = np.minimum(np.minimum(*ends), 0), np.maximum(np.maximum(*ends), 0)
        if lifted.any():
            value, slope = self.remainder(peak)
            greatest = np.maximum(
                greatest, lifted * (value + np.maximum(-slope * peak, slope * (room - peak)))
            )
        return least, greatest


class LocalEquilibrium:
    """The state K that each point reaches alone, and the rate ρ at which it returns there."""

    def __init__(self, reaction: Reaction) -> None:
        self.reaction, self.capacity = reaction, reaction.capacity
        state = reaction.equilibrium()[-reaction.species :]
        self.inhabited = state > 0
        self.K = np.vstack([state[:-1], self.capacity / reaction.preference])
        self.rho = abs(potential(linearise(reaction, self.K)[1]))
