"""The stable steady state that the dynamics reach, where no maximum principle singles one out.

That is so for several species, and for a preference that depends on the density. `settling.py` follows the
dynamics at one D. This file decides from where: from the user's start, or from a state at a nearby D.
"""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.errors import Breakdown, InputError, SolveError
from ecodiffuse.relaxation import CAREFUL, LOOSE, Relaxed
from ecodiffuse.solvers.dynamics import Dynamics, reachable
from ecodiffuse.solvers.newton import Root
from ecodiffuse.solvers.permanence import Permanence
from ecodiffuse.solvers.settling import Settled, Settling
from ecodiffuse.solvers.start import initial_state
from ecodiffuse.solvers.steady import STEPS_FROM_A_GUESS, Solution, SteadyStateSolver

_ALWAYS_FOLLOWED = 2000
"""Unknowns of each species. Up to here every row follows the dynamics from the start."""
_NUDGE = 2.0
"""Times the tolerance of the steps: the relative change of the start that outweighs their error."""
_TIGHTER = 10
"""Where the outcome depends on the path, the tolerance is divided by this, and the path's error with it."""
_PER_DECADE_IF_FOLLOWED = 3
"""The scan is sparser where each of its points must follow the dynamics from the start."""
_ROUGH_RESOLUTION = 1e-2
"""In log D. It places a crossing to 1e-4, which is finer than the steps' error can move a jump."""
_PROBES = 250
"""The places, on all ranks together, at which growth is tested for a single outcome."""
_CONSERVED = 1e-8
"""Two tolerances that end this near to each other keep a sum, which the steps do but for rounding."""
_SAME_TOTAL = 1e-5
"""Two runs whose totals differ by less than this share have ended in one state."""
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
        self._is_conserved = False
        """Whether a row lay on a continuum of steady states, and yet did not depend on the steps."""
        self._spread = 0.0
        """The most by which the path has left the total of a row in doubt."""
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

    @property
    def per_decade(self) -> int:
        return super().per_decade if self.is_regular else _PER_DECADE_IF_FOLLOWED

    def density(self, state: Floats | None) -> Floats:
        return self.reaction.equilibrium() if state is None else super().density(state)

    def _has_one_outcome(self, state: Floats) -> bool:
        """By a test of growth alone. Under a flow, two like competitors can each keep the other out."""
        equation, comm = self.equation, self.space.comm
        is_directed = equation.flows or not all(own.dispersal.symmetric for own in equation.motions)
        if equation.species > 1 and is_directed:
            return False
        u = equation.density(state)
        chosen = slice(None, None, 1 + u.shape[1] * comm.size // _PROBES)

        def probed(values: Floats) -> Floats:
            return np.concatenate(comm.allgather(values[..., chosen]), axis=-1)

        values = {name: probed(own) for name, own in self.reaction.values.items()}
        return self.reaction.on(values).has_one_outcome(probed(u))

    def _solve(self, D: Floats, start: Floats | None, roughly: float) -> Solution:
        """A `start` is a state that is known to be stable on a poorer space or at a nearby D."""
        dynamics = Dynamics(self.equation, self.newton.linear, D, self.free, self.newton.accuracy)
        note = partial(self._note, D)
        settle = Settling(self.newton, self.permanence, dynamics, self.start, note, unique=self.unique)
        found, spread = None, 0.0
        if self.unique and (start is not None or self.space.unknowns > _ALWAYS_FOLLOWED) and D.all():
            with suppress(Breakdown):
                found = self._continued(settle, start)
        elif start is not None and self.coarser is None and self.is_regular:
            found = self._between(settle, start)
        if found is None:
            found, spread = self._followed(settle, is_row=start is None)
        if found.unbounded[-1].any():
            raise Breakdown(f"{self.reaction.names[-1]} grows without bound")
        root = Root(found.state, dynamics.residual(found.state), found.noise)
        solution = self._accept(D, root, keep=bool(D.all()))
        if not (self.unique or self.space.exact) and self.permanence.has_finer_pattern(dynamics, found.state):
            note("the species would form a pattern that is finer than the cells. Refine the mesh.")
            spread = max(spread, float(solution.total[0]), float(self.capacity[0]))
        unbounded = tuple(np.flatnonzero(found.unbounded).tolist())
        for i in unbounded:
            self.unique = self.is_regular = False
            note(f"{self.reaction.names[i]} piles up without bound, while the other species settle.")
        return replace(solution, noise=solution.noise + spread + self.capacity_error, unbounded=unbounded)

    def _note(self, D: Floats, text: str) -> None:
        self.notes.setdefault(text, f"At D = {D[0]:.4g}, and perhaps at other D, {text}")

    def _continued(self, settle: Settling, start: Floats | None) -> Relaxed | None:
        """By Newton's method from a nearby state, or else by the dynamics from there."""
        D = settle.dynamics.D
        if (neighbour := self.predictor.nearest(D) if start is None else start) is None:
            return None
        neighbour = neighbour * self.free
        predicted = None if self.coarser else self.predictor.predict(D, self.newton.accuracy)
        first = None if predicted is None else settle.root(predicted, neighbour, STEPS_FROM_A_GUESS)
        first = first or settle.root(neighbour, neighbour, STEPS_FROM_A_GUESS)
        settled = settle(neighbour, LOOSE, first, is_tested=start is not None)
        self.unique = settle.unique = self._is_only_outcome(settled)
        return settled.found if self.unique else None

    def _is_only_outcome(self, settled: Settled) -> bool:
        is_plain = not (settled.is_neutral or settled.was_disturbed)
        return is_plain and self._has_one_outcome(settled.found.state)

    def _between(self, settle: Settling, below: Floats) -> Relaxed | None:
        """Between two rows, a state counts as reached if Newton's method leads to it from both."""
        above = self.predictor.above(settle.dynamics.D)
        first = settle.root(below, below, STEPS_FROM_A_GUESS)
        second = first if above is None else settle.root(above, above, STEPS_FROM_A_GUESS)
        if first and second and settle.is_same(first.state, second.state):
            with suppress(Breakdown):
                found = settle(below, CAREFUL, first, is_tested=True).found
                return found if settle.is_same(found.state, first.state) else None
        return None

    def _followed(self, settle: Settling, *, is_row: bool) -> tuple[Relaxed, float]:
        """From the start. With it comes how far the error of the path may have moved the total."""
        if self.unique:
            settled = settle(self.start, LOOSE)
            if self._is_only_outcome(settled):
                return settled.found, 0.0
            self.unique = settle.unique = False
        if self._is_conserved and (settled := settle(self.start, LOOSE)).is_neutral:
            return settled.found, _TIGHTER * self._spread
        if not is_row:
            return settle(self.start, CAREFUL).found, _TIGHTER * self._spread
        # Starts a little to either side show whether the steps' error could lead to another outcome.
        sides = np.linspace(-1, 1, len(self.start))[:, None]
        for tolerance in (CAREFUL, CAREFUL / _TIGHTER):
            first = settle(self.start * (1 + _NUDGE * tolerance * sides), tolerance)
            if first.is_neutral:
                return self._on_continuum(settle)
            if first.was_disturbed:
                settle.note(
                    "the way leads through an unstable state, so a small disturbance shapes the outcome."
                )
            second = settle(self.start * (1 - _NUDGE * tolerance * sides), tolerance)
            total, other = self._total(first.found), self._total(second.found)
            if abs(total - other) <= _SAME_TOTAL * total:
                return first.found, abs(total - other)
        settle.note("the start lies on the border between two outcomes. The error covers both.")
        found = settle(self.start, tolerance).found
        return found, self._doubt(found, first.found, second.found)

    def _on_continuum(self, settle: Settling) -> tuple[Relaxed, float]:
        """Shorter steps measure the error of the path. There is none if a conserved sum fixes the end."""
        settle.note("the steady state is one of a continuum, so that it depends on the start.")
        rough, found = (settle(self.start, tolerance).found for tolerance in (LOOSE, CAREFUL))
        changes = settle.dynamics.amounts(found.state - rough.state)
        if (changes <= _CONSERVED * settle.dynamics.amounts(found.state)).all():
            self._is_conserved = True
            return found, self._doubt(found, rough)
        closer = settle(self.start, CAREFUL / _TIGHTER).found
        return closer, self._doubt(closer, found, share=3 / _TIGHTER)

    def _total(self, found: Relaxed) -> float:
        return float(self.space.integral(self.equation.density(found.state)[-1])[0])

    def _doubt(self, found: Relaxed, *others: Relaxed, share: float = 1.0) -> float:
        """This share of the greatest difference in the total. The points between the rows take it too."""
        spread = share * max(abs(self._total(found) - self._total(other)) for other in others)
        self.is_regular, self._spread = False, max(self._spread, spread)
        return spread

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
