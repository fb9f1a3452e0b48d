"""A coefficient that is read from a raster."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import concerning
from ecodiffuse.habitat.landscape.access import with_sidecars
from ecodiffuse.habitat.mesh import Frame

if TYPE_CHECKING:
    from ecodiffuse.habitat.landscape.sampler import RasterSampler


@dataclass(frozen=True)
class Raster:
    """One band of a GeoTIFF or an ESRI ASCII grid, in any coordinate system.

    `classes` maps what the pixels hold to the coefficient's values. `default` is the value for classes
    that are not listed, for pixels without data, and beyond the raster's edge.
    """

    path: str | Path
    band: int = 1
    classes: Mapping[float, float] | Mapping[str, float] | None = None
    default: float | None = None

    @property
    def files(self) -> tuple[Path, ...]:
        return with_sidecars(self.path)

    def sampler(self, frame: Frame, bounds: Floats) -> "RasterSampler":
        """Read the pixels under `bounds`: the lowest and the highest habitat coordinates, as two rows."""
        from ecodiffuse.habitat.landscape.sampler import RasterSampler

        with concerning(self.path):
            return RasterSampler(self, frame, np.asarray(bounds, dtype=float))
