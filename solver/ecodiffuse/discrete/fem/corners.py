"""Corners at which two pixels of high mobility touch, between two of low mobility.

There v varies as r^α with a tiny α, and the corner conducts far less than any mesh can show: cells of width
h overstate it by about 1/(α log(1/h)). So on a refined mesh a small core round the corner is given one
mobility that has the same conductance. For a checkerboard it is √(high low), by Keller and Dykhne's duality.
"""

from collections.abc import Callable

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Ints
from ecodiffuse.habitat.coefficients import SampledRaster

CORE_RADIUS = 2.0**-8
"""In pixels, along their sides. The core is a diamond, whose sides halving the cells will come to follow."""
LEAST_CONTRAST = 100
"""Below this, refinement alone resolves the corner."""


def homogenised(
    raster: SampledRaster, points: Floats, mobility: Floats, given_pixels: Callable[[Ints, Floats], Floats]
) -> tuple[Floats, Floats]:
    """The mobility at the points with the cores in place, and α in the cores or else 0.

    `given_pixels(chosen, values)` is the mobility that the chosen points would have in pixels of these
    values.
    """
    pixels = raster.locate(points)
    near = np.flatnonzero(abs(pixels - np.rint(pixels)).sum(axis=1) < CORE_RADIUS)
    around = raster.around(np.rint(pixels[near]))
    inland = np.isfinite(around).all(axis=(0, 1))
    near = near[inland]
    diagonals = np.array([[given_pixels(near, values) for values in pair] for pair in around[..., inland]])
    high, low = np.where(diagonals[0, 0] > diagonals[1, 0], diagonals, diagonals[::-1])
    touching = high.min(axis=0) >= LEAST_CONTRAST * low.max(axis=0) + TINY
    # In log r the corner is a transmission line: the high quadrants lead inward, and the low ones across.
    series, shunt = (1 / high[:, touching]).sum(axis=0), low[:, touching].sum(axis=0)
    mobility, exponent = mobility.copy(), np.zeros(len(points))
    mobility[near[touching]] = np.sqrt(shunt / series)
    exponent[near[touching]] = (
        2 / np.pi * np.sqrt(shunt * series) + TINY
    )  # beside a fence too, it marks a core
    return mobility, exponent
