"""Where the dynamics of a resource R and its consumer N end."""

from functools import cached_property

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Mask
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.errors import Breakdown
from ecodiffuse.solvers import extinction, limits
from ecodiffuse.solvers.community import CommunitySolver
from ecodiffuse.solvers.open_habitat import OpenHabitatSolver
from ecodiffuse.solvers.start import initial_state, nodal_average
from ecodiffuse.solvers.steady import Solution, SteadyStateSolver
from ecodiffuse.timing import stage

MAX_TIME_STEPS = 20_000
"""Dynamics that have not settled after this many steps count as never settling."""


def solver_for(equation: Equation) -> SteadyStateSolver:
    """The consumer laws have closed forms, which hold in a closed habitat without a flow."""
    reaction, plain = equation.reaction, not (equation.is_open or equation.has_emigration)
    if plain and reaction.is_batch:
        return BatchSolver(equation)
    if plain and reaction.has_renewable_resource:
        return MobileResourceSolver(equation) if equation.speeds[0] else ImmobileResourceSolver(equation)
    if reaction.is_community or equation.species > 1 or equation.has_emigration:
        return CommunitySolver(equation)
    return one_species_solver(equation)


def solver_at_one_D(equation: Equation) -> SteadyStateSolver:
    """For one species it tests persistence at that D, where a closed habitat's would find the critical D."""
    return OpenHabitatSolver(equation) if has_growth_rate(equation) else solver_for(equation)


def has_growth_rate(equation: Equation) -> bool:
    return equation.species == 1 and not (equation.reaction.is_community or equation.has_emigration)


def one_species_solver(equation: Equation) -> SteadyStateSolver:
    return OpenHabitatSolver(equation) if equation.is_open else SteadyStateSolver(equation)


class _ConsumerSolver(SteadyStateSolver):
    def density(self, state: Floats | None) -> Floats:
        return self.reaction.equilibrium() if state is None else super().density(state)


class ImmobileResourceSolver(_ConsumerSolver):
    """MacArthur's model with a resource that stays put. R follows from N, and one state attracts all."""

    def __init__(self, equation: Equation, coarser: SteadyStateSolver | None = None) -> None:
        super().__init__(equation.with_reaction(equation.reaction.with_resource_at_rest()), coarser)


class MobileResourceSolver(CommunitySolver):
    """MacArthur's model with both species moving: a community whose limits have formulas of their own."""

    has_dual = True

    @property
    def slope_at_zero(self) -> Floats:
        return limits.slope_at_zero(self.equation)

    @cached_property
    def _resource_critical(self) -> Floats:
        """The D above which the resource is lost from each component."""
        invasion = self.reaction.values["r"] * self.space.components.of_points.expand(self.seeded(0))
        return extinction.critical_D(self.algebra, invasion) / self.equation.speeds[0]

    def _invasion_of_resource(self, D: Floats) -> tuple[Mask, Floats]:
        """Where the resource lives alone, and the consumer's R0 on it."""
        components, reaction = self.space.components, self.reaction
        alive = np.array([D[0] < self._resource_critical, np.zeros(components.count, dtype=bool)])
        full = np.full((2, self.space.numbering.owned), components.of_points.max(reaction.values["K"]).max())
        rate = reaction.per_head_of_each(self.density(self.newton(D, full, alive).state))[1]
        rate *= reaction.preference * components.of_points.expand(self.seeded(1))
        sourced, safe = extinction.classify(self.algebra, rate)
        R0 = np.where(safe, 2.0, 0.5)  # there, only the side of 1 matters
        if (wanted := sourced & ~safe).any():
            R0[wanted] = extinction.reproduction_number(self.algebra, rate)(np.full(len(R0), D[0]), wanted)[
                wanted
            ]
        return alive[0], components.downstream(R0)

    @cached_property
    def critical_D(self) -> Floats:
        if self.mixed_total[0] > 0:
            return np.array([np.inf])

        def R0(D: Floats, *_: Mask) -> Floats:
            return self._invasion_of_resource(D)[1].max(keepdims=True)

        # The resource's own dispersal can make a place a source, so R0 need not fall with D. Come from above.
        scale = extinction.typical_D(self.algebra, self.reaction.values["r"]).max(keepdims=True)
        ratio = self.equation.speeds[0]
        rates = np.geomspace(1e6 * scale / min(ratio, 1), 1e-4 * scale / max(ratio, 1), 50)
        alive = next((D for D in rates if R0(D) > 1), None)
        return 0 * scale if alive is None else extinction.threshold(R0, alive, alive > 0, 0.5, 1e-10)

    @cached_property
    def critical_D_error(self) -> Floats:
        return 1e-8 * self.critical_D if self.space.exact else np.array([np.nan])

    @cached_property
    def mixed_total(self) -> Floats:
        """Each species takes its mixed shape, and two linear balances give the levels."""
        components, c = self.space.components, self.reaction.values
        R = self.algebra.null_vector()
        N = R * c["preference"]

        def integrals(values: Floats) -> Floats:
            return components.of_points.sum(values, self.space.weights) + TINY

        level = integrals(N * c["epsilon"] * c["q"]) / integrals(N * c["epsilon"] * c["b"] * R)
        surplus = integrals(R * c["r"]) - level * integrals(R * c["r"] * R / c["K"])
        totals = np.maximum(surplus, 0) / integrals(R * c["a"] * N) * integrals(N)
        mixed = limits.with_fences(self.algebra, self.K, totals)
        return components.members.sum(mixed * components.closed * self.seeded(0) * self.seeded(1))


class BatchSolver(_ConsumerSolver):
    """Batch reactors. Any amount of N is steady once R is gone, so only the path tells which is reached."""

    has_dual = is_regular = False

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
        """Whether εR + N keeps its sum in each component."""
        components, epsilon = self.space.components, self.reaction.values["epsilon"]
        even = (components.of_points.max(epsilon) == components.of_points.min(epsilon)).all()
        return bool(components.closed.all() and (even or not self.equation.speeds[0]))

    def _solve(self, D: Floats, start: Floats | None, roughly: float) -> Solution:
        if not self.conserves:
            return self.follow(D)
        space, components, shape = self.space, self.space.components, self.algebra.null_vector()

        def integrals(values: Floats) -> Floats:
            return components.of_points.sum(values, space.weights)

        def mixed(amounts: Floats, preference: Floats | float) -> Floats:
            return components.expand(amounts / integrals(shape * preference)) * nodal_average(space, shape)

        R, fed = initial_state(self.equation)[0], self.seeded(1)
        if self.equation.speeds[0]:
            R = mixed(integrals(self.reaction.values["R"]), 1.0)
        totals = integrals(self.K) * fed
        state = np.array([R * ~components.expand(fed), mixed(totals, self.reaction.preference)])
        if (fences := limits.fences(self.algebra) & fed).any():
            alone = nodal_average(space, self.K / self.reaction.preference)
            state[1] = np.where(components.expand(fences), alone, state[1])
        return Solution(D, components.members.sum(totals), self.rounding * self.capacity, state)

    @stage("time steps")
    def follow(self, D: Floats) -> Solution:
        """The state long after both the slowest feeding and the slowest mixing are over."""
        space, comm, diagonal = self.space, self.space.comm, self.equation.dispersal.diagonal
        feeding = space.integral(self.reaction.values["rho"] * self.K)[0] / comm.sum(space.weights.sum())
        weakest = comm.min(diagonal[diagonal > 0].min(initial=np.inf))
        mixing = D[0] * weakest / comm.max(space.lumped_mass.max(initial=0))
        end, tolerance = 1e6 * (1 / (feeding + TINY) + space.unknowns**2 / mixing), 1e-6
        steps = self.algebra.integrate(self.equation, D, initial_state(self.equation), [0, end], tolerance)
        for count, (t, now) in enumerate(steps):
            if t == end:
                total = space.integral(self.density(now)[-1])
                return Solution(D, total, 10 * tolerance * np.maximum(total, self.capacity), now)
            if count == MAX_TIME_STEPS:
                break
        raise Breakdown(f"the dynamics had not settled by t = {t:.3g}")

    @property
    def mixed_total(self) -> Floats:
        """A resource that mixes at once is converted at the mean ε of where it is eaten."""
        space, points, c = self.space, self.space.components.of_points, self.reaction.values
        if not space.components.closed.all():
            return np.array([np.nan])
        epsilon = c["epsilon"]
        if not self.conserves:
            eaten = space.weights * c["rho"] * self.algebra.null_vector() ** 2 * c["preference"]
            epsilon = points.expand(points.sum(epsilon, eaten) / points.sum(eaten))
        totals = limits.with_fences(
            self.algebra, self.K, points.sum(epsilon * c["R"] + c["N"], space.weights)
        )
        return space.components.members.sum(totals * self.seeded(1))

    @property
    def slope_at_zero(self) -> Floats:
        level = self.conserves and np.isclose(self.solve(0).total, self.mixed_total, rtol=1e-12, atol=0).all()
        return np.array([0.0 if level else np.nan])
