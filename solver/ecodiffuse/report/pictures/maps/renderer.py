"""The program that `solid` runs: it reads the parts in a directory, and leaves there what the camera sees."""

import sys
from pathlib import Path

import numpy as np
import pyvista

SIDE = 600
EYE = np.array([1.0, -1.35, 0.95]) / np.linalg.norm([1.0, -1.35, 0.95])
RIGHT = np.cross([0, 0, 1], EYE) / np.hypot(*EYE[:2])
UP = np.cross(EYE, RIGHT)


def faces(path: Path, first: int) -> tuple[list[pyvista.PolyData], int]:
    """The surfaces to show, with the numbers of their cells. A volume loses the quarter nearest the eye."""
    with np.load(path) as part:
        points, cells = part["points"], part["cells"]
    volume = cells.shape[1] == 4
    grid = pyvista.UnstructuredGrid({pyvista.CellType["TETRA" if volume else "TRIANGLE"]: cells}, points)
    grid["cell"] = first + np.arange(1, len(cells) + 1)
    pieces = [grid]
    if volume:
        left, right = grid.clip("x", origin=(1e-6, 0, 0), return_clipped=True)
        pieces = [left, right.clip("-y", origin=(0, -1e-6, 0)) if right.n_cells else right]
    return [piece.extract_surface() for piece in pieces if piece.n_cells], first + len(cells)


def render(directory: Path) -> None:
    surfaces, count = [], 0
    for path in sorted(directory.glob("part-*.npz")):
        found, count = faces(path, count)
        surfaces += found
    surface = pyvista.merge(surfaces, merge_points=False)
    numbers = np.r_[0, surface["cell"]] - 1
    if len(numbers) > 2**24:  # each face's number is encoded in its 24-bit colour
        sys.exit(f"the surface has {len(numbers):,} faces, which is too many")
    surface.cell_data["code"] = np.arange(1, len(numbers), dtype="<u4").view("u1").reshape(-1, 4)[:, :3]

    frame = np.array([RIGHT, UP, EYE])
    seen = surface.points @ frame.T
    low, high = seen.min(axis=0), seen.max(axis=0)
    low[0] -= 0.1 * (high - low)[:2].max()  # room for the arrows of the axes
    middle, size = (low + high) / 2, 1.02 * (high - low)[:2]
    pixel = size.max() / SIDE
    width, height = np.maximum(size // pixel, SIDE // 4).astype(int).tolist()
    plotter = pyvista.Plotter(off_screen=True, window_size=[width, height], lighting="none")
    plotter.disable_anti_aliasing()
    plotter.set_background("black")
    plotter.add_mesh(surface, scalars="code", rgb=True, lighting=False)
    plotter.enable_parallel_projection()
    plotter.camera_position = [middle @ frame + 2 * EYE, middle @ frame, UP]
    plotter.camera.parallel_scale = pixel * height / 2
    plotter.camera.clipping_range = (1, 3)
    face = plotter.screenshot(return_img=True)[..., :3].astype(int) @ [1, 2**8, 2**16]
    depth = plotter.get_image_depth(fill_value=0, reset_camera_clipping_range=False)
    if not face.any():
        sys.exit("its picture is blank")

    rows, columns = np.indices(face.shape) + 0.5
    offsets = np.stack([pixel * (columns - width / 2), pixel * (height / 2 - rows), depth + 2], axis=2)
    lamp = EYE + 0.6 * UP - 0.45 * RIGHT
    normals = surface.compute_normals(point_normals=False, consistent_normals=False).cell_data["Normals"]
    light = np.r_[0, np.maximum(normals @ lamp * np.sign(normals @ EYE), 0)]
    position = (middle + offsets) @ frame
    np.savez(directory / "seen", cell=numbers[face], position=position, light=light[face], axes=frame[:2].T)


if __name__ == "__main__":
    render(Path(sys.argv[1]))
