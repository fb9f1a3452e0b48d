"""Where the dynamics of a resource and its consumer end."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Mask
from ecodiffuse.discrete.space import Breakdown, Space
from ecodiffuse.model.growth.consumers import Batch, Grazing, MacArthur
from ecodiffuse.solvers import extinction
from ecodiffuse.solvers.start import initial_state
from ecodiffuse.solvers.steady import MAX_TIME_STEPS, Solution, Steady
from ecodiffuse.timing import stage


def solver_for(space: Space) -> Steady:
    law = space.model.law
    if isinstance(law, Batch):
        return Culture(space)
    if isinstance(law, MacArthur):
        return Chase(space) if space.model.speeds[0] else Pasture(space, Grazing(**law.coefficients()))
    return Steady(space)


class _Consumers(Steady):
    def density(self, state: Floats | None) -> Floats:
        return self.law.equilibrium(self.space.values) if state is None else super().density(state)


class Pasture(_Consumers):
    """MacArthur's model with a resource that stays put. R follows from N, and one state attracts all."""

    law: Grazing

    def picture(self, solution: Solution) -> Floats:
        N = super().picture(solution)[-1]
        return np.array([self.law.resource(N, self.space.view_values), N])


class Chase(_Consumers):
    """MacArthur's model with both species moving. It may cycle, so every D is followed in time."""

    @cached_property
    def _washout(self) -> Floats:
        """The D above which the resource is lost from each piece."""
        space = self.space
        invasion = space.values["r"] * self.seeded(0, spread=True)
        return extinction.critical_D(space, invasion) / self.equations.speeds[0]

    def _prospects(self, D: Floats) -> tuple[Mask, Floats]:
        """Where the resource lives alone, and the consumer's R0 on it."""
        space = self.space
        alive = np.array([D[0] < self._washout, np.zeros(space.pieces.count, dtype=bool)])
        full = np.full((2, len(space.mass)), space.sample_pieces.max(space.values["K"]).max())
        rate = self.law.rates(self.density(self.newton(D, full, alive).state), space.values)[1]
        rate *= space.values["preference"] * self.seeded(1, spread=True)
        sourced, safe = extinction.prospects(space, rate)
        R0 = np.where(safe, 2.0, 0.5)
        if (wanted := sourced & ~safe).any():
            R0[wanted] = extinction.reproduction(space, rate)(np.full(len(R0), D[0]), wanted)[wanted]
        return alive[0], space.downstream(R0)

    def _solve(self, D: Floats, start: Floats | None, roughly: float) -> Solution:
        resource, R0 = self._prospects(D)
        alive = np.array([resource, R0 > 1])
        if start is not None:
            with suppress(Breakdown):
                root = self.newton(D, start, alive)
                moved = self.newton.amounts(root.state - start) / self.newton.scales(root.state)
                if self.is_positive(root.state, alive) and (moved[alive] < 0.5).all():
                    return self.accept(D, root, keep=False)
        return self.accept(D, self.settle(D, initial_state(self.equations), alive), keep=True)

    @cached_property
    def critical_D(self) -> Floats:
        if self.mixed_total[0] > 0:
            return np.array([np.inf])

        def R0(D: Floats, *_: Mask) -> Floats:
            return self._prospects(D)[1].max(keepdims=True)

        # The resource's own dispersal can make a place a source, so R0 need not fall with D. Come from above.
        scale = extinction.typical_D(self.space, self.space.values["r"]).max(keepdims=True)
        ratio = self.equations.speeds[0]
        rates = np.geomspace(1e6 * scale / min(ratio, 1), 1e-4 * scale / max(ratio, 1), 50)
        alive = next((D for D in rates if R0(D) > 1), None)
        return 0 * scale if alive is None else extinction.threshold(R0, alive, alive > 0, 0.5, 1e-10)

    @cached_property
    def critical_D_error(self) -> Floats:
        return 1e-8 * self.critical_D if self.space.exact else np.array([np.nan])

    @property
    def mixed_total(self) -> Floats:
        """Each species takes its mixed shape, and two linear balances give the levels."""
        space, c = self.space, self.space.values
        R = space.mixed_shape()
        N = R * c["preference"]

        def over_pieces(values: Floats) -> Floats:
            return space.sample_pieces.sum(values, space.weights) + TINY

        level = over_pieces(N * c["epsilon"] * c["q"]) / over_pieces(N * c["epsilon"] * c["b"] * R)
        surplus = over_pieces(R * c["r"]) - level * over_pieces(R * c["r"] * R / c["K"])
        totals = np.maximum(surplus, 0) / over_pieces(R * c["a"] * N) * over_pieces(N)
        return space.members.sum(totals * space.closed * self.seeded(0) * self.seeded(1))


class Culture(_Consumers):
    """Batch reactors. Any amount of N is steady once R is gone, so only the path tells which is reached."""

    @property
    def per_decade(self) -> int:
        return 3

    @property
    def critical_D(self) -> Floats:
        return np.array([np.inf])

    @cached_property
    def critical_D_error(self) -> Floats:
        return np.array([np.nan])

    @cached_property
    def conserves(self) -> bool:
        """Whether εR + N keeps its sum in each piece."""
        space, pieces = self.space, self.space.sample_pieces
        even = (pieces.max(space.values["epsilon"]) == pieces.min(space.values["epsilon"])).all()
        return bool(space.closed.all() and (even or not self.equations.speeds[0]))

    def _solve(self, D: Floats, start: Floats | None, roughly: float) -> Solution:
        space = self.space
        if not self.conserves:
            return self.follow(D)

        def mixed(amounts: Floats, preference: Floats) -> Floats:
            shape = space.mixed_shape()
            level = amounts / space.sample_pieces.sum(shape * preference, space.weights)
            return (
                space.pieces.spread(level)
                * space.reaction_diagonal(shape)
                / space.reaction_diagonal(0 * shape + 1)
            )

        R, fed = initial_state(self.equations)[0], self.seeded(1)
        if self.equations.speeds[0]:
            R = mixed(space.sample_pieces.sum(space.values["R"], space.weights), np.ones(1))
        totals = space.sample_pieces.sum(self.K, space.weights) * fed
        state = np.array([R * ~space.pieces.spread(fed), mixed(totals, space.values["preference"])])
        return Solution(D, space.members.sum(totals), self.rounding * self.capacity, state)

    @stage("time steps")
    def follow(self, D: Floats) -> Solution:
        space, state, tolerance = self.space, initial_state(self.equations), 1e-6
        feeding = space.integral(space.values["rho"] * self.K)[0] / space.comm.sum(space.weights.sum())
        mixing = (
            D[0]
            * space.comm.min(space.diagonal[space.diagonal > 0].min(initial=np.inf))
            / space.comm.max(space.mass.max(initial=0))
        )
        end = 1e6 * (1 / (feeding + TINY) + space.unknowns**2 / mixing)
        for count, (t, now) in enumerate(space.integrate(self.equations, D, state, [0, end], tolerance)):
            if t == end:
                total = space.integral(self.density(now)[-1])
                return Solution(D, total, 10 * tolerance * np.maximum(total, self.capacity), now)
            if count == MAX_TIME_STEPS:
                break
        raise Breakdown(f"the dynamics had not settled by t = {t:.3g}")

    @property
    def mixed_total(self) -> Floats:
        """A resource that mixes at once is converted at the mean ε of where it is eaten."""
        space, c = self.space, self.space.values
        if not space.closed.all():
            return np.array([np.nan])
        pieces, eaten = (
            space.sample_pieces,
            space.weights * c["rho"] * space.mixed_shape() ** 2 * c["preference"],
        )
        epsilon = (
            c["epsilon"]
            if self.conserves
            else pieces.spread(pieces.sum(c["epsilon"], eaten) / pieces.sum(eaten))
        )
        return space.integral((epsilon * c["R"] + c["N"]) * self.seeded(1, spread=True))

    @property
    def slope_at_zero(self) -> Floats:
        level = self.conserves and np.isclose(self.solve(0).total, self.mixed_total, rtol=1e-12, atol=0).all()
        return np.array([0.0 if level else np.nan])
