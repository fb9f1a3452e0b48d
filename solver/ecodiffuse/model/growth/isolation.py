"""The state that each place of a community reaches in isolation, which sets the carrying capacity."""

from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.model.growth.kinetics import Kinetics
from ecodiffuse.model.growth.laws import Values
from ecodiffuse.relaxation import ABSENT, CAREFUL, LOOSE, NEUTRAL, SEED, Relaxed, fastest_rate, relax

_ACCURACY = 1e-14
_PLACES_AT_ONCE = 2**13
"""Few enough that their arrays stay in the processor's cache."""


class Isolated(NamedTuple):
    state: Floats
    """It is infinite for a species that grows for ever."""
    error: Floats
    """Of the last species, at each place."""
    cycles: Mask
    """The places that never settle. Their state is the equilibrium that they circle, if one was found."""


def in_isolation(kinetics: Kinetics, start: Floats, c: Values) -> Isolated:
    """Where the dynamics lead from the start, without dispersal."""
    tolerance = LOOSE if kinetics.has_one_outcome(start, c) else CAREFUL
    parts = []
    for first in range(0, start.shape[1] or 1, _PLACES_AT_ONCE):
        chosen = np.arange(first, min(first + _PLACES_AT_ONCE, start.shape[1]))
        parts.append(_Places(kinetics, c).among(chosen).settle(start[:, chosen], tolerance))
    return Isolated(*(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)))


class _Places:
    """Their dynamics, with each place a group of its own."""

    def __init__(self, kinetics: Kinetics, c: Values) -> None:
        self.kinetics, self.c = kinetics, c

    def among(self, chosen: np.ndarray) -> "_Places":
        return _Places(self.kinetics, {name: values[chosen] for name, values in self.c.items()})

    def settle(self, start: Floats, tolerance: float) -> Isolated:
        found = self._reached(start, tolerance)
        state, error = found.state, found.noise * abs(found.state[-1])
        cycles = np.zeros(len(error), dtype=bool)
        # Where the end is not plainly stable it may depend on the path, which a second run then measures.
        if (doubtful := np.flatnonzero(~(found.converged & (self._decay(found) > NEUTRAL)))).size:
            few = self.among(doubtful)
            again = few._reached(start[:, doubtful], tolerance / 30)
            change = abs(again.state[-1] - state[-1, doubtful])
            cycles[doubtful] = ~again.converged | (again.damped & (few._decay(again) <= NEUTRAL))
            own = change + np.where(again.converged, again.noise, 0) * abs(again.state[-1])
            error[doubtful] = np.where(cycles[doubtful], again.peaks[-1], own)
            state[:, doubtful], found.unbounded[:, doubtful] = again.state, again.unbounded
        return Isolated(np.where(found.unbounded, np.inf, np.maximum(state, 0)), error, cycles)

    def _reached(self, start: Floats, tolerance: float) -> Relaxed:
        """Long steps can lose a species that has crashed. It is put in again if it can come back."""
        found = relax(self, start, tolerance, _ACCURACY)
        for _ in range(2 * len(start)):
            lost = (found.state <= ABSENT * found.peaks) & (found.peaks > 0)
            state = np.where(lost, 0, found.state)
            growth, jacobian = self.kinetics.linearise(state, self.c)
            found.state[lost & (growth <= 0)] = 0
            returns = lost & (np.einsum("iip->ip", jacobian) < -NEUTRAL * self.rate(start))
            if not (chosen := np.flatnonzero(returns.any(axis=0) & ~found.unbounded.any(axis=0))).size:
                break
            seeded = np.where(returns, SEED * found.peaks, found.state)[:, chosen]
            again = relax(self.among(chosen), seeded, tolerance, _ACCURACY)
            again = again._replace(damped=again.damped | found.damped[chosen])
            for whole, part in zip(found, again, strict=True):
                whole[..., chosen] = part
        else:  # the species replace one another for ever
            found.converged[chosen] = False
        return found

    def _decay(self, found: Relaxed) -> Floats:
        """The least real part of the Jacobian's eigenvalues over the rate, for the species that take part."""
        c, rate = self.kinetics.linearise(found.state, self.c)[1], self.rate(found.peaks)
        counted = (found.peaks > 0) & ~found.unbounded
        c = np.where(counted[:, None] & counted, np.nan_to_num(c / rate), np.eye(len(c))[..., None])
        if len(c) != 2:
            return np.linalg.eigvals(np.moveaxis(c, 2, 0)).real.min(axis=1)
        mean, determinant = (c[0, 0] + c[1, 1]) / 2, c[0, 0] * c[1, 1] - c[0, 1] * c[1, 0]
        return mean - np.sqrt(np.maximum(mean**2 - determinant, 0))

    def rate(self, state: Floats) -> Floats:
        return fastest_rate(self.kinetics.linearise(state, self.c)[1], 1.0)

    def step(self, state: Floats, shift: Floats, history: Floats, accuracy: Floats) -> Floats:
        growth, matrix = self.kinetics.linearise(state, self.c)
        np.einsum("iip->ip", matrix)[:] += shift
        return _eliminate(matrix, growth + history)

    def amounts(self, state: Floats) -> Floats:
        return abs(state)

    def surge(self, state: Floats, step: Floats) -> float:
        return 0.0


def _eliminate(matrix: Floats, b: Floats) -> Floats:
    """Gaussian elimination at all places at once, in place. For a few species it beats LAPACK tenfold.

    It does not pivot. A small pivot spoils the step, which is then taken again with a greater diagonal.
    """
    for k in range(len(b) - 1):
        factors = matrix[k + 1 :, k] / matrix[k, k]
        matrix[k + 1 :, k + 1 :] -= factors[:, None] * matrix[k, k + 1 :]
        b[k + 1 :] -= factors * b[k]
    for k in reversed(range(len(b))):
        b[k] /= matrix[k, k]
        b[:k] -= matrix[:k, k] * b[k]
    return b
