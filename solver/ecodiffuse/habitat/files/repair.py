"""This module removes cells without length, area or volume, in which diffusion would be infinitely fast."""

from itertools import combinations

import numpy as np

from ecodiffuse.arrays import Ints, Mask
from ecodiffuse.habitat.files.geometry import FLAT, are_flat, components, corner_jacobians, where
from ecodiffuse.habitat.mesh import MEASURE, Mesh


def flat_cells(mesh: Mesh) -> Mask:
    return are_flat(mesh, *corner_jacobians(mesh))


def closed_up(mesh: Mesh, flat: Mask) -> Ints:
    """Renumber the points so as to join the ends of those edges of flat cells that have no length.

    The neighbours of such a cell then meet, and no crack opens when it is left out.
    """
    corners = mesh.corners[flat]
    edges = corners[:, list(combinations(range(corners.shape[1]), 2))].reshape(-1, 2)
    ends = mesh.points[edges]
    short = np.abs(ends[:, 0] - ends[:, 1]).max(axis=1) <= FLAT * np.abs(ends).max(axis=(1, 2))
    edges = edges[short & (edges[:, 0] != edges[:, 1])]
    _, first, piece = np.unique(components(len(mesh.points), edges), return_index=True, return_inverse=True)
    return first[piece]


def left_out(mesh: Mesh, flat: Mask) -> str:
    return (
        f"Degenerate cells of no {MEASURE[mesh.dimension]} were left out: {where(mesh, flat)}. "
        "One that lay inside the habitat may leave a slit of its own size. To be rid of them, mesh again."
    )
