"""Pseudo-transient continuation: the steady state that M u' = f(u) reaches from a start.

Each step is one linear solve, by the linearly implicit BDF2 formula. The steps follow the dynamics to a
tolerance, so that the start decides the outcome. They lengthen as the state settles, until they are Newton's
(Kelley and Keyes 1998). Long implicit steps also settle on unstable states, so the caller must test for that.

Many independent systems may be relaxed at once, each with its own steps. They are called groups.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Mask

LOOSE, CAREFUL = 0.05, 3e-3
"""The tolerance of the steps where the path cannot change the outcome, and where it can."""
ABSENT = 1e-9
"""Of its greatest amount on the way. A species with less has died out, unless it can come back."""
SEED = 1e-3
"""Of the same: the amount with which a species that can come back is put in again."""
NEUTRAL = 1e-9
"""Of the fastest reaction's rate. A disturbance that dies away more slowly counts as staying."""
_PATIENCE = 40
"""Over the root of the tolerance: the steps after which oscillations are damped, and no longer followed."""
_DAMPED_STEPS, _DAMPED_TOLERANCE = 400, 0.1
_VANISHED = 0.03
"""Of the tolerance times its greatest amount. Below that, the decline of a species need not be followed."""
_SETTLED = 0.01
"""Of the tolerance. After a step this small, the path no longer matters."""
_GROWTH, _GROWTH_IF_SETTLED = 2.0, 10.0
"""Of a step over the last. BDF2 is stable up to 2.4."""
_NEWTON, _FOR_EVER = 1e3, 1e13
"""In units of the fastest reaction's time: a step as good as Newton's, and one that outlasts all else."""
_STALLED = 1e-7
"""A step that is this small and no smaller than the last is rounding."""
_BLOW_UP = 1e40


class Dynamics(Protocol):
    """A state has a row for each species. Numbers that belong to the groups are one-dimensional arrays."""

    def rate(self, state: Floats) -> Floats:
        """Of the fastest reaction in each group."""

    def step(self, state: Floats, shift: Floats, history: Floats, accuracy: Floats) -> Floats:
        """The x with (shift M - ∂f/∂u) x = f + M history, to a relative accuracy. It may be NaN."""

    def amounts(self, state: Floats) -> Floats:
        """The magnitude of each species in each group."""

    def surge(self, state: Floats, step: Floats) -> Floats | float:
        """The greatest relative change in a part of a group where a population could outgrow the step."""


class Relaxed(NamedTuple):
    state: Floats
    noise: Floats
    """The relative error that may be left in each group."""
    converged: Mask
    damped: Mask
    """The groups that had not settled when their oscillations were damped."""
    unbounded: Mask
    """As (species, groups): those that grow for ever."""
    peaks: Floats
    """Likewise, the greatest amounts on the way."""


@np.errstate(all="ignore")
def relax(dynamics: Dynamics, state: Floats, tolerance: float, accuracy: float) -> Relaxed:
    """`tolerance` is the relative error of a step, and `accuracy` that of the steady state.

    There is one group, or else a group for each column of the state.
    """
    rate, peaks = dynamics.rate(state), dynamics.amounts(state)
    dt, limit = tolerance / rate, _BLOW_UP * (peaks.max(axis=0) + 1)
    last, last_dt, last_size = np.zeros_like(state), np.full(len(dt), np.inf), np.full(len(dt), np.inf)
    finished, damped, stuck = np.zeros((3, len(dt)), dtype=bool)
    unbounded, noise = np.zeros(peaks.shape, dtype=bool), np.full(len(dt), np.inf)
    patience = int(_PATIENCE / tolerance**0.5)
    for count in range(patience + _DAMPED_STEPS):
        if count == patience:
            damped = ~finished
        settled = last_size < _SETTLED * tolerance
        allowed = np.where(damped, _DAMPED_TOLERANCE, tolerance)
        # With ω = dt/last_dt: (1 + 2ω) x - ω² last = (1 + ω) dt (f + ∂f/∂u x). With ω = 0 it is Euler's.
        ratio = dt / last_dt
        omega = np.where(settled | damped, 0, ratio)
        shift, weight = (1 + 2 * omega) / (1 + omega) / dt, omega**2 / (1 + omega) / dt
        step = dynamics.step(state, shift, weight * last, np.where(settled, 0.01, 0.2 * allowed))

        before, after = dynamics.amounts(state), dynamics.amounts(state + step)
        # A species that has all but vanished is no longer followed on its own scale, unless it recovers.
        recovers = (after > before) & (after > ABSENT * peaks)
        scales = np.maximum(before, after) + _VANISHED * tolerance * peaks * ~recovers + TINY
        sizes = dynamics.amounts(step) / scales
        bend = dynamics.amounts(step - ratio * last) / scales / 2
        error = np.maximum(np.minimum(bend, sizes).max(axis=0) / allowed, dynamics.surge(state, step) ** 2)
        # The first step is short for the reactions, and may mix the start as much as it likes.
        error = np.nan_to_num(error * (last_dt < np.inf), nan=np.inf)
        taken = (error <= 2) & ~finished

        endless = (dt * rate >= _FOR_EVER) & (after > 1.001 * peaks)
        size = np.where(endless, 0, sizes).max(axis=0)
        stalled = (size < _STALLED) & (size >= last_size) & (size < 1e-14 * dt * rate)
        converged = taken & (dt * rate >= _NEWTON) & ((size <= accuracy) | stalled)
        converged |= taken & (after > limit).any(axis=0)
        unbounded |= converged & (endless | (after > limit))
        noise = np.where(converged, 4 * np.maximum(size, accuracy), noise)

        state, last = np.where(taken, state + step, state), np.where(taken, step, last)
        last_dt, last_size = np.where(taken, dt, last_dt), np.where(taken, size, last_size)
        peaks = np.where(taken, np.maximum(peaks, after), peaks)
        stuck |= ~finished & np.isnan(after).any(axis=0) & (dt * rate < 1 / _FOR_EVER**0.5)
        finished = finished | converged | stuck
        if finished.all():
            break
        most = np.where(last_size < _SETTLED * tolerance, _GROWTH_IF_SETTLED, _GROWTH)
        dt = np.where(finished, dt, dt * np.clip(0.9 / np.sqrt(error), 0.1, most))
    return Relaxed(state, noise, finished & ~stuck, damped, unbounded, peaks)


def fastest_rate(jacobian: Floats, otherwise: float) -> Floats:
    """At each place, a rate of the reactions that does not depend on the species' units."""
    products = abs(jacobian * jacobian.swapaxes(0, 1))
    rate = np.sqrt(products.sum(axis=(0, 1)))
    return np.where(rate > 0, rate, otherwise)
