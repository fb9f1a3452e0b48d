"""The excess, the growth rate and the thresholds of an open habitat, each with a doubt."""

import functools
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from discretisation import EXTINCT, NotConverged
from growth_rates import growth_rate
from open_elements import OpenElements, open_borders
from references import excesses, spectral_limit
from scipy.optimize import brentq

# By dimension: the degrees that give a value and its doubt. The middle one searches for thresholds.
DEGREES = {1: (7, 10, 13), 2: (4, 6, 8)}
# By dimension: the steps in which the search for thresholds goes from one D of the sweep to the next.
SCAN_STEPS = {1: 3, 2: 2}
# The least doubts: relative to capacity for the excess, and to 1 + |growth rate| for the growth rate.
EXCESS_NOISE, GROWTH_NOISE = 2e-11, 1e-10
# The relative tolerance of a threshold, and the relative step of the growth rate's slope there.
ROOT_TOLERANCE, SLOPE_STEP = 1e-9, 1e-4


class Reference(NamedTuple):
    capacity: float
    excess: list[float]
    doubt: list[float]
    growth_rate: list[float]
    growth_rate_doubt: list[float]
    thresholds: list[float]
    """Each D in the range of the sweep at which the growth rate changes sign."""
    threshold_doubts: list[float]

    def persists(self, row, D):
        return self.growth_rate[row] > self.growth_rate_doubt[row]


def levels_at(habitat, D):
    borders = open_borders(habitat, D)
    return [OpenElements(habitat, borders, degree) for degree in DEGREES[habitat.dimension]]


def growth_rate_limit(levels, D):
    rate, doubt = spectral_limit([growth_rate(level, D) for level in levels])
    return rate, doubt + GROWTH_NOISE * (1 + abs(rate))


def row(habitat, D):
    """The capacity, the excess and its doubt, and the growth rate and its doubt."""
    levels = levels_at(habitat, D)
    rate, rate_doubt = growth_rate_limit(levels, D)
    if abs(rate) <= rate_doubt:
        raise NotConverged(f"The sign of the growth rate at D = {D:g} is in doubt.")
    capacity, capacity_doubt = spectral_limit([level.capacity for level in levels])
    excess, doubt = spectral_limit(list(excesses(levels, D))) if rate > 0 else (-capacity, capacity_doubt)
    if rate > 0 and capacity + excess < EXTINCT * capacity:
        raise NotConverged(f"The state at D = {D:g} is zero, although the growth rate is positive.")
    return capacity, excess, doubt + EXCESS_NOISE * (capacity + abs(excess)), rate, rate_doubt


def thresholds(habitat, rates):
    """Each threshold with its doubt, given the rows' growth rates. A pair within one step is missed."""

    @functools.cache
    def rate(D):
        if D in habitat.D:
            return rates[habitat.D.index(D)]
        return growth_rate(OpenElements(habitat, open_borders(habitat, D), DEGREES[habitat.dimension][1]), D)

    for ends in pairwise(sorted(habitat.D)):
        for low, high in pairwise(np.geomspace(*ends, SCAN_STEPS[habitat.dimension] + 1)):
            if rate(low) * rate(high) < 0:
                D = brentq(rate, low, high, xtol=ROOT_TOLERANCE * low)
                levels, step = levels_at(habitat, D), SLOPE_STEP * D
                slope = (growth_rate(levels[0], D + step) - growth_rate(levels[0], D - step)) / (2 * step)
                residual, doubt = growth_rate_limit(levels, D)
                yield D, 2 * (abs(residual) + doubt) / abs(slope)


def compute(habitat):
    capacities, excess, doubt, rates, rate_doubts = np.transpose(
        [row(habitat, D) for D in habitat.D]
    ).tolist()
    found = np.reshape(list(thresholds(habitat, rates)), (-1, 2)).T.tolist()
    return Reference(capacities[0], excess, doubt, rates, rate_doubts, *found)
