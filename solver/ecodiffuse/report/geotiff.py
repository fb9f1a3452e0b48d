"""u as a GeoTIFF, with a band for each D or time."""

import warnings
from pathlib import Path

from ecodiffuse.habitat.landscape.geotiff import write_geotiff
from ecodiffuse.report.result import Family, Shown
from ecodiffuse.report.tables import AXIS


def write_geotiffs(result: Shown, directory: Path, like: Path | None) -> None:
    """On the grid of the raster `like`, if there is one."""
    for k, member in enumerate(result._members):
        fields = member._fields
        assert fields
        view = fields.whole(0).view
        if view.shape not in ("triangle", "quadrilateral") or view.points.shape[1] != 2:
            warnings.warn(
                "output.geotiff: the habitat is not in the plane, so none was written.", stacklevel=2
            )
            return
        triangles = (
            view.cells if view.shape == "triangle" else view.cells[:, [0, 1, 2, 1, 3, 2]].reshape(-1, 3)
        )
        bands = (
            (f"u at {AXIS[member._study]} = {t:.6g}", fields.whole(n).values["u"])
            for n, t in enumerate(fields.times)
        )
        path = directory / (f"u-{k + 1}.tif" if isinstance(result, Family) else "u.tif")
        write_geotiff(path, like, view.frame, view.points, triangles, bands, count=len(fields.times))
