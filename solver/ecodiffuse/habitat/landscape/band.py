"""What the reader of each raster format provides."""

from collections.abc import Callable
from dataclasses import dataclass

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError


@dataclass(frozen=True)
class StoredBand:
    """One band of an open file. A pixel's value is its stored number times `scale`, plus `offset`."""

    read: Callable[[slice, slice, Floats], None]
    """Fills an array with the numbers in these rows and columns, or NaN where the file declares none."""
    declaration: str
    """How a user declares the number `{}` to be nodata in this format."""
    may_be_bytes: bool
    scale: float = 1.0
    offset: float = 0.0


def require_band(band: int, count: int, meaning: str = "") -> None:
    if band not in range(1, count + 1):
        raise InputError(f"it has no band {band}. Its bands{meaning} are numbered from 1 to {count}.")
