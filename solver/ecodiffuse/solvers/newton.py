"""Newton's method for a steady state. Every test in it is a ratio, so that units do not matter."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Mask, each
from ecodiffuse.discrete.equation import Equation, Residual
from ecodiffuse.errors import Breakdown
from ecodiffuse.solvers.algebra import DIRECT_ACCURACY, Algebra
from ecodiffuse.solvers.backends import algebra_for
from ecodiffuse.solvers.linear import Goal, LinearSolver
from ecodiffuse.solvers.majorisation import Majorisation
from ecodiffuse.timing import stage

MAX_STEPS = 150
MAX_SAFEGUARDED_STEPS = 5000
"""A front between two stable states moves about its own width in a step, and may have far to go."""
_NEGLIGIBLE = 1e-9
"""A component that holds less than this share of the whole is solved only to the accuracy of that share."""
_NOISE_OVER_ACCURACY = 30
"""A root's noise is up to ten times the accuracy, and the total may be three times the capacity."""
_ROUNDING = 2e-17
"""The tolerance at which `_satisfied` allows a residual of about ten roundings of its terms."""
_CURVATURE, _CURVATURE_WITH_FLOW = 0.3, 10.0
"""A step of size s leaves an error of about this times s². A flow amplifies what it leaves upstream."""
_AMPLIFICATION = 20.0
"""With a flow, errors of up to 50 times the accuracy were seen, where the noise would allow for 10."""

type StepRule = Callable[[Floats, Residual, Goal, Floats], tuple[Floats, bool]]
"""From the state, its residual and the linear solve's goal and scale: a step, and whether it is Newton's."""


@dataclass(frozen=True)
class Root:
    state: Floats
    residual: Residual
    noise: Floats
    """The relative error that solving may have left in each member."""


class Newton:
    """Inexact Newton steps on the equation. The carrying capacity sets the scale of what counts as small."""

    def __init__(self, equation: Equation, algebra: Algebra) -> None:
        self.equation, self.space, self.linear = equation, (space := equation.space), LinearSolver(algebra)
        v = equation.reaction.capacity / equation.reaction.preference
        self.full, self._full_weights = space.integral(v), v * space.weights
        # The more even the habitat, the smaller the excess, so the more digits are solved for.
        mean = self.full.sum() / space.comm.sum(space.weights.sum())
        unevenness = space.integral(abs(v - mean)).sum() / (self.full.sum() or 1)
        self.accuracy = max(DIRECT_ACCURACY, self.linear.accuracy * min(1.0, 10 * float(unevenness)))

    def on(self, equation: Equation) -> "Newton":
        """For slightly other coefficients. The scales stay, and so does a preconditioner that serves."""
        other = copy(self)
        other.equation = equation.with_reaction(self.equation.reaction.on(equation.reaction.values))
        # Multigrid keeps the A that it was built from, whereas old factors are renewed when they fail.
        renews = self.linear.factorises and other.equation.symmetric and self.equation.symmetric
        if not renews and any(
            a is not b for a, b in zip(other.equation.motions, self.equation.motions, strict=True)
        ):
            other.linear = LinearSolver(algebra_for(other.equation))
        return other

    def aim_at(self, noise: float) -> None:
        """Solve so well that the relative noise of a root is at most about this."""
        self.accuracy = max(
            DIRECT_ACCURACY, min(self.accuracy, noise / _NOISE_OVER_ACCURACY / self.amplification)
        )

    @property
    def amplification(self) -> float:
        """Of what the last step leaves. A flow carries it downstream as it grows, which only factors see."""
        return _AMPLIFICATION if self.equation.flows and self.linear.iterative else 1.0

    def amounts(self, state: Floats) -> Floats:
        """The magnitude of each species in each component."""
        return each(lambda v: self.space.components.sum(abs(v), self.space.lumped_mass), state)

    def scales(self, state: Floats) -> Floats:
        """What a change counts against. Even a component that is all but empty is solved on its own terms."""
        amounts, members = self.amounts(state), self.space.components.members
        totals = each(members.sum, amounts)
        totals[-1] += self.full
        return amounts + _NEGLIGIBLE * totals[:, members.labels] + TINY

    def is_positive(self, state: Floats, alive: Mask) -> bool:
        """Elements of higher degree may undershoot beside a thin layer, but only a little."""
        slack = 1e-6 if self.space.exact else 0.2
        negative = self.amounts(np.minimum(state, 0))
        return bool((negative <= slack * self.scales(state))[alive].all())

    def residual(self, D: Floats, state: Floats, alive: Mask) -> Residual:
        residual = self.equation.residual(D, state)
        self.regularised(residual.reaction_jacobian, alive)
        return residual

    def regularised(self, c: Floats, alive: Mask) -> Floats:
        """An extinct species gets a plain decay in c, so that it stays at zero and its block is regular."""
        for i in np.flatnonzero(~alive.all(axis=1)):
            dead = self.space.components.of_points.expand(~alive[i])
            typical = self.space.comm.max(abs(c[i, i]).max(initial=0)) or 1.0
            c[i, i] = np.where(dead, typical, c[i, i])
        return c

    def __call__(
        self, D: Floats, state: Floats, alive: Mask, roughly: float = 0.0, max_steps: int = MAX_STEPS
    ) -> Root:
        """Full steps, from a start near the root.

        `alive` has a row of components for each species. `roughly` times the first step is near enough.
        """

        def full_step(state: Floats, residual: Residual, goal: Goal, scale: Floats) -> tuple[Floats, bool]:
            solve = self.linear.inverse(self.equation.jacobian(D, residual.reaction_jacobian, state))
            return solve(residual.values, residual.sums, goal, scale), True

        return self._iterate(full_step, D, state, alive, roughly, max_steps)

    def safeguarded(self, D: Floats, state: Floats, alive: Mask, roughly: float = 0.0) -> Root:
        """For one species, from any start. From above every steady state it leads to the greatest."""
        rule = Majorisation(self.equation, self.linear, D, alive[0])
        return self._iterate(rule.step, D, state, alive, roughly, MAX_SAFEGUARDED_STEPS)

    @stage("Newton's method")
    def _iterate(
        self, rule: StepRule, D: Floats, state: Floats, alive: Mask, roughly: float, max_steps: int
    ) -> Root:
        space, linear = self.space, self.linear
        living = alive[:, space.components.labels] if space.components.count > 1 else alive
        state, last, first = state * living, np.inf, 0.0
        # Where it is factorised, one more step measures the rounding, and what a flow may amplify.
        polish = (space.exact or self.equation.flows) and not linear.iterative

        curvature = _CURVATURE_WITH_FLOW if self.equation.flows else _CURVATURE

        def goal(size: float) -> float:
            # A step need not be solved better than its own quadratic error (an inexact Newton method).
            return max(self.accuracy, roughly * (first or size), size * min(0.03, curvature * size))

        with np.errstate(all="ignore"):
            residual = self.residual(D, state, alive)
            for _ in range(max_steps):
                scales = self.scales(state)
                step, exact = rule(state, residual, goal, scales if len(scales) > 1 else scales[0])
                step *= living
                sizes = (self.amounts(step) / scales).max(axis=0)
                if not np.isfinite(size := sizes.max()):
                    break
                first = first or min(size, 0.01)
                state = state + step
                residual = self.residual(D, state, alive)
                tolerance = max(self.accuracy, roughly * first)
                stalled = 0.9 * last <= size < 1e-6
                close = size <= tolerance or stalled or (not polish and self._next(state, step) <= tolerance)
                if exact and close:
                    reached = max(tolerance, size * stalled)
                    if self._satisfied(D, state, residual, reached):
                        return Root(
                            state,
                            residual,
                            4
                            * space.components.members.max(
                                np.minimum(sizes, 2.5 * reached * self.amplification)
                            ),
                        )
                elif size >= 0.9 * last and self._satisfied(D, state, residual, _ROUNDING):
                    # Beside a fold or the critical D the Jacobian is nearly singular and magnifies rounding.
                    return Root(state, residual, 4 * space.components.members.max(sizes))
                last = size
        raise Breakdown("Newton's method did not converge")

    def _next(self, state: Floats, step: Floats) -> float:
        """The size of the next step: convergence is quadratic at each place."""
        return 3 * (self.amounts(step**2 / (abs(state) + abs(step) + TINY)) / self.scales(state)).max()

    def _satisfied(self, D: Floats, state: Floats, residual: Residual, tolerance: float) -> bool:
        """The true residual against the terms that make it up, and the balance of each closed component."""
        space, components, c = self.space, self.space.components, abs(residual.reaction_jacobian)
        points, members = components.of_points, components.members
        terms = abs(np.einsum("ijs,js->is", c, each(space.at_points, state))) + abs(residual.growth)
        reaction = each(lambda row: points.sum(row, space.weights), terms)
        linear = np.zeros_like(reaction)
        for factors, operator in self.equation.terms(D, state):
            sizes = [components.sum(abs(v), abs(operator.diagonal)) for v in state]
            linear += factors[:, members.labels] * sizes
        totals = each(members.sum, reaction)
        # At the critical D the whole population vanishes, and its terms with it. Those at capacity remain.
        totals[-1] += members.sum(points.sum(c[-1, -1], self._full_weights))
        allowed = 100 * tolerance * (reaction + _NEGLIGIBLE * totals[:, members.labels])
        small = each(components.sum, abs(residual.values)) <= allowed + 100 * tolerance * linear
        balanced = abs(residual.sums) * components.closed <= allowed
        return bool((small & balanced).all())
