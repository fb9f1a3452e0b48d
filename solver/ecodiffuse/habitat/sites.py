"""The places at which coefficients are evaluated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from ecodiffuse.arrays import Floats, Ints

_HASH_MULTIPLIER = np.uint64(0x9E3779B97F4A7C15)
"""2⁶⁴ over the golden ratio, the multiplier of Fibonacci hashing."""
_HASH_SHIFT = np.uint64(29)
"""A product mixes bits only upward, so the high bits are folded back into the low ones."""


@dataclass
class Sites:
    """The places at which coefficients are to be evaluated, with all that a coefficient may need there."""

    count: int
    variables: dict[str, Floats]
    """The coordinates, or the columns of the patches. Coefficients are added as they are evaluated."""
    attached: Callable[[str], Floats]
    """Gives the values at the sites of the array that a coefficient attached under this key."""
    describe: Callable[[int], str]
    """Says where a site is, for messages."""
    rasters: Mapping[str, Callable[[Floats], Floats]] = field(default_factory=dict)
    """By the key of each raster: its values at points, which have one row each."""
    signature: Ints | np.uint64 = field(default_factory=np.uint64)
    """A hash of the branches taken so far. It differs between two sites if a jump or a kink lies between."""

    @classmethod
    def at(
        cls, x: Floats, attached: Callable[[str], Floats], rasters: Mapping[str, Callable[[Floats], Floats]]
    ) -> "Sites":
        """The sites with these coordinates, which have one row for each axis."""
        coordinates = dict(zip("xyz", x, strict=False))
        return cls(x.shape[1], coordinates, attached, lambda site: describe_point(x[:, site]), rasters)

    def branch(self, side: ArrayLike) -> None:
        """Record which smooth branch of a piecewise function each site is on."""
        # Adding zero turns -0.0 into 0.0, whose bits differ.
        self.signature = hash_combine(self.signature, np.asarray(side, dtype=float) + 0.0)

    @property
    def points(self) -> Floats:
        """The coordinates, with one row for each axis."""
        return np.array([self.variables[axis] for axis in "xyz" if axis in self.variables])


def describe_point(point: Floats) -> str:
    return "at " + ", ".join(f"{axis} = {own:.6g}" for axis, own in zip("xyz", point, strict=False))


def sampled_at(raster: Callable[[Floats], Floats], points: Floats, _: Floats) -> Floats:
    """For sites on the habitat's edge, where a raster may have no pixel: its values at these points."""
    return raster(points)


def hash_combine(signature: Ints | np.uint64, values: Floats | Ints) -> Ints:
    """Combine a hash with the bits of 64-bit values, entry by entry."""
    with np.errstate(over="ignore"):
        mixed = (values.view(np.uint64) ^ np.asarray(signature)) * _HASH_MULTIPLIER + np.uint64(1)
    return mixed ^ (mixed >> _HASH_SHIFT)
