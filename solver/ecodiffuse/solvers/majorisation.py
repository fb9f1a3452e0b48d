"""Steps toward a stable steady state of one species, from any start: majorisation-minimisation.

With growth f(u) = u F(u) and residual r, a step s solves (D A + c) s = r. Newton's method takes c = -f'(u).
Here c is raised until the matrix is positive definite and, at each quadrature point,

    c ≥ (f(u) - f(u + t s)) / (t s)    for 0 < t ≤ 1.

Where D A + c is an M-matrix, as on networks and at degree 1 on a Delaunay mesh, this is the method of upper
and lower solutions: u stays positive, and no step passes a steady state. Elsewhere u may undershoot zero,
where f has a kink, so a line search makes sure that each step lowers the energy D/2 v·A v - ∫∫f. Near a
stable root c tends to -f', and the steps to Newton's.
"""

from collections.abc import Callable
from itertools import chain

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Mask
from ecodiffuse.discrete.equation import Equation, Residual
from ecodiffuse.errors import Breakdown
from ecodiffuse.roots import find_roots
from ecodiffuse.solvers.linear import Goal, LinearSolver, Solve
from ecodiffuse.solvers.stability import shows_instability

_FRACTIONS = np.arange(1, 7) / 6
"""How far along the step secants are taken."""
_SHORTEST_SECANT = 1e-6
"""Relative to u. Over a shorter span the tangent is more accurate."""
_SHIFT_FACTOR = 8.0
_LEAST_SHIFT = _SHIFT_FACTOR**-4
"""A shift that falls below this is dropped."""
_STAGE_FACTOR = 8.0
_MAX_STAGES = 18
"""They span the precision of a double."""
_SEARCH_WIDTH = 0.1
"""How closely the line search places the logarithm of the step's length."""


class Majorisation:
    """`alive` marks the components to be solved.

    Each component has a Levenberg-Marquardt shift, which moves c from -f' (at 0) to max(-f', |F|) (at 1).
    The latter is positive, and changes u by no more than about itself.
    """

    def __init__(self, equation: Equation, linear: LinearSolver, D: Floats, alive: Mask) -> None:
        self.equation, self.space, self.linear = equation, equation.space, linear
        self.reaction, self.D, self.alive = equation.reaction, D, alive
        self.shift = np.zeros(len(alive))

    def step(self, state: Floats, residual: Residual, goal: Goal, scale: Floats) -> tuple[Floats, bool]:
        """The step, and whether it is as good a measure of the error as Newton's."""
        space, components = self.space, self.space.components
        u, tangent = self.equation.density(state)[0], residual.reaction_jacobian[0, 0]
        per_head = abs(residual.growth[0]) / (abs(space.at_points(state[0])) + TINY)
        lift = np.maximum(per_head - tangent, 0)

        def solve(c: Floats) -> Floats:
            return self._inverse(c)(residual.values, residual.sums, goal, scale)[0]

        while True:
            c = tangent + space.components.of_points.expand(self.shift) * lift
            try:
                trial = solve(c)
                indefinite = self._indefinite(c, trial) & self.alive & (self.shift < 1)
                if not indefinite.any():
                    c, step = self._majorise(solve, u, residual.growth[0], per_head, c, trial)
                    break
            except Breakdown:
                if not (indefinite := self.shift < 1).any():
                    raise
            self.shift = np.where(indefinite, self._raised_shift(), self.shift)

        length = (
            self._line_search(u, residual, c, step) if self.equation.symmetric else np.ones(components.count)
        )

        trusted = components.sum(abs(step), space.lumped_mass) >= 0.5 * components.sum(
            abs(trial), space.lumped_mass
        )
        exact = bool((trusted & (self.shift == 0) & (length > 0.5))[self.alive].all())
        lowered = np.where(self.shift > _LEAST_SHIFT, self.shift / _SHIFT_FACTOR, 0)
        self.shift = np.where(trusted, lowered, self._raised_shift())
        return step[None] * components.expand(length), exact

    def _inverse(self, c: Floats) -> Solve:
        return self.linear.inverse(self.equation.jacobian(self.D, c[None, None]))

    def _raised_shift(self) -> Floats:
        return np.clip(_SHIFT_FACTOR * self.shift, _LEAST_SHIFT, 1)

    def _indefinite(self, c: Floats, step: Floats) -> Mask:
        """The components in which the step shows D A + c to be unstable."""
        space, components = self.space, self.space.components
        jacobian = self.equation.jacobian(self.D, c[None, None])
        if not jacobian.symmetric:
            b = space.load(np.ones(len(c)))
            response = self.linear.inverse(jacobian)(
                b[None], components.sum(b)[None], lambda size: 1e-6 * size
            )
            return shows_instability(jacobian, response[0], b)

        def curvature(x: Floats) -> Floats:
            movement = sum(
                components.members.expand(factors[0]) * np.maximum(components.sum(x, operator.apply(x)), 0)
                for factors, operator in jacobian.terms
            )
            return movement + space.components.of_points.sum(c * space.at_points(x) ** 2, space.weights)

        # A small unstable region moves against the rest, so each sign is tested on its own.
        return (curvature(np.maximum(step, 0)) < 0) | (curvature(np.maximum(-step, 0)) < 0)

    def _majorise(
        self, solve: Callable[[Floats], Floats], u: Floats, growth: Floats, per_head: Floats,
        c: Floats, step: Floats,
    ) -> tuple[Floats, Floats]:  # fmt: skip
        """c raised to the secants, and its step.

        It rises by stages, since a shorter step may stop before the steep part of f that a longer one met.
        """
        comm = self.space.comm
        for _ in range(_MAX_STAGES):
            if not comm.any((secant := self._secant(u, growth, step)) > c):
                break
            limit = c + _STAGE_FACTOR * (abs(c) + per_head)
            step = solve(c := np.clip(secant, c, limit))
            if not comm.any(secant > limit):
                break
        return c, step

    def _growth(self, u: Floats) -> Floats:
        return self.reaction.rates(u[None])[0]

    def _secant(self, u: Floats, growth: Floats, step: Floats) -> Floats:
        """The least c that bounds the secants along the positive part of the step, or -inf if it has none."""
        change = np.maximum(self.equation.density(step[None])[0], -u) * (u > 0)
        # A long step could pass over all of the growth below K, so K is always among the points.
        to_capacity = np.clip(self.reaction.capacity - u, np.minimum(change, 0), np.maximum(change, 0))
        # A rise can be many times u, so its points are spaced evenly in log u.
        rise = np.log1p(np.maximum(change, 0) / u)
        spans = (np.where(change > 0, u * np.expm1(t * rise), t * change) for t in _FRACTIONS)
        steepest = np.full(len(u), -np.inf)
        for span in chain([to_capacity], spans):
            slope = (growth - (u + span) * self.reaction.per_head(u + span)) / span
            steepest = np.fmax(steepest, np.where(abs(span) > _SHORTEST_SECANT * abs(u), slope, -np.inf))
        return steepest * self.reaction.preference

    def _line_search(self, u: Floats, residual: Residual, c: Floats, step: Floats) -> Floats:
        """For each component, the fraction t ≤ 1 of the step at which the energy stops falling.

        Since (D A + c) s = r, its slope is -(1 - t) s·r + ∫ s (f(u) - f(u + t s) - t c s).
        """
        space, groups = self.space, self.space.components.of_points
        s, change = space.at_points(step), self.equation.density(step[None])[0]
        descent = space.components.sum(step, residual.values[0])

        def slope(log_t: Floats) -> Floats:
            t = groups.expand(np.exp(log_t))
            defect = residual.growth[0] - self._growth(u + t * change) - t * c * s
            return groups.sum(s * defect, space.weights) + np.expm1(log_t) * descent

        full = np.zeros(groups.count)
        long = groups.sum(abs(change), space.weights) > _SHORTEST_SECANT * groups.sum(abs(u), space.weights)
        overshoots = ~((last := slope(full)) <= 0.5 * descent) & long & (descent > 0)
        shortest = overshoots * np.log(np.finfo(float).eps)
        return np.exp(find_roots(slope, shortest, full, -descent, np.fmin(last, 1 / TINY), _SEARCH_WIDTH))
