"""The forms in which a user may give a quantity that varies over the habitat."""

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ecodiffuse.arrays import Floats
from ecodiffuse.model.formula import Formula


class HabitatData:
    """The base of the coefficients that look their values up in the habitat or in a map."""


class SupportsArray(Protocol):
    """A NumPy array, or anything that NumPy can convert to one, such as a pandas Series."""

    def __array__(self) -> NDArray[np.generic]: ...


class DolfinxValue(Protocol):
    """A DOLFINx Function or Constant."""

    @property
    def ufl_shape(self) -> tuple[int, ...]: ...


type CoefficientLike = (
    float
    | str
    | Formula
    | Sequence[float]
    | SupportsArray
    | Callable[[Floats], ArrayLike]
    | HabitatData
    | DolfinxValue
)
"""A number, a formula, a value for each patch, point or cell, a function of the coordinates x[0], x[1], …,
a Regions, Field or Raster, or a DOLFINx Function or Constant."""
