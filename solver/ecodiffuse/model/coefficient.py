"""The forms in which a user may give a quantity that varies over the habitat."""

from collections.abc import Callable, Sequence

from numpy.typing import ArrayLike, NDArray

from ecodiffuse.arrays import Floats


class HabitatData:
    """The base of the coefficients that look their values up in the habitat or in a map."""


type CoefficientLike = float | str | Sequence[float] | NDArray | Callable[[Floats], ArrayLike] | HabitatData
"""A number, a formula, a value for each patch or cell, a function of the coordinates x[0], x[1], …, or a
Regions, Field or Raster."""
