"""Pictures of surfaces and cut volumes.

PyVista renders the habitat once, to find the cell and the point that each pixel shows. Every field is then
read off there. It runs in a process of its own, because VTK aborts where it finds no OpenGL.
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from zlib import crc32

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Ints
from ecodiffuse.report.pictures.maps.charts import Picture, Stencil, Views, axis_labels, bounds, simplices
from ecodiffuse.report.pictures.numerals import number

SECONDS = 120
_LAUNCHERS = ("PMI_", "PMIX_", "OMPI_", "HYDRA_")
_RENDERER = Path(__file__).with_name("renderer.py")


type Renderings = dict[int, tuple[Ints, Floats, Floats, Floats]]
"""What the camera saw, by a hash of the cells' places. It holds however their points are numbered."""


def solid(views: Views, renderings: Renderings) -> Picture:
    box = bounds(views)
    centre, size = box.mean(axis=0), np.linalg.norm(box[1] - box[0])
    key = 0
    for view in views():
        for corners in view.cells.T:
            key = crc32(view.points[corners].tobytes(), key)
    if key not in renderings:
        with TemporaryDirectory(prefix="ecodiffuse-") as name:
            for k, view in enumerate(views()):
                points = (view.points - centre) / size
                np.savez(Path(name, f"part-{k:06}"), points=points, cells=simplices(view))
            _render(name)
            with np.load(Path(name, "seen.npz")) as seen:
                renderings[key] = seen["cell"], seen["position"], seen["light"], seen["axes"]
    cell, position, light, axes = renderings[key]

    stencils, first = [], 0
    for view in views():
        cells = simplices(view)
        pixels = np.flatnonzero((cell >= first) & (cell < first + len(cells)))
        corners = cells[cell.ravel()[pixels] - first]
        arms = (view.points[corners] - centre) / size - position.reshape(-1, 1, 3)[pixels]
        stencils.append(Stencil(pixels, corners, _barycentric(arms)))
        first += len(cells)
    names = axis_labels(view, "xyz")
    ranges = ", ".join(f"{x} from {number(a)} to {number(b)}" for x, a, b in zip(names, *box, strict=True))
    return Picture(
        shape=cell.shape,
        stencils=stencils,
        box=np.array([(0, 0), cell.shape[::-1]], float),
        shadow=np.where(cell >= 0, 0.45 * (1 - light / light[cell >= 0].max()), 0),
        arrows=dict(zip("xyz", axes, strict=True)),
        remark=f"{'A quarter is cut away; ' * (cells.shape[1] == 4)}{ranges}.",
    )


def _render(directory: str) -> None:
    environment = {name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHERS)}
    command = [sys.executable, "-P", str(_RENDERER), directory]
    try:
        ended = subprocess.run(
            command, env=environment, cwd=directory, input="", capture_output=True, text=True, timeout=SECONDS
        )
    except subprocess.TimeoutExpired:
        raise RuntimeError(f"PyVista did not finish it in {SECONDS} s; open the fields in ParaView") from None
    if ended.returncode:
        cause = ended.stderr.strip().rpartition("\n")[2] if ended.returncode == 1 else "it aborted"
        remedy = "if there is no OpenGL here, run `ecodiffuse report` elsewhere"
        raise RuntimeError(f"PyVista could not render it ({cause}); {remedy}")


def _barycentric(arms: Floats) -> Floats:
    """The weights of a simplex's corners at a place, from the vectors that lead from it to them."""
    edges = arms[:, 1:] - arms[:, :1]
    gram = edges @ edges.mT
    gram += 1e-12 * np.eye(gram.shape[1]) * gram[:, :1, :1] + TINY * np.eye(gram.shape[1])
    rest = np.linalg.solve(gram, -edges @ arms[:, 0, :, None])[..., 0]
    weights = np.column_stack([1 - rest.sum(axis=1), rest]).clip(0, 1)
    return weights / weights.sum(axis=1, keepdims=True)
