"""Triangulate the faces of an outline with Gmsh."""

import os
import pickle
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.landscape.access import INSTALL, Polygons, library

REMEDY = "Try another cell_size, or mend the geometry in a GIS."
_AREA_TOLERANCE = 1e-5
"""If the triangles of a face miss its area by more than this fraction, Gmsh has left a hole or an overlap."""
_CELL_PER_GAP = 2
"""The cells at a corner are at most this multiple of the distance to the next one, lest they be slivers."""
_SMALL_CELL, _LONG_EDGE, _GRADING_DISTANCE = 0.5, 5, 2
"""In full-sized cells. Gmsh interpolates sizes along an edge, so one small cell would make a long edge fine
throughout. Such an edge gets an extra point of full size, at the grading distance from the small cell."""


def triangulate(faces: Polygons, cell_size: float) -> tuple[Floats, Ints, Ints]:
    """Points, anticlockwise triangles, and the face of each triangle."""
    shapely = library("shapely")
    rings, owners = shapely.get_rings(faces, return_index=True)
    vertices, ring_of = shapely.get_coordinates(rings, return_index=True)
    corners, numbers = np.unique(vertices, axis=0, return_inverse=True)
    # Gmsh's tolerances are absolute, so it works about the origin with cells of size 1.
    origin, scale = corners.mean(axis=0), min(cell_size, np.hypot(*np.ptp(corners, axis=0)))
    corners = (corners - origin) / scale
    loops: list[list[list[int]]] = [[] for _ in faces]
    ring_starts = np.flatnonzero(np.diff(ring_of)) + 1
    for owner, ring in zip(owners, np.split(numbers.ravel(), ring_starts), strict=True):
        loops[owner].append(ring.tolist())
    nodes, filled = _run_gmsh(*_graded(corners, loops))

    triangles = np.concatenate(filled)
    face_of = np.repeat(np.arange(len(faces)), [len(part) for part in filled])
    areas = signed_areas(nodes, triangles) * scale**2
    covered = np.bincount(face_of, np.abs(areas), len(faces))
    missed = np.abs(covered / shapely.area(faces) - 1) > _AREA_TOLERANCE
    if missed.any():
        x, y = shapely.get_coordinates(faces[missed.argmax()])[0]
        raise InputError(f"Gmsh could not fill the polygon at x = {x:.8g}, y = {y:.8g}. {REMEDY}")
    triangles[areas < 0] = triangles[areas < 0, ::-1]
    return *_split_nonmanifold_vertices(origin + scale * nodes, triangles), face_of


def signed_areas(points: Floats, triangles: Ints) -> Floats:
    a, b = (points[triangles[:, corner]] - points[triangles[:, 0]] for corner in (1, 2))
    return (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]) / 2


def _graded(corners: Floats, faces: list[list[list[int]]]) -> tuple[Floats, Floats, list[list[list[int]]]]:
    """Ask for small cells where corners are close, and keep that from spreading along a long edge."""
    from scipy.spatial import KDTree

    gaps = KDTree(corners).query(corners, k=2)[0][:, 1]
    sizes = np.minimum(1, _CELL_PER_GAP * gaps)
    points = list(corners)
    added: dict[tuple[int, int], int] = {}

    def stops(start: int, end: int) -> list[int]:
        """The points along an edge, without its end."""
        found = [start]
        for near, far in ((start, end), (end, start)):
            edge = corners[far] - corners[near]
            if sizes[near] < _SMALL_CELL and (length := np.hypot(*edge)) > _LONG_EDGE:
                if (near, far) not in added:
                    added[near, far] = len(points)
                    points.append(corners[near] + edge * _GRADING_DISTANCE / length)
                found.append(added[near, far])
        return found

    faces = [
        [[stop for part in map(stops, ring, ring[1:]) for stop in part] + ring[:1] for ring in rings]
        for rings in faces
    ]
    return np.array(points), np.append(sizes, np.ones(len(added))), faces


def _run_gmsh(*job: object) -> tuple[Floats, list[Ints]]:
    if find_spec("gmsh") is None:
        raise InputError(f"meshing an outline needs gmsh, which is not installed. {INSTALL}")
    with TemporaryDirectory() as folder:
        scratch_home = dict.fromkeys(["HOME", "GMSH_HOME", "XDG_CONFIG_HOME"], folder)
        run = subprocess.run(
            [sys.executable, "-P", Path(__file__).with_name("gmsh_job.py")],
            env=os.environ | scratch_home | {"PYTHONPATH": os.pathsep.join(sys.path)},
            input=pickle.dumps(job),
            capture_output=True,
        )
        if run.returncode == 0:
            return pickle.loads(run.stdout)
    said = run.stderr.decode(errors="replace")
    cause = said.strip().rpartition("\n")[2] or f"exit status {run.returncode}"
    if "import gmsh" in said:
        raise InputError(
            f"meshing an outline needs gmsh, which cannot be loaded ({cause}). Its wheel needs X and GL "
            "libraries. On Debian or Ubuntu: apt install libglu1-mesa libgl1 libxcursor1 libxft2 "
            "libxinerama1 libgomp1. Without root: conda install -c conda-forge python-gmsh."
        )
    raise InputError(f"Gmsh could not mesh it ({cause}). {REMEDY}")


def _split_nonmanifold_vertices(points: Floats, triangles: Ints) -> tuple[Floats, Ints]:
    """Give each fan of triangles about a vertex its own copy of it, since nothing diffuses through a point.

    The fans are the connected components of the triangles' corners, joined across shared edges.
    """
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    start = triangles.ravel()
    following = np.roll(np.arange(start.size).reshape(-1, 3), -1, axis=1).ravel()
    end = start[following]
    edges = np.minimum(start, end) * len(points) + np.maximum(start, end)
    order = np.argsort(edges)
    shared = np.diff(edges[order]) == 0
    # Two triangles run along their common edge in opposite directions.
    one, other = order[:-1][shared], order[1:][shared]
    links = np.append(one, other), np.append(following[other], following[one])
    graph = coo_array((np.ones(2 * len(one)), links), shape=(start.size, start.size))
    count, fans = connected_components(graph, directed=False)
    copies = np.empty((count, 2))
    copies[fans] = points[start]
    return copies, fans.reshape(-1, 3).astype(np.int64)
