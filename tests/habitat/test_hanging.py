from dataclasses import replace

import numpy as np
import pytest

from ecodiffuse.habitat import shapes
from ecodiffuse.habitat.hanging import hanging_nodes
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.habitat.quality import survey

SHAPES = {"triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}


def block(shape, n):
    """The unit square or cube, with n cells a side."""
    dimension = SHAPES[shape]
    mesh = {2: shapes.Rectangle, 3: shapes.Box}[dimension](1, n).share(0, 1)
    if shape == mesh.shape:
        return mesh
    index = np.arange(len(mesh.points)).reshape((n + 1,) * dimension)
    cells = np.lib.stride_tricks.sliding_window_view(index, (2,) * dimension)
    return Mesh(mesh.points, cells.reshape(-1, 2**dimension), shape)


def side_by_side(shape, coarse, fine, gap=0):
    left, right = block(shape, coarse), block(shape, fine)
    both = np.vstack([left.points, right.points + (1 + gap) * np.eye(left.dimension)[0]])
    points, merged = np.unique(both, axis=0, return_inverse=True)
    return Mesh(points, merged.ravel()[np.vstack([left.cells, right.cells + len(left.points)])], shape)


@pytest.mark.parametrize("shape", SHAPES)
def test_a_fine_block_against_a_coarse_one(shape):
    mesh = side_by_side(shape, 2, 4)
    nodes = hanging_nodes(mesh)
    assert len(nodes) == 5 ** (mesh.dimension - 1) - 3 ** (mesh.dimension - 1)
    assert (mesh.points[nodes, 0] == 1).all()
    (warning,) = survey(mesh).warnings
    assert "hanging nodes" in warning


@pytest.mark.parametrize("shape", SHAPES)
def test_blocks_that_match_or_lie_apart(shape):
    assert not hanging_nodes(side_by_side(shape, 3, 3)).size
    assert not hanging_nodes(side_by_side(shape, 2, 4, gap=1e-3)).size
    thin = block(shape, 3)
    assert not hanging_nodes(replace(thin, points=thin.points * [1, 1e-7, 1][: thin.dimension])).size


def test_a_tilted_surface_in_single_precision():
    mesh = side_by_side("triangle", 2, 6)
    points = (mesh.points @ [[0.3, 0.7, 0.1], [-0.9, 0.2, 0.6]]).astype("f4").astype(float)
    assert len(hanging_nodes(replace(mesh, points=points))) == 4
