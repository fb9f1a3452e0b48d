"""A coefficient that is read from a raster."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import cast

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.coefficients import SampledRaster
from ecodiffuse.habitat.foreign import crs_text
from ecodiffuse.habitat.landscape.access import with_sidecars
from ecodiffuse.habitat.landscape.grid_array import GridSource
from ecodiffuse.habitat.landscape.grid_objects import RasterLike, TransformLike, affine_numbers, raster_source
from ecodiffuse.habitat.landscape.nodata import accept_values
from ecodiffuse.habitat.mesh import Frame
from ecodiffuse.model.coefficient import CoefficientLike, HabitatData


@dataclass(frozen=True)
class Raster(HabitatData):
    """A coefficient that is read from a raster, such as a map of land cover.

    The coefficient is constant on each pixel. The raster may be in another coordinate system than the
    habitat; if it names none, it is taken to be in that of the habitat's file. The habitat must lie in a
    plane, or be a network with the columns ``x`` and ``y``.

    It needs the ``gis`` extra. The file is read when a study starts, and faults in it are reported then.

    Args:
        path: A GeoTIFF, an ESRI ASCII grid or a NetCDF grid. Its scale, offset, mask and nodata value apply.
            It may also be an xarray ``DataArray`` or ``Dataset`` with evenly spaced coordinates, or an array
            of (rows, columns) or (bands, rows, columns) with ``transform``. The band is copied at once, and
            NaN or a mask marks the pixels without data.
        band: The band to read, counted from 1.
        classes: The value of the coefficient for each number that the pixels hold. Without it, those
            numbers are the values. A value may be a formula, such as the name of a parameter.
        default: The value for classes that are not listed, for pixels without data, and beyond the raster's
            edge. Without it, any such place in the habitat is an error. With ``classes``, it may be a
            formula.
        variable: The variable to read from a NetCDF file or a ``Dataset``. It is needed only if there are
            several.
        transform: Where the pixels of a plain array lie, as an ``Affine`` or as its six numbers in rasterio's
            order. If the first row is the northernmost, they are ``(width, 0, west, 0, -height, north)``,
            with the width and the height of a pixel and the outer edges of the grid.
        crs: A coordinate system that overrides the raster's own, as a code such as ``"EPSG:4326"``, WKT or a
            PROJ string. With ``"none"`` it is taken to be that of the habitat's file.

    Example:
        The left half of the habitat is wood, class 41, and the right half is scrub, class 52.

        >>> from pathlib import Path
        >>> import ecodiffuse as ed
        >>> header = ["ncols 2", "nrows 1", "xllcorner 0", "yllcorner 0", "cellsize 1"]
        >>> with Path("cover.asc").open("w") as file:
        ...     print(*header, "41 52", sep="\\n", file=file)
        >>> growth = ed.PearlVerhulst(r=1, K=ed.Raster("cover.asc", classes={41: 8, 52: 3}))
        >>> round(ed.sweep(ed.Rectangle([2, 1], cells=4), growth, D=0.1, estimate=False).capacity, 6)
        11.0

        Here the same map is an array.

        >>> cover = ed.Raster([[41, 52]], classes={41: 8, 52: 3}, transform=(1, 0, 0, 0, -1, 1))
        >>> growth = ed.PearlVerhulst(r=1, K=cover)
        >>> round(ed.sweep(ed.Rectangle([2, 1], cells=4), growth, D=0.1, estimate=False).capacity, 6)
        11.0
    """

    path: RasterLike
    band: int = 1
    classes: Mapping[int, float | str] | Mapping[float, float | str] | Mapping[str, float | str] | None = None
    default: float | str | None = None
    variable: str | None = None
    _: KW_ONLY
    transform: TransformLike | None = None
    crs: str | None = None

    def __post_init__(self) -> None:
        if self.classes is None and isinstance(self.default, str):
            raise InputError("default: without classes it must be a number.")
        crs, transform = crs_text(self.crs), affine_numbers(self.transform)
        path = raster_source(self.path, self.band, self.variable, transform, crs)
        vars(self).update(path=path, crs=crs, transform=transform)
        accept_values(path, self.classes or ())

    @property
    def _source(self) -> GridSource:
        return cast("GridSource", self.path)

    def _numbered(self) -> "tuple[Raster, list[CoefficientLike]]":
        if self.classes is None:
            return self, []
        values = [*self.classes.values(), *([] if self.default is None else [self.default])]
        places = {str(code): k for k, code in enumerate(self.classes)}
        return replace(self, classes=places, default=None if self.default is None else len(places)), [*values]

    @property
    def files(self) -> tuple[Path, ...]:
        """The file, and those beside it that belong to it, such as the ``.prj`` of an ASCII grid."""
        return with_sidecars(self.path)

    def sampler(self, frame: Frame, bounds: Floats) -> SampledRaster:
        """Read the part of the raster that lies under a habitat. The studies call this for you.

        Args:
            frame: The coordinate system and the unit of the habitat.
            bounds: The lowest and the highest coordinates of the habitat, as two rows of x and y.

        Returns:
            A function that takes points of the habitat, one to a row, and gives the value at each.

        Raises:
            InputError: If the file cannot be read, or lacks the band.

        Example:
            >>> from pathlib import Path
            >>> import numpy as np
            >>> import ecodiffuse as ed
            >>> from ecodiffuse.habitat.mesh import Frame
            >>> header = ["ncols 2", "nrows 1", "xllcorner 0", "yllcorner 0", "cellsize 1"]
            >>> with Path("cover.asc").open("w") as file:
            ...     print(*header, "41 52", sep="\\n", file=file)
            >>> sample = ed.Raster("cover.asc").sampler(Frame(), np.array([[0, 0], [2, 1]]))
            >>> sample(np.array([[0.5, 0.5], [1.5, 0.5]])).tolist()
            [41.0, 52.0]
        """
        from ecodiffuse.habitat.landscape.sampler import RasterSampler

        # A raster whose classes have formulas is sampled only through `_numbered`.
        classes, default = (
            cast("Mapping[str, float] | None", self.classes),
            cast("float | None", self.default),
        )
        with concerning(self.path):
            return RasterSampler(
                self._source,
                frame,
                np.asarray(bounds, dtype=float),
                self.band,
                classes,
                default,
                self.variable,
                self.crs,
            )
