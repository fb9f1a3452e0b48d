"""The positive steady state of one species on a directed network, with relative accuracy in every patch.

A drift amplifies what grows upstream, so a patch with 1e-300 of the population can decide the total, and
Newton's usual form v + δ loses it to cancellation. With c = -d(u F)/dv, the same step is

    (D A + c) v_new = -u² dF/du.

The matrix is an M-matrix and the right side is not negative, so nothing cancels. Where u F is concave, each
iterate is a supersolution, and they fall to the steady state (the monotone Newton method).
"""

from contextlib import suppress

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Mask
from ecodiffuse.errors import Breakdown
from ecodiffuse.solvers.algebra import Eliminating, Factors
from ecodiffuse.solvers.newton import MAX_STEPS, Newton, Root
from ecodiffuse.timing import stage

_EPSILON = float(np.finfo(float).eps)
_SETTLED = 1e-10
"""The relative change, or imbalance, that any one patch may have left."""
_VISIBLE = 1e-280
"""A smaller density is about to lose its digits to underflow."""
_USUAL_STEPS = 6
"""If the iteration needs more steps than this, a front is probably on the move."""
_FIRST_DECADES, _MOST_DECADES = 4.0, 256.0
"""Of the search for better pins. Any values give a true bound, as long as 10 to their power is a double."""
_STIFF = 1e-3
"""Once the rounding of D A is this fraction of the growth, a small step of LU no longer shows convergence."""


class MonotoneNewton:
    """Newton's usual form is faster, so it is tried first, and its answer is checked in every patch."""

    def __init__(self, newton: Newton) -> None:
        self.newton, self.space, self.reaction = newton, newton.space, newton.equation.reaction
        self.equation, self.preference = newton.equation, self.reaction.preference
        self.usual_serves = True

    def __call__(self, D: Floats, alive: Mask, ceiling: Floats, neighbour: Floats | None) -> Root | None:
        """None if the links are not directed, or if this method does not apply either."""
        space, algebra = self.space, self.newton.linear.algebra
        if self.equation.symmetric or not isinstance(algebra, Eliminating):
            return None
        living = alive[0, space.components.labels]
        scarce = np.where(living, -self.preference * self.reaction.per_head(0 * ceiling[0]), 1)
        stiff = (_EPSILON * space.integral(self._diagonal(D)) > _STIFF * space.integral(abs(scarce))).any()
        with np.errstate(all="ignore"):
            start = ceiling if neighbour is None else neighbour
            if self.usual_serves and not stiff and (root := self._usual(D, start, alive)):
                return root
            with suppress(Breakdown):
                if (algebra.elimination_error(D, scarce) < _SETTLED).all():
                    return self._descend(algebra, D, alive, scarce, ceiling[0], neighbour)
        return None

    def _diagonal(self, D: Floats) -> Floats:
        """Of the linear terms."""
        return self.equation.jacobian(D, np.zeros((1, 1, self.space.unknowns))).linear_diagonal[0]

    def _usual(self, D: Floats, start: Floats, alive: Mask) -> Root | None:
        space, self.usual_serves = self.space, False
        with suppress(Breakdown):
            root = self.newton(D, start, alive)
            v, residual = root.state[0], root.residual
            terms = (self._diagonal(D) + abs(residual.reaction_jacobian[0, 0])) * v
            balanced = abs(residual.values[0]) <= _SETTLED * (terms + abs(residual.growth[0]))
            self.usual_serves = bool((balanced & (v > _VISIBLE))[alive[0, space.components.labels]].all())
            if self.usual_serves and (root.noise < _SETTLED).all():
                return root
        return None

    def _step(self, algebra: Eliminating, D: Floats, v: Floats, living: Mask) -> tuple[Floats, Factors]:
        """The next iterate, and the Jacobian's factors."""
        u = v * self.preference
        crowding = np.where(living & (u > 0), -u * self.reaction.per_head_slope(u), 0)
        c = self.preference * (crowding - self.reaction.per_head(u))
        factors = algebra.eliminate(D, np.where(living, c, 1))
        if factors.pinned.any() or not (crowding >= 0).all():
            raise Breakdown("the Jacobian is not an M-matrix, or F rises with u")
        return factors.solve(u * crowding), factors

    def _washed_out(self, algebra: Eliminating, D: Floats, scarce: Floats, top: Floats) -> Floats:
        """A supersolution that is already small wherever the drift washes the population out.

        Newton's steps would empty a river by about one patch each. But without crowding the equation is
        linear, and its solution x lies above the steady state if it is pinned to the supersolution `top`
        wherever growth would be unbounded. The pins that elimination chooses may lie too far upstream. So
        they are moved to where x exceeds `top` by some decades, and by twice as many each time that helps.
        """

        def pinned_at(chosen: Mask) -> Floats:
            c = np.where(chosen, -1 / TINY, scarce)  # no pivot can be positive there
            return algebra.eliminate(D, c, pinning=True).solve(0 * top, top)

        x, decades = pinned_at(np.zeros(len(top), dtype=bool)), _FIRST_DECADES
        bound = np.fmin(x, top)
        while decades >= 1 and (chosen := x > 10**decades * top).any():
            moved = pinned_at(chosen)
            if (moved < 0.5 * bound)[bound > 0.5 * top].any():
                x, decades = moved, min(2 * decades, _MOST_DECADES)
            else:
                decades /= 4
            bound = np.fmin(bound, moved)
        return bound

    @stage("Newton's method")
    def _descend(
        self,
        algebra: Eliminating,
        D: Floats,
        alive: Mask,
        scarce: Floats,
        ceiling: Floats,
        near: Floats | None,
    ) -> Root:
        """The lesser of two supersolutions is one too, so every bound that is found can be used."""
        space, living, rises = self.space, alive[0, self.space.components.labels], 0
        v = top = self._step(algebra, D, ceiling, living)[0]
        if near is not None:
            with suppress(Breakdown):
                v = np.fmin(top, self._step(algebra, D, near[0], living)[0])
        for count in range(MAX_STEPS + 2 * len(v) // len(D)):  # a front may have to cross the whole network
            if count == _USUAL_STEPS:
                with suppress(Breakdown):
                    v = np.fmin(v, self._washed_out(algebra, D, scarce, top))
            previous, (v, factors) = v, self._step(algebra, D, v, living)
            change = abs(v - previous)
            rises += bool((v > 1.1 * previous + _VISIBLE).any())
            if rises > MAX_STEPS or not np.isfinite(v).all():
                break
            if (change > 0.1 * v + _VISIBLE).any():
                continue
            # How far rounding in the pivots and in the growth rates moves the solution.
            residual = self.newton.residual(D, v[None], alive)
            terms = abs(residual.reaction_jacobian[0, 0]) * v + abs(residual.growth[0])
            blur = factors.solve(factors.rounding * v + 4 * _EPSILON * terms)
            total, moved, blurred = (space.integral(x * self.preference) for x in (v, change, blur))
            if (change <= blur + _SETTLED * v + _VISIBLE).all() and (
                moved <= blurred + self.newton.accuracy * total
            ).all():
                return Root(v[None], residual, (moved + blurred) / (total + TINY))
        raise Breakdown("Newton's method did not converge")
