"""The D above which a population dies out, from the principal eigenvalue of each component."""

from typing import Protocol, runtime_checkable

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Mask
from ecodiffuse.roots import find_roots
from ecodiffuse.solvers.algebra import Algebra, ReproductionNumber
from ecodiffuse.timing import stage

_EXACT_WIDTH = 1e-14
"""How closely a critical D is located on patches, as a fraction of itself."""
_WIDEST_LOG = 600.0
"""Of D. Basins that a drift keeps apart can put the critical D anywhere in the range of a double."""


@runtime_checkable
class Comparable(Protocol):
    """An R0 that is much cheaper to compare with a number than to compute."""

    def reaches(self, D: Floats, level: Floats, wanted: Mask) -> Mask: ...


def reproduction_number(algebra: Algebra, invasion: Floats) -> ReproductionNumber:
    """R0 of each component, for a rare species that grows at the rate `invasion`. It persists if R0 > 1."""
    return algebra.reproduction_number(np.maximum(invasion, 0), np.maximum(-invasion, 0))


def classify(algebra: Algebra, invasion: Floats) -> tuple[Mask, Mask]:
    """The components that have a source, and those in which the species persists at every D."""
    points, weights = algebra.space.components.of_points, algebra.space.weights * algebra.null_vector()
    sourced = points.max(invasion) > 0
    surplus = points.sum(invasion, weights) >= -1e-14 * points.sum(abs(invasion), weights)
    components = algebra.space.components
    stays = algebra.dispersal.diagonal == 0  # as within a fence
    refuge = components.sum(abs(algebra.space.load(np.maximum(invasion, 0))) * stays) > 0
    return sourced, sourced & components.closed & (surplus | refuge)


@stage("critical D")
def critical_D(algebra: Algebra, invasion: Floats, near: Floats | None = None) -> Floats:
    """For each component, the D above which it is empty: 0 without a source, and infinite if it never is.

    A poorer space may offer its values as `near`.
    """
    space, (sourced, safe) = algebra.space, classify(algebra, invasion)
    critical, wanted = np.where(safe, np.inf, 0.0), sourced & ~safe
    if wanted.any():
        R0 = reproduction_number(algebra, invasion)
        start, stride = typical_D(algebra, invasion), 2.0
        if near is not None:
            start, stride = np.where((near > 0) & (near < np.inf), near, start), 0.01
        width = _EXACT_WIDTH if space.model == "patches" else 1e-10
        critical[wanted] = threshold(R0, start, wanted, stride, width)[wanted]
    return space.components.downstream(critical)


def critical_D_error(algebra: Algebra, invasion: Floats, critical: Floats) -> Floats:
    """For each member: how far the noise in R0 moves the greatest critical D. NaN if there is more to it."""
    space = algebra.space
    greatest = space.components.members.max(critical)
    sourced, safe = classify(algebra, invasion)
    wanted = sourced & ~safe & (critical == space.components.members.expand(greatest))
    wanted &= (critical > 0) & (critical < np.inf)
    D, relative = np.where(wanted, critical, 1.0), np.zeros(len(critical))
    if space.exact and wanted.any():
        R0 = reproduction_number(algebra, invasion)
        noise = algebra.reproduction_noise(D, np.maximum(invasion, 0))
        if isinstance(R0, Comparable):
            relative = _enclosure(R0, D, noise, wanted)
        else:
            fall = np.log(R0(D / 1.1, wanted) / R0(D * 1.1, wanted)) / np.log(1.1**2)
            relative = wanted * noise / (abs(fall) + 1e-100)
    return greatest * (1e-13 + space.components.members.max(relative)) if space.exact else np.nan * greatest


def _enclosure(R0: Comparable, D: Floats, noise: Floats, wanted: Mask) -> Floats:
    """A relative distance from D at which R0 is farther from 1 than its noise, on both sides."""
    margin = 1 + noise
    # A component that only inherits its critical D from upstream has no threshold of its own there.
    unclear = wanted & R0.reaches(D * (1 - 2 * _EXACT_WIDTH), 1 / margin, wanted)
    distance = 4 * noise * unclear
    while unclear.any():
        below = R0.reaches(D / (1 + distance), margin, unclear)
        above = R0.reaches(D * (1 + distance), 1 / margin, unclear)
        unclear &= (above | ~below) & (distance < 1)
        distance = np.where(unclear, 4 * distance, distance)
    return distance


def typical_D(algebra: Algebra, rate: Floats) -> Floats:
    """For each component, a D at which dispersal and growth compete: over a few cells or more."""
    space = algebra.space
    growth = space.components.of_points.sum(abs(rate), space.weights)
    dispersal = space.components.sum(algebra.dispersal.diagonal)
    unknowns = space.components.sum(np.ones(space.numbering.owned))
    return np.where(growth * dispersal > 0, growth / (dispersal + TINY), 1.0) * unknowns**0.6


def threshold(R0: ReproductionNumber, start: Floats, wanted: Mask, stride: float, width: float) -> Floats:
    """The D at which each R0 falls through 1."""
    if isinstance(R0, Comparable):
        return _bisect(R0, start, wanted, width)

    def f(x: Floats, which: Mask = wanted) -> Floats:
        return np.log(np.maximum(R0(np.exp(x), which), TINY))

    a = b = np.log(start)
    fa = fb = f(a)
    while (searching := wanted & (fa * fb > 0) & (abs(b - np.log(start)) < 45)).any():
        a, fa = np.where(searching, b, a), np.where(searching, fb, fa)
        b = b + searching * np.sign(fb) * stride
        fb, stride = np.where(searching, f(b, searching), fb), min(3 * stride, 5.0)
    roots = np.exp(find_roots(f, a, b, fa, fb, width))
    return np.where(fa * fb > 0, np.where(fb > 0, np.inf, 0.0), roots)


def _bisect(R0: Comparable, start: Floats, wanted: Mask, width: float) -> Floats:
    """The same, by bisection of log D. R0 falls as D rises, on any network."""
    low, high, D, stride = np.zeros(len(start)), np.full(len(start), np.inf), start, 1.0
    searching = wanted.copy()
    while searching.any():
        persists = R0.reaches(D, np.ones(len(D)), searching)
        low, high = np.where(searching & persists, D, low), np.where(searching & ~persists, D, high)
        bracketed = (low > 0) & (high < np.inf)
        searching &= np.where(bracketed, high > low * (1 + width), abs(np.log(D)) < _WIDEST_LOG - 1)
        outward = np.exp(np.clip(np.log(D) + np.where(persists, stride, -stride), -_WIDEST_LOG, _WIDEST_LOG))
        D = np.where(bracketed, np.sqrt(low) * np.sqrt(np.where(bracketed, high, 1)), outward)
        stride = min(2 * stride, _WIDEST_LOG)
    return np.where(low > 0, high, 0.0)
