"""The greatest stable steady state at any D: the choice of a start for Newton's method, and its checks."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ecodiffuse.arrays import Floats, Mask, each
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.errors import Breakdown, InputError, SolveError
from ecodiffuse.solvers import extinction, limits
from ecodiffuse.solvers.backends import algebra_for
from ecodiffuse.solvers.continuation import Predictor
from ecodiffuse.solvers.eigenvalue import PrincipalEigenvalue
from ecodiffuse.solvers.monotone import MonotoneNewton
from ecodiffuse.solvers.newton import Newton, Root

STEPS_FROM_A_GUESS = 25
"""About what a start from the ceiling costs, so a guess that needs more is given up."""
_ALLEE_PROBES = 2000
"""The places at which F is searched for an Allee effect."""


@dataclass(frozen=True)
class Solution:
    """D, the total and its noise have one entry for each member."""

    D: Floats
    total: Floats
    noise: Floats
    """The error that rounding and solving may have left in the total."""
    state: Floats | None = None
    """None at D = 0, where each place is at its own equilibrium."""
    root: Root | None = None
    unbounded: tuple[int, ...] = ()
    """The species that pile up for ever, while the others settle."""


class SteadyStateSolver:
    """The steady states of one species. `coarser` has solved the same problem on a poorer space."""

    has_dual = True
    """Whether the dual-weighted residual estimator serves this kind of equation."""
    is_regular = True
    """Whether every state so far has been bounded and isolated, so that its Jacobian is not singular."""

    def __init__(self, equation: Equation, coarser: "SteadyStateSolver | None" = None) -> None:
        self.equation, self.coarser = equation, coarser
        self.space, self.reaction, self.algebra = equation.space, equation.reaction, algebra_for(equation)
        space = self.space
        self.K = self.reaction.capacity
        self.capacity = space.integral(self.K)
        if not np.isfinite(self.capacity).all():
            key = f"species.{self.reaction.names[-1]}" if self.reaction.is_community else "growth"
            raise InputError(
                f"{key}: the carrying capacity is infinite in places, where growth never ends. "
                f"Make F fall below zero as {self.reaction.names[-1]} rises, or use `ecodiffuse evolve`."
            )
        terms_in_a_total = space.unknowns / space.components.members.count
        self.rounding = np.finfo(float).eps * (16 + terms_in_a_total**0.5 / 2)
        """The relative error of an integral, whose roundings add up like a random walk."""
        self.newton, self.predictor = Newton(equation, self.algebra), Predictor(equation)
        self.monotone = MonotoneNewton(self.newton)
        self.unique = not space.comm.any(self.reaction.rises)
        """F never rises with u, so any positive steady state is the only one."""
        self.greatest_totals: dict[tuple[float, ...], Floats] = {}
        """At each D solved so far, if the steady state need not be unique."""

    def on(self, equation: Equation) -> Self:
        """A solver of the same kind for the same problem on a richer space."""
        return type(self)(equation, self)

    def solve(self, D: Floats | float, start: Floats | None = None, roughly: float = 0.0) -> Solution:
        """Without a `start`, the states already found give one. `roughly` is as in Newton's method."""
        D = np.broadcast_to(np.asarray(D, dtype=float), self.space.components.members.count)
        if not D.any() and self.equation.flows and not self.space.exact:
            raise InputError(
                "dispersal.D: at D = 0 a flow on a mesh need have no steady density. Give a small positive D."
            )
        if not D.any() and self._is_still_at_zero:
            total = self.space.integral(self.density(None)[-1])
            return Solution(D, total, self.rounding * self.capacity)
        try:
            return self._solve(D, start, roughly)
        except Breakdown as error:
            raise SolveError(
                f"no steady state was found at D = {D[0]:.6g}: {error}. "
                "`ecodiffuse evolve` shows what the population does there."
            ) from None

    @property
    def _is_still_at_zero(self) -> bool:
        """Whether each place is at its own equilibrium if D = 0. A continuum's edge then has no effect."""
        equation = self.equation
        return not (equation.flows or (self.space.exact and any(own.transport for own in equation.motions)))

    @property
    def follows_dynamics(self) -> bool:
        """Whether a solve without a start has to follow the population through time."""
        return self.equation.species > 1

    def approximate(self, D: float, roughly: float = 0.0) -> Solution:
        """A state near the steady one, cheaply. Nothing is checked, so it is fit only for an error bound."""
        rates = np.array([D])
        if self.follows_dynamics or not self.unique:
            return self.solve(D, roughly=roughly)
        start = self._smoothed_capacity(rates)
        with suppress(Breakdown):
            root = self.newton(rates, start, self.alive(rates), roughly, STEPS_FROM_A_GUESS)
            return self._accept(rates, root, keep=False)
        # From above, Newton's method fails only on cells so wide that a steady state would be no better.
        total = self.space.integral(self.density(start)[-1])
        return Solution(rates, total, 0.01 * roughly * total, start)

    def _solve(self, D: Floats, start: Floats | None, roughly: float) -> Solution:
        """Newton's method from each cheap guess in turn, and at last the safeguarded one from above."""
        alive, keep = self.alive(D), start is None
        neighbour = self.predictor.nearest(D) if start is None else start
        directed = self.unique and not self.equation.symmetric
        if directed and (found := self.monotone(D, alive, self.ceiling, neighbour)):
            return self._accept(D, found, keep=keep)
        # Among several states, continuation would stay on its branch after a greater one had appeared.
        for guess in self._guesses(D, start, neighbour) if self.unique or start is not None else ():
            with suppress(Breakdown):
                root = self.newton(D, guess, alive, roughly, STEPS_FROM_A_GUESS)
                if self._is_stable(D, root, alive, neighbour if start is None else None):
                    return self._accept(D, root, keep=keep)
        solution = self._accept(D, self.newton.safeguarded(D, self.ceiling, alive, roughly), keep=keep)
        if not self.unique:
            self.greatest_totals[tuple(D)] = solution.total
        return solution

    def _guesses(self, D: Floats, start: Floats | None, neighbour: Floats | None) -> Iterator[Floats]:
        if start is None and (predicted := self.predictor.predict(D, self.newton.accuracy)) is not None:
            yield predicted
        if neighbour is not None:
            yield neighbour
        elif (self.space.degree or 1) > 1:  # nodal values of a rough K would oscillate
            with suppress(Breakdown):
                yield self._smoothed_capacity(D)
        elif not self.space.comm.any(self.K <= 0):
            nodal = self.equation.nodal_reaction
            yield (nodal.capacity / nodal.preference)[None]

    def _smoothed_capacity(self, D: Floats) -> Floats:
        """The Newton step from u = K at the points: (D A + ρ) v = ρ K/γ. It lies above the steady state."""
        space = self.space
        rho = abs(self.reaction.linearise(self.K[None])[1])
        rho += 1e-9 * space.integral(rho[0, 0])[0] / space.comm.sum(space.weights.sum())  # for barren parts
        load = space.load(rho[0, 0] * self.K / self.reaction.preference)[None]
        solve = self.newton.linear.inverse(self.equation.jacobian(D, rho))
        return solve(load, each(space.components.sum, load), lambda size: 1e-3 * size)

    @property
    def ceiling(self) -> Floats:
        """A level state above every steady one."""
        components = self.space.components
        highest = components.downstream(components.of_points.max(self.K / self.reaction.preference))
        return (components.expand(highest) * np.ones(self.space.numbering.owned))[None]

    def _is_stable(self, D: Floats, root: Root, alive: Mask, neighbour: Floats | None) -> bool:
        """An unstable state shows in the Jacobian's diagonal, or has lost a source that a lower D had not."""
        comm, points = self.space.comm, self.space.components.of_points
        if comm.any(self.equation.jacobian(D, root.residual.reaction_jacobian).diagonal < 0):
            return False
        u = self.equation.density(root.state)[0]
        lost = (abs(u) < 1e-6 * self.K) & (self.K > 0) & points.expand(alive[0])
        if neighbour is not None and comm.any(lost):
            before = self.equation.density(neighbour)[0]
            lost &= (before > 1e-5 * self.K) | points.expand(self.newton.amounts(neighbour)[0] == 0)
        return not comm.any(lost) and self.newton.is_positive(root.state, alive)

    def _accept(self, D: Floats, root: Root, *, keep: bool) -> Solution:
        if keep:
            self.predictor.keep(D, root.state)
        total = self.space.integral(self.equation.density(root.state)[-1])
        noise = root.noise * total + self.rounding * np.maximum(total, self.capacity)
        return Solution(D, total, noise, root.state, root)

    def density(self, state: Floats | None) -> Floats:
        """u at the quadrature points."""
        return self.K[None] if state is None else self.equation.density(state)

    def tangent(self, solution: Solution) -> Floats:
        """The derivative of the total by log D."""
        D = solution.D
        if solution.root is not None:
            with suppress(Breakdown):  # at a fold the Jacobian is singular
                return self._linearised_tangent(D, solution.root)
        return (self.solve(D * np.exp(0.01)).total - self.solve(D * np.exp(-0.01)).total) / 0.02

    def _linearised_tangent(self, D: Floats, root: Root) -> Floats:
        """From J dv/d log D = -D A v. An iteration starts from the slope of the predicted states."""
        equation, newton = self.equation, self.newton
        right_side, sums = equation.by_log_D(D, root.state)
        jacobian = equation.jacobian(D, root.residual.reaction_jacobian, root.state)
        guess = np.zeros_like(right_side)
        ahead, behind = (self.predictor.predict(D * np.exp(h), newton.accuracy) for h in (1e-3, -1e-3))
        if newton.linear.iterative and ahead is not None and behind is not None:
            guess = (ahead - behind) / 2e-3
            right_side -= jacobian.apply(guess)
            sums -= jacobian.removal(guess)
        scale = newton.scales(root.state)
        known = (newton.amounts(guess) / scale).max()
        solve = newton.linear.inverse(jacobian)
        correction = solve(right_side, sums, lambda size: 100 * newton.accuracy * (size + known), scale)
        return self.space.integral(equation.density(guess + correction)[-1])

    def alive(self, D: Floats) -> Mask:
        """As (1, components): where the population persists."""
        return (self.space.components.members.expand(D) < self.critical)[None]

    @cached_property
    def critical(self) -> Floats:
        """The D above which each component is empty."""
        self._require_definite_outcome()
        return extinction.critical_D(
            self.algebra, self._invasion, self.coarser.critical if self.coarser else None
        )

    @property
    def barren(self) -> Mask:
        """The components that have no source."""
        return self.critical == 0

    @cached_property
    def eigenvalue(self) -> PrincipalEigenvalue:
        """The growth rate of a scarce population."""
        return PrincipalEigenvalue(self.equation, self.reaction.per_head(0 * self.K))

    def _require_definite_outcome(self) -> None:
        components, scarce = self.space.components, self.reaction.per_head(0 * self.K)
        if self.space.comm.any(scarce <= 0):
            self._require_no_allee_effect(scarce)
        idle = components.of_points.max(abs(scarce) + abs(self.reaction.per_head(self.K + 1))) == 0
        if (idle & components.closed & self._keeps_all).any():
            raise InputError(
                "growth: the rate is zero throughout a connected part of the habitat, so any level is steady "
                "there. Give it some growth or decline, or follow one start with `ecodiffuse evolve`."
            )

    @property
    def _keeps_all(self) -> Mask:
        """The components that lose nobody across the boundary."""
        return (self.space.components.sum(abs(self.equation.losses)) == 0) & self.equation.habitable

    @property
    def _invasion(self) -> Floats:
        """The growth of a scarce population, for each unit of v."""
        reached = self.space.components.of_points.expand(self.seeded(-1))
        return self.reaction.per_head(0 * self.K) * self.reaction.preference * reached

    def _require_no_allee_effect(self, scarce: Floats) -> None:
        chosen = slice(None, None, 1 + len(scarce) // _ALLEE_PROBES)
        probed = self.reaction.on({name: values[chosen] for name, values in self.reaction.values.items()})
        scarce = scarce[chosen]
        rates = (probed.per_head(np.full(len(scarce), u)) for u in np.geomspace(1e-20, 1e20, 161))
        if self.space.comm.any([(rate > scarce + 1e-12 * abs(scarce)).any() for rate in rates]):
            raise InputError(
                "growth.F: it rises with u and is not positive at u = 0 (an Allee effect), so the outcome "
                "depends on the start. Follow one start with `ecodiffuse evolve`."
            )

    def seeded(self, species: int) -> Mask:
        """The components that a species can reach from where it starts."""
        components, names, values = self.space.components, self.reaction.names, self.reaction.values
        if len(names) == 1 or names[species] not in values:
            return np.ones(components.count, dtype=bool)
        return components.downstream(components.of_points.max(values[names[species]])) > 0

    @property
    def critical_D(self) -> Floats:
        """The D above which each member is empty."""
        return self.space.components.members.max(self.critical)

    @cached_property
    def critical_D_error(self) -> Floats:
        return extinction.critical_D_error(self.algebra, self._invasion, self.critical)

    @property
    def mixed_total(self) -> Floats:
        """The limit of the total as D grows."""
        mixed = limits.mixed_totals(self.algebra, self.reaction)
        return self.space.components.members.sum(
            limits.with_fences(self.algebra, self.K, mixed) * self.seeded(-1)
        )

    @property
    def slope_at_zero(self) -> Floats:
        return limits.slope_at_zero(self.equation)

    @property
    def resolution(self) -> float:
        """How closely a peak of the curve is worth locating, in log D."""
        return max(1e-11, 300 * self.newton.accuracy)

    @property
    def per_decade(self) -> int:
        """How closely the curve is scanned for crossings and peaks."""
        return 8 if self.space.model == "patches" else 4
