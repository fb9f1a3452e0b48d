"""The state that each place of a community reaches in isolation, which sets the carrying capacity."""

from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.model.growth.kinetics import Kinetics
from ecodiffuse.model.growth.laws import Values
from ecodiffuse.relaxation import ABSENT, CAREFUL, LOOSE, NEUTRAL, SEED, Relaxed, fastest_rate, relax

_ACCURACY = 1e-14
_TIGHTER, _TIGHTEST = 30, 2e-4
"""The tolerance of a doubtful place is divided by the first, until it is below the second."""
_LEFT_OF_CHANGE = 0.2
"""The error of the path falls with the tolerance, so a thirtieth of the change is likely to be left."""
_NUDGE = 0.01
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
        """Where the end is not plainly stable it may depend on the path, which further runs then measure."""
        found = self._reached(start, tolerance)
        error, cycles = found.noise * abs(found.state[-1]), np.zeros(start.shape[1], dtype=bool)
        chosen = np.flatnonzero(~(found.converged & (self._decay(found) > NEUTRAL)))
        while chosen.size and tolerance > _TIGHTEST:
            few, tolerance = self.among(chosen), tolerance / _TIGHTER
            again = few._reached(start[:, chosen], tolerance)
            decay, last = few._decay(again), again.state[-1]
            cycles[chosen] = ~again.converged | (again.damped & (decay <= NEUTRAL))
            change = abs(last - found.state[-1, chosen])
            own = change * _LEFT_OF_CHANGE + np.where(again.converged, again.noise, 0) * abs(last)
            if (saddles := np.flatnonzero((decay < -NEUTRAL) & ~cycles[chosen])).size:
                own[saddles] += few.among(saddles)._spread(start[:, chosen[saddles]], last[saddles])
            error[chosen] = np.where(cycles[chosen], again.peaks[-1], own)
            found.state[:, chosen], found.unbounded[:, chosen] = again.state, again.unbounded
            chosen = chosen[(change > ABSENT * again.peaks[-1]) & ~cycles[chosen]]
        return Isolated(np.where(found.unbounded, np.inf, np.maximum(found.state, 0)), error, cycles)

    def _spread(self, start: Floats, last: Floats) -> Floats:
        """How far the last species can end from here, if the start of any one is a little different."""
        nudges = 1 + _NUDGE * np.vstack([np.eye(len(start)), -np.eye(len(start))])
        return np.max(
            [abs(self._reached(start * own[:, None], CAREFUL).state[-1] - last) for own in nudges], axis=0
        )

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
