"""The derivative of a goal by a coefficient at each place, from a state v and its dual solution z.

The equation is R(v, p) = f(v, p) - (D A(p) + B(p)) v = 0. If Jᵀ z = ∂G/∂v, the goal G(v, p) changes by

    dG/dp = ∂G/∂p + z·∂f/∂p - z·(D ∂A/∂p + ∂B/∂p) v.

The first two terms act at each point on its own. The last is the work of a `MovementDerivative`.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ecodiffuse.arrays import Floats, Ints, each
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.discrete.protocols import MovementDerivative, Pairing
from ecodiffuse.model.reaction import Reaction

type LocalTerms = Callable[[Reaction, Floats, Floats], Floats]
"""∂G/∂p + z·∂f/∂p as a density, from the reaction, v and z at some points."""


@dataclass(frozen=True)
class Sensitivity:
    equation: Equation
    D: float
    state: Floats
    dual: Floats
    local: LocalTerms

    def integral(self) -> float:
        """What the goal gains for each unit that is added everywhere."""
        space = self.equation.space
        moved = sum(derivative.whole(pairing) for derivative, pairing in self._movements())
        return space.comm.sum(float(self._at_points() @ space.weights - moved))

    def by_place(self, of_points: Ints, count: int) -> Floats:
        """For each unit that is added in each cell, pixel or patch, given that of each quadrature point."""
        gains = np.bincount(of_points, self._at_points() * self.equation.space.weights, count).astype(float)
        return gains - sum(derivative.by_place(pairing) for derivative, pairing in self._movements())

    def in_view(self, problem: DiscreteProblem) -> Floats:
        """The density of the gain."""
        reaction = self.equation.reaction.on(problem.view_reaction.values)
        density = self.local(reaction, problem.at_view(self.state), problem.at_view(self.dual))
        return density - sum(derivative.in_view(pairing) for derivative, pairing in self._movements())

    def _at_points(self) -> Floats:
        at_points = self.equation.space.at_points
        return self.local(self.equation.reaction, each(at_points, self.state), each(at_points, self.dual))

    def _movements(self) -> Iterator[tuple[MovementDerivative, Pairing]]:
        equation = self.equation
        for i, (motion, v, z) in enumerate(zip(equation.motions, self.state, self.dual, strict=True)):
            if motion.derivative is None or not motion.moves:
                continue
            rate, emigrating = motion.speed * self.D, None
            if motion.emigration:  # z·A dφ/dp, at the unknowns
                change = motion.emigration.derivative(v, equation.nodal_reaction.values)
                emigrating = rate * motion.dispersal.transpose().apply(z) * change
            yield motion.derivative(), Pairing(rate, z, equation.diffusing(i, self.state), v, emigrating)


def local_terms_of_sum(reaction: Reaction, v: Floats, z: Floats, *, harvested: bool) -> Floats:
    """For the total ∫ u, or else the yield ∫ harvest u. At a fixed v, u = γ v follows the preference γ."""
    u = v * [reaction.preference_of(i) for i in range(len(v))] if reaction.has_preference else v
    density = (z * reaction.derivative(u)).sum(axis=0)
    if harvested and reaction.harvest_derivative is not None:
        density += reaction.harvest_derivative * u[-1]
    for j in range(len(v)):
        if (change := reaction.preference_derivative(j)) is not None:
            by_u = -np.einsum("ip,ip->p", z, reaction.linearise(u)[1][:, j]) / reaction.preference_of(j)
            if j == len(v) - 1:
                by_u += reaction.harvest if harvested else 1
            density += by_u * change * v[j]
    return density


def local_terms_of_growth_rate(reaction: Reaction, x: Floats, y: Floats, *, rate: float) -> Floats:
    """y x ∂(γ (r - λ))/∂p at a fixed λ, for right and left eigenvectors with ∫ γ x y = 1."""
    none = np.zeros(x.shape[1])
    change = reaction.preference * reaction.per_head_derivative(none)
    if (of_preference := reaction.preference_derivative(-1)) is not None:
        change += of_preference * (reaction.per_head(none) - rate)
    return change * x[0] * y[0]
