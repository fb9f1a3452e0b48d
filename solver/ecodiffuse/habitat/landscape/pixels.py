"""A habitat that is the pixels of a raster."""

from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.habitat.landscape.access import with_sidecars
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.machine import require_memory

BYTES_A_PIXEL = 300


@dataclass(frozen=True)
class RasterHabitat:
    """The pixels that hold data in one band, each as two triangles. Only shared sides join them.

    `unit` is "m" or "km". `crs` is the coordinate system of a file that names none.
    """

    path: str | Path
    unit: str | None = None
    _: KW_ONLY
    band: int = 1
    crs: str | None = None
    refine: int = 0

    @property
    def files(self) -> tuple[Path, ...]:
        return with_sidecars(self.path)

    def share(self, rank: int, ranks: int) -> Mesh | None:
        if rank != 0:
            return None
        from ecodiffuse.habitat.landscape.grid import read_band, read_grid
        from ecodiffuse.habitat.landscape.projection import choose_frame, full_turn, on_earth, to_habitat
        from ecodiffuse.habitat.landscape.triangles import signed_areas

        with concerning(self.path):
            grid = read_grid(self.path)
            grid = replace(grid, crs=on_earth(self.crs or grid.crs))
            held = ~np.isnan(read_band(self.path, self.band, grid, (range(grid.height), range(grid.width))))
            if not (count := int(held.sum())):
                raise InputError(
                    f"no pixel of band {self.band} holds data. Check the band and its nodata value."
                )
            require_memory(count * BYTES_A_PIXEL, f"a mesh of {count} pixels", "Resample to larger pixels.")
            corners, triangles = _triangulate(
                held[:, : grid.period], bool(grid.period and grid.width >= grid.period)
            )
            points = grid.to_map(corners)
            if turn := full_turn(grid.crs):
                points, triangles = _closed_at_pole(points, triangles, turn / 4, abs(grid.steps[1, 1]))
            frame = choose_frame(points, grid.crs, self.unit)
            points = to_habitat(points, grid.crs, frame)
        if signed_areas(points, triangles[:1])[0] < 0:
            triangles = triangles[:, ::-1].copy()
        return Mesh(points, triangles, "triangle", frame=frame, refine=self.refine)


def _triangulate(held: Mask, round_the_earth: bool) -> tuple[Floats, Ints]:
    """The (column, row) of the pixels' corners, and two triangles a pixel."""
    width = held.shape[1] + (not round_the_earth)
    rows, columns = np.nonzero(held)
    around = np.pad(held, 1)
    if round_the_earth:
        around[:, [0, -1]] = around[:, [-2, 1]]

    def corner(down: int, right: int) -> Ints:
        number = 2 * ((rows + down) * width + (columns + right) % width)
        if not down:
            return number
        # Of two pixels that meet only at a corner, the upper one takes a copy of it.
        return number + ~(around[rows + 2, columns + 1] | around[rows + 1, columns + 2 * right])

    squares = np.column_stack([corner(0, 0), corner(1, 0), corner(1, 1), corner(0, 1)])
    used, squares = np.unique(squares, return_inverse=True)
    row, column = np.divmod(used // 2, width)
    triangles = squares.reshape(-1, 4)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
    return np.column_stack([column, row]).astype(float), triangles


def _closed_at_pole(points: Floats, triangles: Ints, pole: float, row: float) -> tuple[Floats, Ints]:
    """A pixel at a pole is one triangle, since its two corners there are one point."""
    polar = (np.abs(points[:, 1]) > pole - 1e-3 * row) & (np.abs(points[:, 1]) < pole + row)
    if not polar.any():
        return points, triangles
    points[polar, 1] = np.copysign(pole, points[polar, 1])
    triangles = triangles[polar[triangles].sum(axis=1) < 2]
    used, triangles = np.unique(np.where(polar[triangles], polar.argmax(), triangles), return_inverse=True)
    return points[used], triangles.reshape(-1, 3)
