"""Fields on a triangulation, written as the bands of a GeoTIFF."""

import warnings
from collections.abc import Buffer, Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from io import FileIO
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import concerning
from ecodiffuse.habitat.landscape.access import library
from ecodiffuse.habitat.landscape.grid import RasterGrid, read_grid
from ecodiffuse.habitat.landscape.interpolation import interpolation
from ecodiffuse.habitat.landscape.pixel_transform import PixelTransform
from ecodiffuse.habitat.landscape.raster import Raster
from ecodiffuse.habitat.landscape.triangles import signed_areas
from ecodiffuse.habitat.mesh import Frame
from ecodiffuse.machine import require_memory

if TYPE_CHECKING:
    from rasterio.windows import Window as RasterioWindow
    from scipy.sparse import csr_array

# Sparse tiles keep the file small when the habitat is a corner of a large raster.
TILING = {"tiled": True, "sparse_ok": True, "interleave": "band", "bigtiff": "if_safer"}
STORAGE = {"dtype": "float32", "nodata": np.nan, "compress": "deflate", "predictor": 3, "zlevel": 1}
MAX_PIXELS = 25e6
"""The limit on a grid that is chosen here. It keeps a band to 100 MB before compression."""
_BYTES_PER_PIXEL = 120.0
"""A rough size, for the check on memory, of a pixel's coordinates and interpolation weights."""
_STAGED = "staged.tif"


class Piece(NamedTuple):
    """The triangles that one rank wrote, with a value at each of their points.

    On a lattice they are the raster's own pixels instead, as quadrilaterals with one value each.
    """

    points: Floats
    cells: Ints
    values: Floats
    is_lattice: bool = False


def write_geotiff(
    path: str | Path,
    like: Raster | None,
    frame: Frame,
    descriptions: Sequence[str],
    pieces: Callable[[int], Iterable[Piece]],
) -> None:
    """Write a band for each description, from pieces(band), on the grid of the raster `like`.

    A pixel takes the value at its centre, and has no data if that is outside the habitat. Without `like`
    the grid is north-up in the habitat's own system. The file appears only once it is whole;
    if it cannot be written, an OSError names it.
    """
    path, count = Path(path), len(descriptions)
    bounds, cell_area = _bounds_and_cell_area(pieces(0))
    with concerning(like.path if like else path):
        rasterio = library("rasterio")
        grid = read_grid(like.path, like.variable) if like else _own_grid(frame, bounds, cell_area)
        transform = PixelTransform(grid, frame, bounds)
        blocks = [_Block(transform, window) for _, window in transform.grid.overlaps(transform.window())]
    (a, d), (b, e), (x, y) = *grid.steps, grid.origin
    place = grid.width, grid.height, count, transform.grid.crs, rasterio.Affine(a, b, x, d, e, y)
    with (
        _staged(path) as stage,
        warnings.catch_warnings(action="ignore", category=rasterio.errors.NotGeoreferencedWarning),
        rasterio.open(_STAGED, "w", "GTiff", *place, opener=stage.open, **TILING, **STORAGE) as file,
    ):
        for band, description in enumerate(descriptions):
            file.set_band_description(band + 1, description)
            for block in blocks:
                file.write(block.image(pieces(band)), band + 1, window=block.window)
            if stage.faults:
                break


class _Stage:
    """A folder in which GDAL writes through Python's files, since by itself it only logs a failed write."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.faults = folder, list[OSError]()

    @contextmanager
    def noting_faults(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.faults.append(error)

    def open(self, name: str, mode: str = "rb") -> FileIO:
        try:
            return _StagedFile(self, Path(name).name, mode.replace("t", ""))
        except OSError as error:
            if "w" in mode:  # GDAL also looks for files that need not exist
                self.faults.append(error)
            raise


class _StagedFile(FileIO):
    """It tells the stage of a failure, and not GDAL, whose libtiff would print a line for every tile."""

    def __init__(self, stage: _Stage, name: str, mode: str) -> None:
        self.stage = stage
        super().__init__(stage.folder / name, mode)

    def write(self, data: Buffer, /) -> int:
        rest = whole = memoryview(data)
        with self.stage.noting_faults():
            while rest:
                rest = rest[super().write(rest) :]
        return len(whole)

    def close(self) -> None:
        with self.stage.noting_faults():  # a network disk may tell of a full quota only now
            super().close()


@contextmanager
def _staged(path: Path) -> Iterator[_Stage]:
    """What GDAL writes on the stage replaces `path` and its sidecar, unless a write has failed."""
    with TemporaryDirectory(prefix=f".{path.name}.", dir=path.absolute().parent) as folder:
        stage = _Stage(Path(folder))
        try:
            yield stage
        finally:  # whatever GDAL raises after a failed write is only a consequence
            if stage.faults:
                raise OSError(stage.faults[0].errno, stage.faults[0].strerror, str(path)) from None
        # This sidecar holds QGIS's statistics of the old file, or a system that GeoTIFF cannot express.
        Path(f"{path}.aux.xml").unlink(missing_ok=True)
        for written in stage.folder.iterdir():
            written.replace(path.with_name(written.name.replace(_STAGED, path.name)))


def _bounds_and_cell_area(pieces: Iterable[Piece]) -> tuple[Floats, float]:
    """The lowest and highest coordinates, and the area of the cell that a typical place lies in."""
    extremes, squares, total = [], 0.0, 0.0
    for points, triangles, *_ in pieces:
        areas = abs(signed_areas(points, triangles[:, :3]))
        extremes += [points.min(axis=0), points.max(axis=0)]
        squares, total = squares + float(areas @ areas), total + float(areas.sum())
    return np.array([np.min(extremes, axis=0), np.max(extremes, axis=0)]), squares / total


def _own_grid(frame: Frame, bounds: Floats, cell_area: float) -> RasterGrid:
    """A north-up grid whose pixels have half the side of an equilateral triangle of `cell_area`."""
    extent = bounds[1] - bounds[0]
    side = max(np.sqrt(cell_area / 3**0.5), np.sqrt(extent.prod() / MAX_PIXELS))
    width, height = np.ceil(extent / side).astype(int).tolist()
    origin = np.array([bounds[0, 0], bounds[1, 1]]) * frame.scale
    return RasterGrid(origin, np.diag([side, -side]) * frame.scale, width, height, frame.crs)


class _Block:
    """A window of pixels, with the weights that interpolate each piece of the mesh onto it.

    The weights are cached by piece, since all bands have the same pieces unless a run was resumed on
    another number of ranks.
    """

    def __init__(self, transform: PixelTransform, window: "RasterioWindow") -> None:
        self.transform, self.window, self.size = transform, window, window.width * window.height
        self._weights: dict[int, tuple[Ints, csr_array]] = {}

    @cached_property
    def _centres(self) -> Floats:
        window, size = self.window, self.size
        require_memory(
            _BYTES_PER_PIXEL * size, f"a GeoTIFF of {size} pixels", "Resample the raster to larger pixels."
        )
        row, column = np.divmod(np.arange(size), window.width)
        pixels = np.column_stack([column + window.col_off, row + window.row_off])
        return self.transform.in_habitat(pixels + 0.5)

    def _own_pixels(self, points: Floats, squares: Ints) -> tuple[Ints, "csr_array"]:
        """The pixels of the window that these squares are, and the matrix that picks their values."""
        from scipy.sparse import eye_array

        window, period = self.window, self.transform.grid.period
        column, row = np.floor(self.transform(points[squares].mean(axis=1))).astype(int).T
        column, row = (column % period if period else column) - window.col_off, row - window.row_off
        inside = (column >= 0) & (column < window.width) & (row >= 0) & (row < window.height)
        return (row * window.width + column)[inside], eye_array(len(squares), format="csr")[inside]

    def image(self, pieces: Iterable[Piece]) -> Floats:
        image = np.full(self.size, np.nan, dtype=np.float32)
        for points, cells, values, is_lattice in pieces:
            if (key := hash((points.tobytes(), cells.tobytes()))) not in self._weights:
                self._weights[key] = (
                    self._own_pixels(points, cells)
                    if is_lattice
                    else interpolation(points, cells, self._centres)
                )
            inside, weights = self._weights[key]
            image[inside] = weights @ values
        return image.reshape(self.window.height, self.window.width)
