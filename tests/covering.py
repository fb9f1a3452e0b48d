"""What every estimate promises, and small meshes to hold it to that."""

from itertools import product

import numpy as np

from ecodiffuse.habitat.mesh import Mesh


def assert_covered(result, exact, doubt=0.0):
    """Each error covers the exact excess, which is known to within `doubt`, and no verdict is wrong."""
    exact, verdict = exact + 0 * result.excess, np.array(result.verdict)
    assert (abs(result.excess - exact) <= result.error + doubt).all(), (result.excess, result.error, exact)
    assert (exact + doubt > 0)[verdict == "above"].all()
    assert (exact - doubt < 0)[verdict == "below"].all()


def blocks(dimension, n, kept=lambda *_: True):
    """Quadrilaterals or hexahedra in the unit cube: those whose centres are `kept`."""
    origins = np.array(list(product(range(n), repeat=dimension)))
    origins = origins[np.broadcast_to(kept(*(origins.T + 0.5) / n), len(origins))]
    corners = origins[:, None] + np.array(list(product((0, 1), repeat=dimension)))[:, ::-1]
    points, cells = np.unique(corners.reshape(-1, dimension), axis=0, return_inverse=True)
    return Mesh(points / n, cells.reshape(len(origins), -1), {2: "quadrilateral", 3: "hexahedron"}[dimension])


def triangles(n, kept):
    """Each of those quadrilaterals in two halves."""
    mesh = blocks(2, n, kept)
    return Mesh(mesh.points, np.vstack([mesh.cells[:, [0, 1, 3]], mesh.cells[:, [0, 2, 3]]]), "triangle")
