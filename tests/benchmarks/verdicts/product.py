"""Hands a habitat to ecodiffuse. No other file of the study imports it."""

import re
import tempfile
from pathlib import Path

import meshio
import numpy as np

import ecodiffuse as ed
from model import NO_DATA

LAWS = {"logistic": ed.PearlVerhulst, "verhulst": ed.Verhulst, "monod": ed.Monod}


def write_raster(habitat, file):
    n = habitat.pixels
    header = f"ncols {n}\nnrows {n}\nxllcorner 0\nyllcorner 0\ncellsize {1 / n!r}\nNODATA_value {NO_DATA}"
    np.savetxt(file, np.transpose(habitat.cover)[::-1], "%d", header=header, comments="")


def write_square(mesh, file):
    n = mesh.cells
    points = np.stack(np.meshgrid(*[np.arange(n + 1.0)] * 2, [0.0], indexing="ij"), axis=-1)[:, :, 0]
    points[1:-1, 1:-1, :2] += np.random.default_rng(n).uniform(-mesh.jitter, mesh.jitter, (n - 1, n - 1, 2))
    index = np.arange((n + 1) ** 2).reshape(n + 1, n + 1)
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], axis=-1).reshape(-1, 4)
    triangles = quads[:, [0, 1, 3, 1, 2, 3]].reshape(-1, 3)
    cells = {"quad": quads} if mesh.shape == "quadrilaterals" else {"triangle": triangles}
    meshio.write_points_cells(file, points.reshape(-1, 3) / n, cells)


def domain(habitat, mesh, raster):
    if mesh.shape == "pixels":
        return ed.RasterHabitat(raster, refine=int(np.log2(mesh.cells // habitat.pixels)))
    if mesh.shape == "disc":
        return ed.Disc(cell_size=1 / mesh.cells)
    if mesh.shape == "quadrilaterals" or mesh.jitter:
        write_square(mesh, file := raster.with_name("square.vtu"))
        return ed.read_mesh(file)
    return {"interval": ed.Interval, "triangles": ed.Rectangle, "tetrahedra": ed.Box}[mesh.shape](
        1, mesh.cells
    )


def coefficient(value, habitat, raster):
    if isinstance(value, dict):
        return ed.Raster(raster, classes=value)
    return re.sub(r"\bx\b", "sqrt(x**2 + y**2)", str(value)) if habitat.radial else value


def sweep(habitat, mesh, **options):
    with tempfile.TemporaryDirectory() as folder:
        raster = Path(folder) / "cover.asc"
        if habitat.cover:
            write_raster(habitat, raster)
        growth = {name: coefficient(value, habitat, raster) for name, value in habitat.coefficients.items()}
        dispersal = {name: growth.pop(name) for name in ("mobility", "preference") if name in growth}
        return ed.sweep(
            domain(habitat, mesh, raster),
            LAWS[habitat.law](**growth),
            list(habitat.D),
            degree=mesh.degree,
            fields=False,
            **dispersal,
            **options,
        )
