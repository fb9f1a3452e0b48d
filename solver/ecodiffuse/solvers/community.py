"""The stable steady state that the dynamics reach, where no maximum principle singles one out.

That is so for several species, and for a preference that depends on the density. Pseudo-transient
continuation follows the dynamics from the start. A state counts only if no absent species can come back and
every small disturbance dies away. Otherwise the dynamics go on from it.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.errors import Breakdown, InputError, SolveError
from ecodiffuse.relaxation import ABSENT, CAREFUL, LOOSE, SEED, Relaxed, relax
from ecodiffuse.solvers.dynamics import Dynamics, reachable
from ecodiffuse.solvers.newton import Root
from ecodiffuse.solvers.permanence import Permanence
from ecodiffuse.solvers.spectrum import Mode
from ecodiffuse.solvers.start import initial_state
from ecodiffuse.solvers.steady import STEPS_FROM_A_GUESS, Solution, SteadyStateSolver
from ecodiffuse.timing import stage

MOST_ROUNDS = 12
"""Of relaxation at one D. Each follows the return of a species, or the disturbance of an unstable state."""
_ALWAYS_FOLLOWED = 2000
"""Unknowns of each species. Up to here every row follows the dynamics from the start."""
_DISTURBANCE = 0.05
_RESOLVED = 0.05
"""Of |μ|. A disturbance that grows at least this fast cannot be damped by the time steps."""
_SAME = 1e-4
_ROUGH_RESOLUTION = 1e-2
_MIXED = 1e4
"""Times the D at which dispersal crosses the habitat as fast as the reactions act."""


class CommunitySolver(SteadyStateSolver):
    """`unique` says that no place has alternative stable states, so that one D may start from another."""

    has_dual = False

    def __init__(self, equation: Equation, coarser: SteadyStateSolver | None = None) -> None:
        super().__init__(equation, coarser)
        reaction, space = self.reaction, self.space
        has_start = reaction.is_community or equation.species > 1
        if not has_start:
            self._require_definite_outcome()
        self.start = (
            initial_state(equation)
            if has_start
            else self.ceiling * space.components.expand(equation.habitable)
        )
        self.free = reachable(equation, self.start)
        self.unique = self._has_one_outcome(self.start) and (coarser is None or coarser.unique)
        self._is_regular = True
        """Whether every state so far has been bounded and isolated, so that Newton's method can find it."""
        self._path_noise: Floats | None = None
        self.permanence = Permanence(equation, self.newton.linear)
        self.capacity_error = space.integral(reaction.isolated.error)
        self.notes: dict[str, str] = {}
        """By their subject, each from the first D at which it arose."""
        if space.comm.any(reaction.isolated.cycles):
            self.notes["cycles"] = (
                "Without dispersal the species never settle in some places. The capacity counts the "
                "equilibrium that they circle, and each error includes all that those places can hold."
            )

    @property
    def follows_dynamics(self) -> bool:
        return True

    @property
    def resolution(self) -> float:
        """The total may jump with D, and each step toward that place follows the dynamics anew."""
        return super().resolution if self.unique else _ROUGH_RESOLUTION

    def density(self, state: Floats | None) -> Floats:
        return self.reaction.equilibrium() if state is None else super().density(state)

    def _has_one_outcome(self, state: Floats) -> bool:
        return not self.space.comm.any(not self.reaction.has_one_outcome(self.equation.density(state)))

    def _solve(self, D: Floats, start: Floats | None, roughly: float) -> Solution:
        """A `start` is a state that is known to be stable on a poorer space or at a nearby D."""
        dynamics = Dynamics(self.equation, self.newton.linear, D, self.free, self.newton.accuracy)
        found = None
        if self.unique and (start is not None or self.space.unknowns > _ALWAYS_FOLLOWED) and D.all():
            with suppress(Breakdown):
                found = self._continued(dynamics, start)
        elif start is not None and self.coarser is None and self._is_regular:
            found = self._between(dynamics, start)
        found = found or self._followed(dynamics, is_row=start is None)
        if found.unbounded[-1].any():
            raise Breakdown(f"{self.reaction.names[-1]} grows without bound")
        root = Root(found.state, dynamics.residual(found.state), found.noise)
        solution = self._accept(D, root, keep=bool(D.all()))
        unbounded = tuple(np.flatnonzero(found.unbounded).tolist())
        for i in unbounded:
            self.unique = self._is_regular = False
            self._note(D, f"{self.reaction.names[i]} piles up without bound, while the other species settle.")
        return replace(solution, noise=solution.noise + self.capacity_error, unbounded=unbounded)

    def _note(self, D: Floats, text: str) -> None:
        self.notes.setdefault(text, f"At D = {D[0]:.4g}, and perhaps at other D, {text}")

    def _continued(self, dynamics: Dynamics, start: Floats | None) -> Relaxed | None:
        """By Newton's method from a nearby state, or else by the dynamics from there."""
        D, neighbour = dynamics.D, self.predictor.nearest(dynamics.D) if start is None else start
        if neighbour is None:
            return None
        neighbour = neighbour * self.free
        predicted = None if self.coarser else self.predictor.predict(D, self.newton.accuracy)
        first = None if predicted is None else self._root(dynamics, predicted, neighbour)
        first = first or self._root(dynamics, neighbour, neighbour)
        found, neutral = self._stable(dynamics, neighbour, LOOSE, first, is_tested=start is not None)
        return None if neutral or not self._has_one_outcome(found.state) else found

    def _root(self, dynamics: Dynamics, guess: Floats, neighbour: Floats) -> Relaxed | None:
        """By Newton's method, with the species that this neighbouring state has."""
        alive, peaks = self.newton.amounts(neighbour) > 0, dynamics.amounts(neighbour)
        peaks = np.where(peaks > 0, peaks, dynamics.amounts(self.start))
        with suppress(Breakdown):
            root = self.newton(dynamics.D, guess, alive, max_steps=STEPS_FROM_A_GUESS)
            if self._is_positive(root.state, alive) and not self.space.comm.any(root.state * ~self.free):
                yes = np.ones(1, dtype=bool)
                return Relaxed(
                    root.state, root.noise, converged=yes, damped=~yes, unbounded=peaks < 0, peaks=peaks
                )
        return None

    def _between(self, dynamics: Dynamics, below: Floats) -> Relaxed | None:
        """Between two rows, a state counts as reached if Newton's method leads to it from both."""
        above = self.predictor.above(dynamics.D)
        first, second = (self._root(dynamics, own, own) for own in (below, below if above is None else above))
        if first and second and self._is_same(dynamics, first.state, second.state):
            with suppress(Breakdown):
                found = self._stable(dynamics, below, CAREFUL, first, is_tested=True)[0]
                return found if self._is_same(dynamics, found.state, first.state) else None
        return None

    def _followed(self, dynamics: Dynamics, *, is_row: bool) -> Relaxed:
        """From the start. If the end depends on the path, shorter steps measure by how much."""
        if self.unique:
            found, neutral = self._stable(dynamics, self.start, LOOSE)
            self.unique = not neutral and self._has_one_outcome(found.state)
            if self.unique:
                return found
        tolerance = CAREFUL / (1 if self.coarser is None else 3)  # so that the estimate tests the path too
        found, neutral = self._stable(dynamics, self.start, tolerance)
        if not neutral:
            return found
        self._is_regular = False
        if self._path_noise is not None and not is_row:
            return found._replace(noise=found.noise + 2 * self._path_noise)
        self._note(dynamics.D, "the steady state is one of a continuum, so that it depends on the start.")
        closer = self._stable(dynamics, self.start, tolerance / 10)[0]
        change = dynamics.amounts(closer.state - found.state)[-1] / (
            dynamics.amounts(closer.state)[-1] + 1e-300
        )
        self._path_noise = np.maximum(change, 0 if self._path_noise is None else self._path_noise)
        return closer._replace(noise=closer.noise + change)

    @stage("time steps")
    def _stable(
        self, dynamics: Dynamics, state: Floats, tolerance: float, found: Relaxed | None = None,
        *, is_tested: bool = False,
    ) -> tuple[Relaxed, bool]:  # fmt: skip
        """The first stable state on the way, and whether it is only neutrally so. One may be `found`."""
        D, unstable, sizes = dynamics.D, None, dynamics.amounts(self.start)
        for attempt in range(MOST_ROUNDS):
            found = found or relax(dynamics, state, tolerance, self.newton.accuracy)
            if not found.converged.all():
                raise Breakdown("the dynamics had not settled, and may cycle for ever")
            found = found._replace(state=self._without_lost(dynamics, found))
            sizes = np.where(found.peaks > 0, found.peaks, sizes)
            seeds = SEED * sizes / self.space.comm.sum(self.space.lumped_mass.sum())
            verdict = self.permanence(dynamics, found, seeds / SEED, spectrum=not is_tested or attempt > 0)
            for i in verdict.outsiders:
                self._note(
                    D, f"{self.reaction.names[i]} is absent only because it starts so. It could invade."
                )
            # Beside a kink, elements of higher degree may undershoot again however often they are seeded.
            returning = verdict.returning | (verdict.pockets & (attempt < 2 or (self.space.degree or 1) == 1))
            mode = verdict.mode
            if self.space.comm.any(returning):
                state = np.where(
                    returning, np.maximum(seeds, 10 * SEED * dynamics.peaks(found.state)), found.state
                )
            elif mode is None or mode.is_neutral:
                return found, mode is not None
            elif unstable is not None and self._is_same(dynamics, found.state, unstable):
                if found.damped.any() or -mode.decay.real < _RESOLVED * abs(mode.decay):
                    raise Breakdown(_cycles(mode))
                return found, False  # far from normal, as in a river, a Ritz value need be no eigenvalue
            elif mode.decay.imag and self.unique and not self.equation.flows:
                raise Breakdown(_cycles(mode))
            else:
                state, unstable = self._disturbed(dynamics, found.state, mode, verdict.growing), found.state
                tolerance = min(tolerance, CAREFUL)
            found = None
        raise Breakdown("the species replace one another in turn, and may cycle for ever")

    def _without_lost(self, dynamics: Dynamics, found: Relaxed) -> Floats:
        """Each species is set to zero in the components where it has died out and has no supply."""
        labels, floor = self.space.components.labels, max(ABSENT, self.newton.accuracy)
        lost = self.newton.amounts(found.state) <= floor * found.peaks
        state = found.state * ~lost[:, labels]
        if (lost & (self.newton.amounts(found.state) > 0)).any():
            lost &= dynamics.residual(state).sums <= 0
        return found.state * ~lost[:, labels] + 0.0

    def _is_same(self, dynamics: Dynamics, state: Floats, other: Floats) -> bool:
        return bool((dynamics.amounts(state - other) <= _SAME * dynamics.amounts(state)).all())

    def _disturbed(self, dynamics: Dynamics, state: Floats, mode: Mode, growing: Mask) -> Floats:
        """Along the mode, and in every place where a species is rare although it could grow."""
        if not (self.unique or mode.decay.imag):
            self._note(
                dynamics.D,
                "the start leads close to an unstable state, so a small disturbance decides the outcome.",
            )
        sizes = dynamics.peaks(state)
        sizes = np.where(sizes > 0, sizes, dynamics.peaks(self.start) + 1e-300)
        relative = mode.shape / sizes
        rises, falls = (self.space.comm.max((sign * relative).max(initial=0)) for sign in (1, -1))
        # A mode has either sign. So that all D choose alike, it favours the species that counts.
        net, gross = (
            self.space.comm.sum(float(x @ self.space.lumped_mass)) for x in (relative[-1], abs(relative[-1]))
        )
        sign = np.sign(net) if abs(net) > 0.01 * gross else 1 if rises >= 0.99 * falls else -1
        moved = abs(state + _DISTURBANCE * sign * mode.shape / max(rises, falls))
        return np.where(growing, np.maximum(moved, 10 * SEED * sizes), moved) * self.free

    @property
    def critical_D(self) -> Floats:
        return np.array([np.nan])

    @cached_property
    def critical_D_error(self) -> Floats:
        return np.array([np.nan])

    @property
    def slope_at_zero(self) -> Floats:
        return np.array([np.nan])

    @cached_property
    def mixed_total(self) -> Floats:
        """By Richardson's extrapolation in 1/D. NaN if the dynamics do not settle there."""
        space, rates = self.space, []
        for motion in (own for own in self.equation.motions if own.speed):
            A = motion.dispersal
            links = abs(A.matrix().data) if space.model == "patches" else A.diagonal / space.lumped_mass
            rates.append(motion.speed * space.comm.min(links[links > 0].min(initial=np.inf)))
        crossing = min(rates, default=np.inf) / space.unknowns ** (2 / max(space.dimension, 1))
        fastest = Dynamics(self.equation, self.newton.linear, np.ones(1), self.free, 0.0).rate(self.start)
        D, notes = max(float(_MIXED * fastest[0] / crossing), 1e-100), dict(self.notes)
        try:
            near = self.solve(D)
            nearer = self.solve(4 * D, near.state).total
        except (SolveError, InputError):
            return np.array([np.nan])
        finally:
            self.notes = notes
        change = nearer - near.total
        settled = abs(change) <= 0.01 * np.maximum(nearer, self.capacity)
        return np.where(settled, np.maximum(nearer + change / 3, 0), np.nan)


def _cycles(mode: Mode) -> str:
    if not mode.decay.imag:
        return "the equilibrium is unstable, and the dynamics do not settle"
    period = 2 * np.pi / abs(mode.decay.imag)
    return f"the equilibrium is unstable, and the dynamics cycle round it with a period near {period:.3g}"
