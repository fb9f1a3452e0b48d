"""The greatest stable steady state at any D."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.discrete.equations import Equations, each
from ecodiffuse.discrete.space import Breakdown, Space
from ecodiffuse.errors import InputError, SolveError
from ecodiffuse.model.growth import Law
from ecodiffuse.roots import greatest_root
from ecodiffuse.solvers import extinction, limits
from ecodiffuse.solvers.continuation import Predictor
from ecodiffuse.solvers.drift import MonotoneNewton
from ecodiffuse.solvers.newton import Newton, Root
from ecodiffuse.timing import stage

MAX_TIME_STEPS = 20_000
"""Dynamics that have not settled after this many steps count as never settling."""
_STEPS_FROM_A_GUESS = 25
"""About what a start from the ceiling costs, so a guess that needs more is given up."""
_SCARCE = 1e-3
"""The fraction of the least root of F from which a scarce population starts."""
_DISTINCT = 1e-4
"""Steady states count as different if their totals differ by this fraction, which no solve leaves."""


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


class Steady:
    """The steady states of one species. `coarser` has solved the same problem on a poorer space."""

    def __init__(self, space: Space, alone: Law | None = None, coarser: "Steady | None" = None) -> None:
        self.space, self.alone, self.coarser = space, alone, coarser
        self.equations = Equations(space, alone)
        self.law, self.predictor = self.equations.law, Predictor(self.equations)
        self.K = np.maximum(self.law.capacity(space.values), 0)
        self.capacity = space.integral(self.K)
        self.rounding = np.finfo(float).eps * (16 + (space.unknowns / space.members.count) ** 0.5 / 2)
        if not np.isfinite(self.capacity).all():
            raise InputError(
                "growth: the carrying capacity is infinite in places, where growth never ends. "
                "Make F fall below zero as u rises."
            )
        self.newton = Newton(self.equations, self.K)
        self.monotone = MonotoneNewton(self.newton)
        self.unique = not space.comm.any(self.law.rises(space.values))
        """F never rises with u, so any positive steady state is the only one."""
        self._totals: dict[tuple[float, ...], Floats] = {}
        """At each D solved so far, where another state is possible."""

    def on(self, space: Space) -> "Steady":
        return type(self)(space, self.alone, self)

    @cached_property
    def critical(self) -> Floats:
        """The D above which each piece is empty."""
        space = self.space
        invasion = self.law.rate(np.zeros(len(space.weights)), space.values)
        if space.comm.any(invasion <= 0):
            self._require_no_allee_effect(invasion)
        idle = space.sample_pieces.max(abs(invasion) + abs(self.law.rate(self.K + 1, space.values))) == 0
        if (idle & space.closed).any():
            raise InputError(
                "growth: the rate is zero throughout a connected part of the habitat, so any level is steady "
                "there. Give it some growth or decline, or follow one start with `ecodiffuse evolve`."
            )
        return extinction.critical_D(space, self._invasion, self.coarser.critical if self.coarser else None)

    @property
    def _invasion(self) -> Floats:
        """The growth of a scarce population, for each unit of v."""
        values = self.space.values
        return self.law.rate(0 * self.K, values) * values["preference"] * self.seeded(-1, spread=True)

    def _require_no_allee_effect(self, invasion: Floats) -> None:
        space, chosen = self.space, slice(None, None, 1 + len(invasion) // 2000)
        values, scarce = {k: v[chosen] for k, v in space.values.items()}, invasion[chosen]
        rates = (self.law.rate(np.full(len(scarce), u), values) for u in np.geomspace(1e-20, 1e20, 161))
        if space.comm.any([(rate > scarce + 1e-12 * abs(scarce)).any() for rate in rates]):
            raise InputError(
                "growth.F: it rises with u and is not positive at u = 0 (an Allee effect), so the outcome "
                "depends on the start. Follow one start with `ecodiffuse evolve`."
            )

    def seeded(self, species: int, *, spread: bool = False) -> Mask:
        """The pieces, or their samples, that a species can reach from where it starts."""
        space, names = self.space, self.law.species
        reached = np.ones(space.pieces.count, dtype=bool)
        if len(names) > 1 and names[species] in space.values:
            reached = space.downstream(space.sample_pieces.max(space.values[names[species]])) > 0
        return space.sample_pieces.spread(reached) if spread else reached

    @property
    def per_decade(self) -> int:
        """How closely the curve is scanned for crossings and peaks."""
        return 8 if self.space.exact else 4

    @property
    def critical_D(self) -> Floats:
        return self.space.members.max(self.critical)

    @cached_property
    def critical_D_error(self) -> Floats:
        return extinction.critical_D_error(self.space, self._invasion, self.critical)

    @property
    def mixed_total(self) -> Floats:
        return self.space.members.sum(limits.mixed_totals(self.space, self.law) * self.seeded(-1))

    @property
    def slope_at_zero(self) -> Floats:
        return limits.slope_at_zero(self.equations)

    def solve(self, D: Floats | float, start: Floats | None = None, roughly: float = 0.0) -> Solution:
        D = np.broadcast_to(np.asarray(D, dtype=float), self.space.members.count)
        if not D.any():
            total = self.space.integral(self.density(None)[-1])
            return Solution(D, total, self.rounding * self.capacity)
        try:
            return self._solve(D, start, roughly)
        except Breakdown as error:
            raise SolveError(
                f"no steady state was found at D = {D[0]:.6g}: {error}. "
                "`ecodiffuse evolve` shows what the population does there."
            ) from None

    def approximate(self, D: float, roughly: float = 0.0) -> Solution:
        """A state near the steady one, cheaply. Nothing is checked, so it is fit only for an error bound."""
        rates = np.array([D])
        if self.equations.species > 1 or not self.unique:
            return self.solve(D, roughly=roughly)
        start = self._smoothed_capacity(rates)
        with suppress(Breakdown):
            root = self.newton(rates, start, self._alive(rates), roughly, _STEPS_FROM_A_GUESS)
            return self.accept(rates, root, keep=False)
        # From above, Newton's method fails only on cells so wide that a steady state would be no better.
        total = self.space.integral(self.density(start)[-1])
        return Solution(rates, total, 0.01 * roughly * total, start)

    def _alive(self, D: Floats) -> Mask:
        return (self.space.members.spread(D) < self.critical)[None]

    def _solve(self, D: Floats, start: Floats | None, roughly: float) -> Solution:
        alive = self._alive(D)
        neighbour = self.predictor.nearest(D) if start is None else start
        directed = self.unique and not self.space.symmetric
        if directed and (found := self.monotone(D, alive, self.ceiling, neighbour)):
            return self.accept(D, found, keep=start is None)
        # Among several states, continuation would stay on its branch after a greater one had appeared.
        for guess in self._guesses(D, start, neighbour) if self.unique or start is not None else ():
            with suppress(Breakdown):
                root = self.newton(D, guess, alive, roughly, _STEPS_FROM_A_GUESS)
                if self._is_stable(D, root, alive, neighbour if start is None else None):
                    return self.accept(D, root, keep=start is None)
        solution = self.accept(
            D, self.newton.safeguarded(D, self.ceiling, alive, roughly), keep=start is None
        )
        if not self.unique:
            self._totals[tuple(D)] = solution.total
        return solution

    @cached_property
    def _least_root(self) -> Floats:
        """Of F at the samples, or 0 in a sink. It is the greatest root y of -F(K/y)."""
        K, values = self.K, self.space.values
        return K / greatest_root(lambda y: -self.law.rate(K / y, values), np.ones(len(K)))

    def least_density(self, D: Floats) -> Floats:
        """At the samples: the steady state that a scarce population grows to."""
        if not D.any():
            return self._least_root
        space = self.space
        levels = np.where(self.K > 0, self._least_root / space.values["preference"], np.inf)
        lowest = -space.downstream(-space.sample_pieces.min(levels))
        start = np.minimum(_SCARCE * space.pieces.spread(lowest), self.ceiling)
        return self.density(self.newton.safeguarded(D, start, self._alive(D)).state)[0]

    @property
    def notes(self) -> list[str]:
        """What a reader should know of other stable states, at the values of D solved so far."""
        if self.unique:
            return []
        space, notes = self.space, []
        scope = "For some values of the parameters, there" if space.members.count > 1 else "There"
        if space.comm.any(self._least_root < (1 - _DISTINCT) * self.K):
            notes.append(
                f"{scope} is another stable state without dispersal, because F has several roots in places. "
                "The capacity and the sweep follow the greatest."
            )
        for D, greatest in self._totals.items():
            with suppress(Breakdown):
                least = space.integral(self.least_density(np.array(D)))
                for k in np.flatnonzero(greatest - least > _DISTINCT * np.maximum(greatest, self.capacity)):
                    return [
                        *notes,
                        f"{scope} is another stable state at D = {D[k]:.4g}, and perhaps at other D: "
                        f"a scarce population grows to a total of {least[k]:.4g}, not {greatest[k]:.4g}. "
                        "The sweep follows the greatest, and `ecodiffuse evolve` shows where a start leads.",
                    ]
        return notes

    def _guesses(self, D: Floats, start: Floats | None, neighbour: Floats | None) -> Iterator[Floats]:
        if start is None and (predicted := self.predictor.predict(D, self.newton.accuracy)) is not None:
            yield predicted
        if neighbour is not None:
            yield neighbour
        elif (self.space.degree or 1) > 1:  # nodal values of a rough K would oscillate
            with suppress(Breakdown):
                yield self._smoothed_capacity(D)
        elif not self.space.comm.any(self.K <= 0):
            nodal = self.space.nodal
            yield (self.law.capacity(nodal) / nodal["preference"])[None]

    def _smoothed_capacity(self, D: Floats) -> Floats:
        """The Newton step from u = K at the samples: (D A + ρ) v = ρ K/γ. It lies above the steady state."""
        space, equations = self.space, self.equations
        rho = abs(equations.react(self.K[None])[1])
        rho += 1e-9 * space.integral(rho[0, 0])[0] / space.comm.sum(space.weights.sum())  # for barren parts
        load = space.load(rho[0, 0] * self.K / space.values["preference"])[None]
        inverse = self.newton.linear.inverse(D, rho, equations.speeds)
        return inverse(load, each(space.pieces.sum, load), lambda size: 1e-3 * size)

    @property
    def ceiling(self) -> Floats:
        """A level state above every steady one."""
        space = self.space
        highest = space.downstream(space.sample_pieces.max(self.K / space.values["preference"]))
        return (space.pieces.spread(highest) * np.ones(len(space.mass)))[None]

    def is_positive(self, state: Floats, alive: Mask) -> bool:
        """Elements of higher degree may undershoot beside a thin layer, but only a little."""
        slack = 1e-6 if self.space.exact else 0.2
        return bool(
            (self.newton.amounts(np.minimum(state, 0)) <= slack * self.newton.scales(state))[alive].all()
        )

    def _is_stable(self, D: Floats, root: Root, alive: Mask, neighbour: Floats | None) -> bool:
        """An unstable state shows in the Jacobian's diagonal, or has lost a source that a lower D had not."""
        space = self.space
        if space.comm.any(
            space.at_unknowns(D) * space.diagonal + space.reaction_diagonal(root.residual.decay[0, 0]) < 0
        ):
            return False
        u = self.equations.density(root.state)[0]
        lost = (abs(u) < 1e-6 * self.K) & (self.K > 0) & self.space.sample_pieces.spread(alive[0])
        if neighbour is not None and self.space.comm.any(lost):
            before = self.equations.density(neighbour)[0]
            lost &= (before > 1e-5 * self.K) | self.space.sample_pieces.spread(
                self.newton.amounts(neighbour)[0] == 0
            )
        return not self.space.comm.any(lost) and self.is_positive(root.state, alive)

    @stage("time steps")
    def settle(self, D: Floats, state: Floats, alive: Mask) -> Root:
        """Follow the dynamics until they come close to a steady state, and finish with Newton's method."""
        space, newton = self.space, self.newton
        rate = space.comm.max(abs(self.equations.react(self.equations.density(state))[1]).max(initial=0))
        times = [0, *(10 * 2.0 ** np.arange(100) / rate)]
        for count, (t, now) in enumerate(space.integrate(self.equations, D, state, times, 1e-4)):
            if t in times:
                with suppress(Breakdown):
                    root = newton(D, now, alive)
                    distance = newton.amounts(root.state - now) / newton.scales(root.state)
                    if (distance[alive] < 2e-3).all() and self.is_positive(root.state, alive):
                        return root
            if count == MAX_TIME_STEPS:
                break
        raise Breakdown(f"the dynamics had not settled by t = {t:.3g}, and may cycle for ever")

    def accept(self, D: Floats, root: Root, *, keep: bool) -> Solution:
        if keep:
            self.predictor.keep(D, root.state)
        total = self.space.integral(self.equations.density(root.state)[-1])
        noise = root.noise * total + self.rounding * np.maximum(total, self.capacity)
        return Solution(D, total, noise, root.state, root)

    def tangent(self, solution: Solution) -> Floats:
        """dT/d log D."""
        D = solution.D
        if solution.root is not None:
            with suppress(Breakdown):  # at a fold the Jacobian is singular
                return self._linearised_tangent(D, solution.root)
        return (self.solve(D * np.exp(0.01)).total - self.solve(D * np.exp(-0.01)).total) / 0.02

    def _linearised_tangent(self, D: Floats, root: Root) -> Floats:
        """From J dv/d log D = -D A v."""
        space, speeds = self.space, self.equations.speeds
        push = -speeds[:, None] * space.at_unknowns(D) * each(space.flux, root.state)
        sums = speeds[:, None] * space.members.spread(D) * each(space.inflow, root.state)
        linear, decay, scale = self.newton.linear, root.residual.decay, self.newton.scales(root.state)[-1]
        guess = np.zeros_like(push)
        ahead, behind = (self.predictor.predict(D * np.exp(h), self.newton.accuracy) for h in (1e-3, -1e-3))
        if linear.methods and ahead is not None and behind is not None:
            guess = (ahead - behind) / 2e-3
            push -= space.product(D, decay[0, 0])(guess[0])
            sums -= space.sample_pieces.sum(decay[0, 0] * space.sample(guess[0]), space.weights)
        known = (self.newton.amounts(guess) / scale).max()
        change = linear.inverse(D, decay, speeds)(
            push, sums, lambda size: 100 * self.newton.accuracy * (size + known), scale
        )
        return space.integral(self.equations.density(guess + change)[-1])

    def density(self, state: Floats | None) -> Floats:
        """u at the samples."""
        return self.K[None] if state is None else self.equations.density(state)

    def picture(self, solution: Solution) -> Floats:
        """Every species at the points of the view."""
        return self.space.picture(solution.state)
