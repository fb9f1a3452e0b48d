"""The way to a stable state at one D.

Pseudo-transient continuation follows the dynamics to a steady state. That counts only if no absent species
can come back and every small disturbance dies away. Otherwise the dynamics go on from it.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Mask
from ecodiffuse.errors import Breakdown
from ecodiffuse.relaxation import ABSENT, CAREFUL, SEED, Relaxed, relax
from ecodiffuse.solvers.dynamics import Dynamics
from ecodiffuse.solvers.newton import Newton
from ecodiffuse.solvers.permanence import Permanence
from ecodiffuse.solvers.spectrum import Mode
from ecodiffuse.timing import stage

_MOST_ROUNDS = 12
"""Of relaxation. Each follows the return of a species, or the disturbance of an unstable state."""
_DISTURBANCE = 0.05
_RESOLVED = 0.05
"""Of |μ|. A disturbance that grows at least this fast cannot be damped by the time steps."""
_SAME = 1e-4
"""Steady states that differ by less than this share count as one."""


class Settled(NamedTuple):
    found: Relaxed
    is_neutral: bool
    """Whether some disturbance neither grows nor dies away."""
    was_disturbed: bool
    """Whether the way led through an unstable state."""


class Settling:
    """`start` is the user's, and `note` takes a remark. If `unique`, no place has alternative states."""

    def __init__(
        self, newton: Newton, permanence: Permanence, dynamics: Dynamics, start: Floats,
        note: Callable[[str], None], *, unique: bool,
    ) -> None:  # fmt: skip
        self.newton, self.permanence, self.dynamics, self.start = newton, permanence, dynamics, start
        self.equation, self.space, self.note, self.unique = newton.equation, newton.space, note, unique

    def root(self, guess: Floats, neighbour: Floats, max_steps: int) -> Relaxed | None:
        """By Newton's method, with the species that this neighbouring state has. It is not tested."""
        dynamics, newton = self.dynamics, self.newton
        alive, peaks = newton.amounts(neighbour) > 0, dynamics.amounts(neighbour)
        peaks = np.where(peaks > 0, peaks, dynamics.amounts(self.start))
        with suppress(Breakdown):
            root = newton(dynamics.D, guess, alive, max_steps=max_steps)
            if newton.is_positive(root.state, alive) and not self.space.comm.any(root.state * ~dynamics.free):
                yes = np.ones(1, dtype=bool)
                return Relaxed(root.state, root.noise, yes, damped=~yes, unbounded=peaks < 0, peaks=peaks)
        return None

    @stage("time steps")
    def __call__(
        self, state: Floats, tolerance: float, found: Relaxed | None = None, *, is_tested: bool = False
    ) -> Settled:
        """From this state, or from a steady one that is already `found`.

        That `is_tested` if it stands in for a stable one on a poorer space or at a nearby D.
        """
        dynamics, space, unstable = self.dynamics, self.space, None
        sizes, measure = dynamics.amounts(self.start), space.comm.sum(space.lumped_mass.sum())
        for attempt in range(_MOST_ROUNDS):
            found = found or relax(dynamics, state, tolerance, self.newton.accuracy)
            if not found.converged.all():
                other_cause = " or need degree 1" * ((space.degree or 1) > 1)
                raise Breakdown(f"the dynamics had not settled, and may cycle for ever{other_cause}")
            found = found._replace(state=self._without_lost(found))
            sizes = np.where(found.peaks > 0, found.peaks, sizes)
            prospects = self.permanence(
                dynamics, found, sizes / measure, spectrum=attempt > 0 or not is_tested
            )
            for name in (self.equation.reaction.names[i] for i in prospects.outsiders):
                self.note(f"{name} is absent only because it starts so. It could invade.")
            # Beside a kink, elements of higher degree may undershoot again however often they are seeded.
            returning = prospects.returning | (prospects.pockets & (attempt < 2 or (space.degree or 1) == 1))
            mode = prospects.mode
            if space.comm.any(returning):
                seeds = SEED * np.maximum(sizes / measure, 10 * dynamics.peaks(found.state))
                state = np.where(returning, seeds, found.state)
            elif mode is None or mode.is_neutral:
                return Settled(found, mode is not None, unstable is not None)
            elif unstable is not None and self.is_same(found.state, unstable):
                if found.damped.any() or -mode.decay.real < _RESOLVED * abs(mode.decay):
                    raise Breakdown(_cycles(mode))
                # Far from normal, as in a river, a Ritz value need be no eigenvalue.
                return Settled(found, is_neutral=False, was_disturbed=False)
            elif mode.decay.imag and self.unique and not self.equation.flows:
                raise Breakdown(_cycles(mode))
            else:
                state, unstable = self._disturbed(found.state, mode, prospects.growing), found.state
                tolerance = min(tolerance, CAREFUL)
            found = None
        raise Breakdown("the species replace one another in turn, and may cycle for ever")

    def is_same(self, state: Floats, other: Floats) -> bool:
        return bool((self.dynamics.amounts(state - other) <= _SAME * self.dynamics.amounts(state)).all())

    def _without_lost(self, found: Relaxed) -> Floats:
        """Each species is set to zero in the components where it has died out and has no supply."""
        labels, amounts = self.space.components.labels, self.newton.amounts(found.state)
        lost = amounts <= max(ABSENT, self.newton.accuracy) * found.peaks
        if (lost & (amounts > 0)).any():
            lost &= self.dynamics.residual(found.state * ~lost[:, labels]).sums <= 0
        return found.state * ~lost[:, labels] + 0.0

    def _disturbed(self, state: Floats, mode: Mode, growing: Mask) -> Floats:
        """Along the mode, and in every place where a species is rare although it could grow."""
        dynamics, comm, mass = self.dynamics, self.space.comm, self.space.lumped_mass
        sizes = dynamics.peaks(state)
        sizes = np.where(sizes > 0, sizes, dynamics.peaks(self.start) + TINY)
        relative = mode.shape / sizes
        rises, falls = (comm.max((sign * relative).max(initial=0)) for sign in (1, -1))
        # A mode has either sign. So that all D choose alike, it favours the species that counts.
        net, gross = comm.sum([relative[-1] @ mass, abs(relative[-1]) @ mass])
        is_upward = net > 0 if abs(net) > 0.01 * gross else rises >= 0.99 * falls
        moved = abs(state + (1 if is_upward else -1) * _DISTURBANCE * mode.shape / max(rises, falls))
        return np.where(growing, np.maximum(moved, 10 * SEED * sizes), moved) * dynamics.free


def _cycles(mode: Mode) -> str:
    if not mode.decay.imag:
        return "the equilibrium is unstable, and the dynamics do not settle"
    period = 2 * np.pi / abs(mode.decay.imag)
    return f"the equilibrium is unstable, and the dynamics cycle round it with a period near {period:.3g}"
