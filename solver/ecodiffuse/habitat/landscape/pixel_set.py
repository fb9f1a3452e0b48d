"""Some pixels of a raster, placed in the habitat: as the patches of a lattice, or as a mesh of triangles."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.habitat.landscape.boundaries import named_groups
from ecodiffuse.habitat.landscape.grid import RasterGrid
from ecodiffuse.habitat.landscape.pixel_faces import FACES_PER_PIXEL, boundary_faces, padded
from ecodiffuse.habitat.landscape.pixel_transform import PixelTransform
from ecodiffuse.habitat.landscape.projection import choose_frame, full_turn, to_habitat
from ecodiffuse.habitat.landscape.triangles import signed_areas
from ecodiffuse.habitat.mesh import Frame, Mesh

_POLE_TOLERANCE = 1e-3
"""In rows of pixels. Files round the size of a pixel, so the last row ends only this near to the pole."""
_SQUARE = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
"""The corners of a pixel as (column, row), in the order of a quadrilateral."""
_FACE_CORNERS = np.array([[0, 1], [3, 2], [0, 3], [1, 2]])
"""The two ends of each face of a pixel, among the corners that `_joined_squares` lists."""


@dataclass(frozen=True, eq=False)
class PixelSet:
    """The pixels of `grid` at which `mask` is true, numbered row by row. A place is a (column, row)."""

    grid: RasterGrid
    mask: Mask
    frame: Frame
    refine: int = 0
    """Of the mesh."""

    @classmethod
    def framed(cls, grid: RasterGrid, mask: Mask, unit: str | None, refine: int) -> "PixelSet":
        """In a frame that gives the pixels their true area."""
        rows, columns = np.nonzero(_corners_of(mask))
        corners = _on_map(grid, np.column_stack([columns, rows]))
        return cls(grid, mask, choose_frame(corners, grid.crs, unit), refine)

    def subset(self, chosen: Mask) -> "PixelSet":
        mask = self.mask.copy()
        mask[self.mask] = chosen
        return replace(self, mask=mask)

    @cached_property
    def _row_starts(self) -> Ints:
        """The number of the first pixel in each row, and last the count of all."""
        return np.concatenate([[0], np.cumsum(np.count_nonzero(self.mask, axis=1))])

    def __len__(self) -> int:
        return int(self._row_starts[-1])

    @property
    def _round_the_earth(self) -> bool:
        return self.mask.shape[1] == self.grid.period

    def _rows(self, numbers: range) -> slice:
        """The rows that hold these pixels."""
        first = int(np.searchsorted(self._row_starts, numbers.start, side="right")) - 1
        return slice(first, int(np.searchsorted(self._row_starts, numbers.stop)))

    def places(self, numbers: range) -> Ints:
        """Of the pixels' upper left corners, with a row for each."""
        held = self._rows(numbers)
        rows, columns = np.nonzero(self.mask[held])
        skipped = numbers.start - self._row_starts[held.start]
        return np.column_stack([columns, rows + held.start])[skipped : skipped + len(numbers)]

    def neighbours(self, numbers: range) -> Ints:
        """The number of the next pixel in the row, and of the next in the column. It is -1 for none."""
        held = self._rows(numbers)
        band = self.mask[held.start : held.stop + 1]
        table = np.full((len(band) + 1, band.shape[1] + 1), -1)
        table[:-1, :-1][band] = self._row_starts[held.start] + np.arange(np.count_nonzero(band))
        if self._round_the_earth:
            table[:, -1] = table[:, 0]
        columns, rows = (self.places(numbers) - (0, held.start)).T
        return np.array([table[rows, columns + 1], table[rows + 1, columns]])

    def faces(self, numbers: range) -> dict[str, Mask]:
        """Which faces of these pixels belong to `shore`, `holes`, `left`, `right`, `bottom` and `top`.

        A mask has a column for each pixel. Its rows are the faces toward the previous column, the next
        column, the previous row and the next row. A face without a neighbour is in `shore` or in `holes`.
        """
        start, stop = FACES_PER_PIXEL * numbers.start, FACES_PER_PIXEL * numbers.stop
        masks = {}
        for name, faces in self._boundary_faces.items():
            held = faces[np.searchsorted(faces, start) : np.searchsorted(faces, stop)]
            pixels, directions = np.divmod(held - start, FACES_PER_PIXEL)
            masks[name] = np.zeros((FACES_PER_PIXEL, len(numbers)), dtype=bool)
            masks[name][directions, pixels] = True
        return masks

    @cached_property
    def _boundary_faces(self) -> dict[str, Ints]:
        return boundary_faces(self.mask, self.grid.steps, self._round_the_earth)

    def in_habitat(self, places: Floats | Ints) -> Floats:
        return to_habitat(_on_map(self.grid, places), self.grid.crs, self.frame)

    def sides(self, numbers: range) -> Floats:
        """The vectors across each pixel, through its centre, as (along the row or column, x or y, pixels)."""
        if self.frame.crs == self.grid.crs:
            return np.broadcast_to(self.grid.steps[..., None] / self.frame.scale, (2, 2, len(numbers)))
        centres = self.places(numbers) + 0.5
        return np.array(
            [(self.in_habitat(centres + h) - self.in_habitat(centres - h)).T for h in np.eye(2) / 2]
        )

    @cached_property
    def bounds(self) -> Floats:
        """The lowest and the highest coordinates of the pixels' centres, as two rows."""
        around = np.pad(self.mask, 1)
        inland = around[:-2, 1:-1] & around[2:, 1:-1] & around[1:-1, :-2] & around[1:-1, 2:]
        rows, columns = np.nonzero(self.mask & ~inland)
        shore = self.in_habitat(np.column_stack([columns, rows]) + 0.5)
        return np.array([shore.min(axis=0), shore.max(axis=0)])

    @property
    def pixel_size(self) -> float:
        """The smallest side of a pixel."""
        return PixelTransform(self.grid, self.frame, self.bounds).pixel_size

    def squares(self, numbers: range) -> tuple[Floats, Ints]:
        """The corners of these pixels, and each pixel as a quadrilateral."""
        held = self._rows(numbers)
        columns, rows = (self.places(numbers) - (0, held.start)).T
        band = np.zeros_like(self.mask[held])
        band[rows, columns] = True
        used = _corners_of(band)
        table = np.cumsum(used).reshape(used.shape) - 1
        cells = np.column_stack([table[rows + down, columns + right] for right, down in _SQUARE])
        return self.in_habitat(np.argwhere(used)[:, ::-1] + (0, held.start)), cells

    def share(self, rank: int, ranks: int) -> Mesh | None:
        """Two triangles for each pixel, all on rank 0. See MeshSource."""
        if rank != 0:
            return None
        corners, squares = _joined_squares(self.mask, self._round_the_earth)
        facets = {name: _face_corners(squares, faces) for name, faces in self._boundary_faces.items()}
        triangles = squares[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
        if (polar := _is_polar(self.grid, self.grid.to_map(corners))).any():
            # A pixel at a pole is one triangle, since its two corners there are one point.
            used, merged = np.unique(
                np.where(polar, polar.argmax(), np.arange(len(polar))), return_inverse=True
            )

            def without_collapsed(simplices: Ints) -> Ints:
                return merged[simplices[polar[simplices].sum(axis=1) < 2]]

            corners, triangles = corners[used], without_collapsed(triangles)
            facets = {name: without_collapsed(pairs) for name, pairs in facets.items()}
        points = self.in_habitat(corners)
        if signed_areas(points, triangles[:1])[0] < 0:
            triangles = triangles[:, ::-1].copy()
        return Mesh(
            points,
            triangles,
            "triangle",
            frame=self.frame,
            refine=self.refine,
            boundaries=named_groups(facets),
        )


def _corners_of(mask: Mask) -> Mask:
    """The points of the grid that are a corner of one of these pixels."""
    around = np.pad(mask, 1)
    return around[:-1, :-1] | around[1:, :-1] | around[:-1, 1:] | around[1:, 1:]


def _is_polar(grid: RasterGrid, points: Floats) -> Mask:
    """Which points of the map stand for a pole."""
    if not (turn := full_turn(grid.crs)):
        return np.zeros(len(points), dtype=bool)
    beyond = (np.abs(points[:, 1]) - turn / 4) / abs(grid.steps[1, 1])
    return (beyond > -_POLE_TOLERANCE) & (beyond < 1)


def _on_map(grid: RasterGrid, places: Floats | Ints) -> Floats:
    points = grid.to_map(places.astype(float))
    if turn := full_turn(grid.crs):
        polar = _is_polar(grid, points)
        points[polar, 1] = np.copysign(turn / 4, points[polar, 1])
    return points


def _face_corners(squares: Ints, faces: Ints) -> Ints:
    pixels, directions = np.divmod(faces, FACES_PER_PIXEL)
    return squares[pixels[:, None], _FACE_CORNERS[directions]]


def _joined_squares(has_data: Mask, round_the_earth: bool) -> tuple[Floats, Ints]:
    """The (column, row) of the pixels' corners, and the four of each pixel, from its upper left downward."""
    width = has_data.shape[1] + (not round_the_earth)
    rows, columns = np.nonzero(has_data)
    around = padded(has_data, round_the_earth)

    def corner(down: int, right: int) -> Ints:
        """The number of this corner of each pixel. It is even, and the odd number after it is its copy."""
        number = 2 * ((rows + down) * width + (columns + right) % width)
        if not down:
            return number
        # Of two pixels that meet only at a corner, the upper one takes a copy of it.
        below, beside = around[rows + 2, columns + 1], around[rows + 1, columns + 2 * right]
        return number + ~(below | beside)

    squares = np.column_stack([corner(0, 0), corner(1, 0), corner(1, 1), corner(0, 1)])
    used, squares = np.unique(squares, return_inverse=True)
    row, column = np.divmod(used // 2, width)
    return np.column_stack([column, row]).astype(float), squares.reshape(-1, 4)
