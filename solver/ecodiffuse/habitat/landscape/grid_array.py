"""A copy of one band of an xarray or NumPy grid, which stands in for a raster file."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.landscape.band import StoredBand
from ecodiffuse.habitat.landscape.netcdf import Placement
from ecodiffuse.machine import require_memory


@dataclass(frozen=True, eq=False)
class GridArray:
    """A pixel's value is its number times `scale`, plus `offset`. NaN marks a pixel without data."""

    name: str
    """What messages call it."""
    numbers: NDArray[np.floating] = field(repr=False)
    placement: Placement = field(repr=False)
    choice: tuple[int, str | None, tuple[float, ...] | None] = field(repr=False)
    """The band, the variable and the transform with which it was copied."""
    may_be_bytes: bool = field(repr=False)
    scale: float = field(default=1.0, repr=False)
    offset: float = field(default=0.0, repr=False)

    def __str__(self) -> str:
        return self.name

    @property
    def band(self) -> StoredBand:
        def read(rows: slice, columns: slice, out: Floats) -> None:
            out[:] = self.numbers[rows, columns]

        return StoredBand(read, "replace it with NaN", self.may_be_bytes, self.scale, self.offset)


type GridSource = str | Path | GridArray


def room_for(height: int, width: int, dtype: np.dtype) -> NDArray[np.floating]:
    """An empty band, in the smallest type that holds both these numbers and NaN."""
    if dtype.kind not in "biuf":
        raise InputError(f"it holds {dtype.name}, and a raster needs real numbers. Convert it with astype.")
    kind = np.dtype(np.float32 if np.can_cast(dtype, np.float32) else float)
    what = f"a copy of {width:,} × {height:,} pixels"
    require_memory(2 * kind.itemsize * height * width, what, "Give a part of the grid, or larger pixels.")
    return np.empty((height, width), kind)
