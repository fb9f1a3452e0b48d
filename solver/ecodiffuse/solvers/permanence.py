"""Whether a steady state of several species lasts: who can come back, and which disturbance grows."""

from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats, Mask, each
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.relaxation import NEUTRAL, SEED, Relaxed
from ecodiffuse.solvers.dynamics import Dynamics, decouple
from ecodiffuse.solvers.eigenvalue import PrincipalEigenvalue
from ecodiffuse.solvers.linear import LinearSolver
from ecodiffuse.solvers.spectrum import Mode, Spectrum
from ecodiffuse.solvers.start import nodal_average
from ecodiffuse.timing import stage

_PROBES = 200
"""The unknowns of each rank at which waves shorter than the cells are tried."""
_SHORTER = np.geomspace(2, 2e8, 33)
"""The multiples of the mesh's own damping at which shorter waves are tried."""


class Prospects(NamedTuple):
    """The masks are as (species, unknowns)."""

    returning: Mask
    """The components from which a species is absent, and which it can invade."""
    growing: Mask
    """Where it is rare, and its growth per head is positive."""
    pockets: Mask
    """Of those, the places where that outweighs all that dispersal takes away."""
    outsiders: list[int]
    """The species that could invade, but have neither a start nor a supply."""
    mode: Mode | None
    """The disturbance that lasts, if one was sought and found."""


class Permanence:
    def __init__(self, equation: Equation, linear: LinearSolver) -> None:
        self.equation, self.space, self.linear = equation, equation.space, linear
        self._eigenvalues: dict[int, PrincipalEigenvalue] = {}

    @stage("stability")
    def __call__(self, dynamics: Dynamics, found: Relaxed, typical: Floats, *, spectrum: bool) -> Prospects:
        """`typical` has a density for each species, which serves where it is absent."""
        equation, space, components, state = self.equation, self.space, self.space.components, found.state
        # An undershoot, however small, would hide that a species can grow there.
        growth, c = equation.reaction.linearise(np.maximum(equation.density(state), 0))
        rate = float(dynamics.rate(state)[0]) if equation.has_emigration else dynamics.fastest(c)
        jacobian = equation.jacobian(dynamics.D, c, state)
        absent = each(lambda v: components.max(abs(v)), state) == 0
        free = each(components.max, 1.0 * dynamics.free) > 0
        growing = dynamics.free & (abs(state) <= SEED * dynamics.peaks(state))
        growing &= each(space.load, np.einsum("iip->ip", c) + NEUTRAL * rate * equation.preference) < 0
        pockets = growing & (jacobian.diagonal < 0)

        invades = np.zeros_like(absent)
        for i in np.flatnonzero(absent.any(axis=1)).tolist():
            per_head = -c[i, i] / equation.preference[i] - NEUTRAL * rate
            if free[i].any():
                per_head = np.where(space.at_points(1.0 * dynamics.free[i]) > 1e-3, per_head, -rate)
            invades[i] = self._invades(i, state, dynamics.D, per_head, absent[i])
        returning = (invades & free)[:, components.labels] & dynamics.free
        outsiders = np.flatnonzero(invades.any(axis=1) & ~free.any(axis=1)).tolist()
        if not spectrum or space.comm.any(returning):
            return Prospects(returning, growing, pockets, outsiders, None)

        # An absent species has had its test, unless another supplies it, as adults do their young.
        absent_at = absent[:, components.of_points.labels]
        from_others = (np.delete(row, i, axis=0) * absent_at[i] for i, row in enumerate(c))
        supplied = np.array([space.comm.any(own) for own in from_others])
        settled = (absent_at & ~supplied[:, None]) | found.unbounded
        c = c.copy()
        decouple(c, settled | dynamics.held, rate)
        sizes = equation.sizes(state)
        sizes = np.where(sizes > 0, sizes, np.where(typical[:, 0] > 0, typical[:, 0], 1.0))
        disturbances = Spectrum(equation, self.linear, jacobian.with_reaction(c), sizes, rate)
        mode = disturbances.lasting_mode(state, growth * ~settled)
        return Prospects(returning, growing, pockets, outsiders, mode)

    def has_finer_pattern(self, dynamics: Dynamics, state: Floats) -> bool:
        """Whether waves that are too short for the mesh would grow (Turing's instability).

        Such a wave sees the coefficients of one place, and dispersal damps each species in it at a multiple
        of the rate at which it empties an unknown.
        """
        equation, space, chosen = self.equation, self.space, slice(None, None, 1 + state.shape[1] // _PROBES)
        c = equation.reaction.linearise(equation.density(state))[1] / equation.preference[:, None]
        nodal = np.array([[nodal_average(space, own)[chosen] for own in row] for row in c])
        masses = each(lambda own: space.multiplication(own + 0 * c[0, 0]).diagonal, equation.preference)
        damping = (equation.jacobian(dynamics.D, c, state).linear_diagonal / masses)[:, chosen]
        decouple(nodal, (state <= SEED * dynamics.peaks(state))[:, chosen], rate := dynamics.fastest(c))
        matrices = np.moveaxis(nodal, 2, 0) + _SHORTER[:, None, None, None] * damping.T[..., None] * np.eye(
            len(c)
        )
        return space.comm.any(np.linalg.eigvals(matrices).real < -SEED * rate)

    def _invades(self, i: int, state: Floats, D: Floats, per_head: Floats, chosen: Mask) -> Mask:
        """The chosen components in which the principal eigenvalue of species i is positive."""
        motion = self.equation.motions[i]
        if not motion.moves or not (D[0] or motion.transport):
            return chosen & (self.space.components.of_points.max(per_head) > 0)
        if i not in self._eigenvalues or motion.emigration:
            self._eigenvalues[i] = PrincipalEigenvalue(self.equation.of_species(i, state), per_head)
        return (
            self._eigenvalues[i].with_growth(per_head).grows(motion.speed * float(D[0]), chosen, roughly=True)
        )
