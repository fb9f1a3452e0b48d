"""The density, and any sensitivity or best design, as GeoTIFFs with a band for each D or time.

A community's species follow one another.
"""

import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from ecodiffuse.habitat.landscape import Raster
from ecodiffuse.habitat.landscape.geotiff import Piece, write_geotiff
from ecodiffuse.results.fields import Fields
from ecodiffuse.results.result import FamilyData, OptimizationData, StudyData, SweepData
from ecodiffuse.results.tables import AXIS
from ecodiffuse.studies.optimize import design_fields
from ecodiffuse.studies.sensitivity import SENSITIVITY

_TRIANGLES = {"triangle": [0, 1, 2], "quadrilateral": [0, 1, 2, 1, 3, 2]}


def write_geotiffs(result: StudyData, directory: Path, like: Raster | None) -> None:
    """Write them for each member, on the grid of the raster `like` if there is one."""
    for k, member in enumerate(result._members):
        fields = member._fields
        assert fields
        view = next(fields.parts(0)).view
        if view.shape not in _TRIANGLES or view.points.shape[1] != 2:
            warnings.warn(
                "output.geotiff: the habitat is not an area in the plane, so none was written.", stacklevel=2
            )
            return
        files = {"u": list(member.totals) or ["u"]}
        if isinstance(member, SweepData) and member.sensitivity is not None:
            files[SENSITIVITY] = [SENSITIVITY]
        if isinstance(member, OptimizationData):
            files["best"] = [design_fields(member.vary)[1]]
        for stem, names in files.items():
            path = directory / (f"{stem}-{k + 1}.tif" if isinstance(result, FamilyData) else f"{stem}.tif")
            bands = [f"{name} at {AXIS[member._study]} = {t:.6g}" for name in names for t in fields.times]
            write_geotiff(path, like, view.frame, bands, partial(_pieces, fields, names))


def _pieces(fields: Fields, names: Sequence[str], band: int) -> Iterator[Piece]:
    species, step = divmod(band, len(fields.times))
    for view, values in fields.parts(step):
        cells = view.cells if view.on_cells else view.cells[:, _TRIANGLES[view.shape]].reshape(-1, 3)
        yield Piece(view.points, cells, values[names[species]], is_lattice=view.on_cells)
