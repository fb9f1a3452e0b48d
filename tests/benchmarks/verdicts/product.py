"""Hands a habitat to ecodiffuse. No other file of the study imports it."""

import re
import tempfile
from pathlib import Path

import meshio
import numpy as np

import ecodiffuse as ed
from model import NO_DATA, SIDES, OpenHabitat

LAWS = {"logistic": ed.PearlVerhulst, "verhulst": ed.Verhulst, "monod": ed.Monod}
# In a box, an open habitat's second axis is laid along z, so that the front and the back are tried too.
BOX_SIDES = {"bottom": "front", "top": "back"}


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


def from_file(mesh):
    return mesh.shape == "quadrilaterals" or mesh.jitter > 0


def domain(habitat, mesh, raster):
    if mesh.shape == "pixels":
        return ed.RasterHabitat(raster, refine=int(np.log2(mesh.cells // habitat.pixels)))
    if mesh.shape == "disc":
        return ed.Disc(cell_size=1 / mesh.cells)
    if from_file(mesh):
        write_square(mesh, file := raster.with_name("square.vtu"))
        return ed.read_mesh(file)
    return {"interval": ed.Interval, "triangles": ed.Rectangle, "tetrahedra": ed.Box}[mesh.shape](
        1, mesh.cells
    )


def coefficient(value, habitat, mesh, raster=None):
    if isinstance(value, dict):
        return ed.Raster(raster, classes=value)
    if isinstance(habitat, OpenHabitat) and mesh.shape == "tetrahedra":
        return re.sub(r"\by\b", "z", str(value))
    return re.sub(r"\bx\b", "sqrt(x**2 + y**2)", str(value)) if habitat.radial else value


def selection(sides, mesh):
    """Shapes name their sides. A mesh from a file does not, so a formula selects them."""
    if from_file(mesh):
        tests = (
            f"({'xy'[axis]} {'< 1e-9' if sign < 0 else '> 1 - 1e-9'})" for axis, sign in map(SIDES.get, sides)
        )
        return {"where": f"{' + '.join(tests)} > 0"}
    names = [BOX_SIDES.get(side, side) for side in sides] if mesh.shape == "tetrahedra" else sides
    return {"on": names if len(names) > 1 else names[0]}


def open_options(habitat, mesh):
    """The keywords that give the flow and the boundary, and ask for the growth rate."""
    options = {"growth_rate": True}
    if habitat.velocity:
        first, second, *_ = (*(coefficient(each, habitat, mesh) for each in habitat.velocity), "0")
        by_shape = {"interval": first, "tetrahedra": [first, "0", second]}
        options["velocity"] = by_shape.get(mesh.shape, [first, second])
    for entry in habitat.boundary:
        losses = {
            key: coefficient(entry[key], habitat, mesh) for key in ("leak", "permeability") if key in entry
        }
        options.setdefault("boundary", []).append(
            selection(entry["on"], mesh) | {"kind": entry["kind"]} | losses
        )
    return options


def sweep(habitat, mesh, **options):
    with tempfile.TemporaryDirectory() as folder:
        raster = Path(folder) / "cover.asc"
        if habitat.cover:
            write_raster(habitat, raster)
        growth = {
            name: coefficient(value, habitat, mesh, raster) for name, value in habitat.coefficients.items()
        }
        dispersal = {name: growth.pop(name) for name in ("mobility", "preference") if name in growth}
        if isinstance(habitat, OpenHabitat):
            options |= open_options(habitat, mesh)
        return ed.sweep(
            domain(habitat, mesh, raster),
            LAWS[habitat.law](**growth),
            list(habitat.D),
            degree=mesh.degree,
            fields=False,
            **dispersal,
            **options,
        )
