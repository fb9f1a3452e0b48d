"""The excess and the critical D of a habitat, each with a doubt, by code that the product does not share."""

from typing import NamedTuple

import numpy as np
from discretisation import UNDERSHOOT, NotConverged
from elements import SpectralElements, graded_borders
from volumes import FiniteVolumes

# By dimension. The first degree only gives the second its start, and at least three more are always used.
DEGREES = {1: (1, 7, 10, 13), 2: (1, 3, 4, 6, 8, 11), 3: (1, 2, 3, 4, 6, 8)}
MAX_UNKNOWNS = {1: np.inf, 2: 20_000, 3: 80_000}
FINEST_CELLS_A_SIDE = 256
# The least doubts: relative to capacity for the excess, and relative to itself for the critical D.
EXCESS_NOISE, CRITICAL_NOISE = 2e-12, 1e-8


class Reference(NamedTuple):
    capacity: float
    excess: list[float]
    doubt: list[float]
    critical_D: float
    """Infinite if the population persists at every D."""
    critical_D_doubt: float

    def persists(self, row, D):
        return self.critical_D - self.critical_D_doubt > D


def spectral_levels(habitat, D):
    """The same elements at rising degrees."""
    borders = graded_borders(habitat, D)
    for k, degree in enumerate(DEGREES[habitat.dimension]):
        unknowns = np.prod([degree * (len(each) - 1) + 1 for each in borders])
        if k > 3 and unknowns > MAX_UNKNOWNS[habitat.dimension]:
            return
        yield SpectralElements(habitat, borders, degree)


def spectral_limit(values):
    """The last value and its doubt. The change before the last counts, in case two values agree by chance."""
    earlier, last = abs(np.diff(values[-3:]))
    return values[-1], max(last, earlier / 100)


def pixel_levels(habitat):
    """Three grids, each twice as fine as the last."""
    coarsest = max(3, FINEST_CELLS_A_SIDE // (4 * habitat.pixels))
    return [FiniteVolumes(habitat, coarsest * factor) for factor in (1, 2, 4)]


def richardson_limit(values):
    """The limit at second order. Its doubt is the change in that limit, or a quarter of the correction."""
    corrections = np.diff(values) / 3
    earlier, last = values[1:] + corrections
    return last, max(abs(last - earlier), abs(corrections[-1]) / 4)


def excesses(levels, D):
    coarser = v = None
    for level in levels:
        v = level.steady_state(D, level.interpolate(coarser, v) if coarser else None)
        coarser = level
        yield level.total(v) - level.capacity
    if v.min() < -UNDERSHOOT * level.coefficients.supersolution:
        raise NotConverged(f"The state at D = {D:g} is not positive, so it may not be the stable one.")


def critical_values(levels, guess):
    for level in levels:
        value = level.critical_D(guess)
        guess = value if 0 < value < np.inf else guess
        yield value


def compute(habitat):
    if habitat.pixels:
        grids = pixel_levels(habitat)
        levels, limit = lambda _: grids, richardson_limit
    else:
        levels, limit = lambda D: list(spectral_levels(habitat, D)), spectral_limit

    finest = levels(min(habitat.D))
    capacity, capacity_doubt = limit([level.capacity for level in finest])
    values = list(critical_values(finest, min(habitat.D)))
    critical, critical_doubt = np.inf, 0.0
    if np.isfinite(values[-1]):
        critical, critical_doubt = limit(values)
        critical_doubt += CRITICAL_NOISE * critical

    rows = [
        (-capacity, capacity_doubt) if critical + critical_doubt < D else limit(list(excesses(levels(D), D)))
        for D in habitat.D
    ]
    excess, doubt = np.transpose(rows)
    doubt += EXCESS_NOISE * (capacity + abs(excess))
    return Reference(capacity, excess.tolist(), doubt.tolist(), critical, critical_doubt)
