"""A script that fills faces with triangles: `python gmsh_job.py <JOB >RESULT`, both pickles.

It runs as a process of its own because Gmsh keeps global state, resets signal handlers, writes
preferences to the home directory, and can crash on a hard outline.
"""

import os
import pickle
import sys

import gmsh
import numpy as np
from numpy.typing import NDArray

# Frontal-Delaunay gives the best triangles; where it fails, Gmsh falls back on MeshAdapt by itself.
OPTIONS = {"General.Terminal": 0, "General.NumThreads": 1, "Mesh.Algorithm": 6, "Mesh.Smoothing": 3}
GRADING = {"DistMax": 2, "SizeMax": 1, "Power": 1}
"""Cells grow linearly from the short edges of the outline to full size, over the width of two cells."""


def fill(
    points: NDArray[np.floating], sizes: NDArray[np.floating], faces: list[list[list[int]]]
) -> tuple[NDArray[np.floating], list[NDArray[np.integer]]]:
    """The nodes, and the triangles of each face, with sides of at most about 1.

    `sizes` is the size of cell wanted at each point. A face is closed rings of points, the exterior first.
    """
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    for name, value in {**OPTIONS, "Mesh.MeshSizeMax": 1, "Mesh.MeshSizeExtendFromBoundary": 0}.items():
        gmsh.option.setNumber(name, value)
    geo, mesh = gmsh.model.geo, gmsh.model.mesh
    tags = [geo.addPoint(x, y, 0, size) for (x, y), size in zip(points, sizes, strict=True)]
    lines: dict[tuple[int, int], int] = {}

    def line(start: int, end: int) -> int:
        if (end, start) in lines:
            return -lines[end, start]
        if (start, end) not in lines:
            lines[start, end] = geo.addLine(tags[start], tags[end])
        return lines[start, end]

    surfaces = [
        geo.addPlaneSurface([geo.addCurveLoop(list(map(line, ring, ring[1:]))) for ring in rings])
        for rings in faces
    ]
    geo.synchronize()

    grading = mesh.field.add("Extend")
    mesh.field.setNumbers(grading, "CurvesList", list(lines.values()))
    for name, value in GRADING.items():
        mesh.field.setNumber(grading, name, value)
    mesh.field.setAsBackgroundMesh(grading)
    mesh.generate(2)

    numbers, coordinates, _ = mesh.getNodes()
    nodes = np.zeros((int(numbers.max()) + 1, 2))
    nodes[numbers] = coordinates.reshape(-1, 3)[:, :2]
    return nodes, [np.reshape(mesh.getElementsByType(2, tag)[1], (-1, 3)).astype(int) for tag in surfaces]


if __name__ == "__main__":
    with os.fdopen(os.dup(1), "wb") as result:
        os.dup2(2, 1)  # whatever Gmsh prints stays out of the result
        pickle.dump(fill(*pickle.load(sys.stdin.buffer)), result)
