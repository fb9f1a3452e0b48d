"""The steady state of one species where there is a flow, or where individuals can leave the habitat.

With a flow the growth rate need not fall as D rises, so no critical D says beforehand where the population
persists. A positive steady state shows that it does, and the principal eigenvalue shows where it does not.
"""

from contextlib import suppress
from functools import cached_property

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.errors import Breakdown
from ecodiffuse.roots import find_roots
from ecodiffuse.solvers import extinction, limits
from ecodiffuse.solvers.newton import MAX_SAFEGUARDED_STEPS, Root
from ecodiffuse.solvers.stability import shows_instability
from ecodiffuse.solvers.steady import STEPS_FROM_A_GUESS, Solution, SteadyStateSolver

_COLLAPSED = 1e-6
"""A component that holds less than this share of its capacity may be on its way to extinction."""
_MIXED, _STILL = 1e6, 1e-8
"""Multiples of the typical D. The search for the critical D goes no farther up or down, unless it must."""
_GREATEST_D = 1e100
_ROUGH = 1e-2
"""The relative error to which the response that tests a steady state is solved for."""
_CLEAR = 1000
"""A growth rate under this multiple of its noise could not be told from 0 after the next step up in D."""


class OpenHabitatSolver(SteadyStateSolver):
    def __init__(self, equation: Equation, coarser: SteadyStateSolver | None = None) -> None:
        super().__init__(equation, coarser)
        self._require_definite_outcome()
        self._grows: dict[float, Mask] = {}
        """At each D where it is known: the components in which the population persists."""
        self._thresholds: list[float] = []
        self.inhabited: list[float] = []
        """Other values of D at which it is known to persist somewhere, as from the rows of an earlier run."""

    def approximate(self, D: float, roughly: float = 0.0) -> Solution:
        return self.solve(D, roughly=roughly)

    def _solve(self, D: Floats, start: Floats | None, roughly: float) -> Solution:
        keep, moving = start is None and bool(D.all()), bool(D.all())
        neighbour = self.predictor.nearest(D) if start is None and moving else start
        # A test needs a factorisation where the population grows, so on a large problem it waits for a doubt.
        doubtful = self._empty(neighbour) if neighbour is not None else ~self._everywhere
        alive = self.alive(D) if self.newton.linear.factorises else self._alive(D, doubtful)
        root = self.monotone(D, alive, self.ceiling, neighbour) if self.unique else None
        for guess in (
            self._guesses(D, start, neighbour) if moving and (self.unique or start is not None) else ()
        ):
            if root is None:
                root = self._from_guess(D, guess, alive, roughly)
        if root is None:
            alive = self.alive(D) if self.equation.flows and neighbour is not None else alive
            root = self._from_above(D, alive, roughly)
        alive = self._confirmed(D, root, alive)
        self._grows[float(D[0])] = alive[0]
        root = Root(root.state * self.space.components.expand(alive[0]), root.residual, root.noise)
        solution = self._accept(D, root, keep=keep)
        if not self.unique:
            self.greatest_totals[tuple(D)] = solution.total
        return solution

    def _from_guess(self, D: Floats, guess: Floats, alive: Mask, roughly: float) -> Root | None:
        guess = np.where(self.space.components.expand(self._empty(guess)), self.ceiling, guess)
        with suppress(Breakdown):
            root = self.newton(D, guess, alive, roughly, STEPS_FROM_A_GUESS)
            confirmed = self._confirmed(D, root, alive)
            if not (confirmed[0] & self._empty(root.state)).any() and self._attracts(D, root, confirmed):
                return root
        return None

    def _from_above(self, D: Floats, alive: Mask, roughly: float) -> Root:
        """A flow may pile the population up above any level, but not above Newton's step from a high one."""
        start = 2 * self.ceiling
        with suppress(Breakdown):
            if self.unique:
                root = self.newton(
                    D, start, alive, roughly, MAX_SAFEGUARDED_STEPS if self.equation.flows else 100
                )
                # Where growth is concave it has passed no other state, so only a sure test may object.
                positive = self.newton.is_positive(root.state, alive)
                if positive and (self.newton.linear.iterative or self._attracts(D, root, alive)):
                    return root
        residual = self.newton.residual(D, start, alive)
        solve = self.newton.linear.inverse(self.equation.jacobian(D, abs(residual.reaction_jacobian)))
        step = solve(residual.values, residual.sums, lambda size: 1e-6 * size)
        return self.newton.safeguarded(D, start + step, alive, roughly)

    def _attracts(self, D: Floats, root: Root, alive: Mask) -> bool:
        """Where F falls with u, a positive steady state does. One that has lost a source needs a test."""
        space, c = self.space, root.residual.reaction_jacobian
        if not self.newton.is_positive(root.state, alive):
            return False
        u, counted = self.equation.density(root.state)[0], space.components.of_points.expand(alive[0])
        free = space.at_points(np.ones(space.numbering.owned)) > 0
        if self.unique and not space.comm.any((u < _COLLAPSED * self.K) & counted & free):
            return True
        jacobian = self.equation.jacobian(D, np.where(counted, c, abs(c)))
        b = space.load(self.reaction.preference * counted)
        linear, sums = self.newton.linear, space.components.sum(b)
        (x,) = linear.inverse(jacobian)(b[None], sums[None], lambda size: _ROUGH * size)
        if linear.iterative:  # the sign of a smaller entry is noise
            x = np.where(abs(x) < _ROUGH * space.components.expand(space.components.max(x)), abs(x), x)
        return not shows_instability(jacobian, x, b).any()

    @cached_property
    def _everywhere(self) -> Mask:
        return np.ones(self.space.components.count, dtype=bool)

    def _empty(self, state: Floats) -> Mask:
        full = self.space.components.of_points.sum(self.K / self.reaction.preference, self.space.weights)
        return self.newton.amounts(state)[0] <= _COLLAPSED * full

    def _confirmed(self, D: Floats, root: Root, alive: Mask) -> Mask:
        """Less the components that have collapsed, and in which the eigenvalue bears that out."""
        if self.newton.linear.factorises:
            return alive
        return alive & self._alive(D, self._empty(root.state) & alive[0])

    def _alive(self, D: Floats, doubtful: Mask) -> Mask:
        """As (1, components). Those that are not doubtful are taken to persist, if they have a source."""
        d, grows = float(D[0]), ~self.barren
        if d in self._grows:
            return self._grows[d][None]
        if not self.equation.flows:  # the growth rate falls as D rises
            for other, known in self._grows.items():
                grows, doubtful = (grows & known, doubtful) if other < d else (grows, doubtful & ~known)
        doubtful = doubtful & grows
        grows = (grows & ~doubtful) | self.eigenvalue.grows(d, doubtful)
        return (self.space.components.downstream(grows.astype(float)) > 0)[None]

    def alive(self, D: Floats) -> Mask:
        self._grows[float(D[0])] = (alive := self._alive(D, self._everywhere))[0]
        return alive

    @cached_property
    def barren(self) -> Mask:
        return ~((self.space.components.of_points.max(self._invasion) > 0) & self.equation.habitable)

    def persists(self, D: float) -> bool:
        return bool(self.alive(np.array([D])).any())

    @property
    def _width(self) -> float:
        """How closely a threshold is located, in log D."""
        return 1e-12 if self.space.model == "patches" else 1e-9 if self.newton.linear.factorises else 1e-6

    def threshold(self, low: float, high: float) -> float:
        """The D between these two at which the growth rate changes sign."""

        def rate(x: Floats) -> Floats:
            return np.array([self.eigenvalue(float(np.exp(x[0]))).rate])

        if not any(low <= D <= high for D in self._thresholds):
            a, b = np.log([[low], [high]])
            self._thresholds.append(float(np.exp(find_roots(rate, a, b, rate(a), rate(b), self._width))[0]))
            return self._thresholds[-1]
        return max(D for D in self._thresholds if low <= D <= high)

    @cached_property
    def critical_D(self) -> Floats:
        """The search comes down from a D that mixes the habitat, to the first at which it is inhabited."""
        if self.mixed_total[0] > 0 or self.barren.all():
            return np.array([0.0 if self.barren.all() else np.inf])
        typical = float(extinction.typical_D(self.algebra, self.reaction.per_head(0 * self.K)).max())
        living = self.inhabited + [d for d, grows in self._grows.items() if grows.any() and d > 0]
        low, high = max(living, default=_STILL * typical), max([_MIXED * typical, *living])
        factor = 10**0.25 if self.equation.flows else 100.0
        if not self.equation.flows:
            high = min([high, *(d for d, grows in self._grows.items() if not grows.any() and d > 0)])
        while self.persists(high):
            rate, noise, *_ = self.eigenvalue(high)  # it may tend to 0 from above
            if rate < _CLEAR * noise or (high := high * 100) > _GREATEST_D:
                return np.array([np.inf])
        while high > low:
            # Far above the typical D the growth rate has all but reached its limit, and longer steps will do.
            lower = max(high / max(factor, np.sqrt(high / (100 * typical))), low)
            if self.persists(lower):
                return np.array([self.threshold(lower, high)])
            high = lower
        return np.zeros(1)

    def threshold_error(self, D: float, error_of_rate: float) -> float:
        """How far this error in the growth rate moves the threshold at D."""
        above, below = (self.eigenvalue(D * factor).rate for factor in (1.01, 1 / 1.01))
        shift = error_of_rate * 2 * np.log(1.01) / (abs(above - below) + 1e-100)
        return D * float(np.expm1(min(shift + self._width, 50)))

    @cached_property
    def critical_D_error(self) -> Floats:
        D = float(self.critical_D[0])
        if not (self.space.exact and 0 < D < np.inf):
            return np.array([0.0 if self.space.exact else np.nan])
        return np.array([self.threshold_error(D, self.eigenvalue(D).noise)])

    @cached_property
    def mixes(self) -> bool:
        """Whether dispersal goes wherever the flow does, so that fast dispersal has a plain limit."""
        A, B = self.equation.dispersal, self.equation.transport
        if self.space.model != "patches" or B is None:
            return True
        return not sparse.csr_array((B.centred.matrix() < 0) > (A.matrix() < 0)).nnz

    @cached_property
    def mixed_total(self) -> Floats:
        """A loss that D scales empties its component. The others enter its balance."""
        components, transport = self.space.components, self.equation.transport
        if not self.mixes:
            return np.array([np.nan])
        shape = self.algebra.null_vector() if self.space.model == "patches" else 1.0
        leaks = components.sum(shape * transport.centred.losses) if transport else np.zeros(components.count)
        mixed = limits.mixed_totals(self.algebra, self.reaction, leaks)
        mixed = np.where(leaks == 0, limits.with_fences(self.algebra, self.K, mixed), mixed)
        kept = (components.sum(self.equation.dispersal.losses) <= 0) & self.equation.habitable
        return components.members.sum(mixed * kept)

    @property
    def slope_at_zero(self) -> Floats:
        return np.array([np.nan])
