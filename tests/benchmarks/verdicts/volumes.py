"""Two-point finite volumes on pixels, each cut into cells that are graded towards its sides.

Where two pixels of high mobility touch at a corner between two of low mobility, v varies as a power of the
distance so small that no grid resolves it. A link across the corner carries the flux that the cells miss.
"""

import functools

import numpy as np
from discretisation import Discretisation, factorise
from scipy import sparse

from model import NO_DATA, Coefficients, classes_at

# The cells at a pixel's sides are about cosh²(STRETCH) times narrower than those in its middle.
STRETCH = 2.2


def cell_widths(pixels, cells):
    faces = np.tanh(STRETCH * np.linspace(-1, 1, cells + 1)) / np.tanh(STRETCH)
    return np.tile(np.diff(faces) / (2 * pixels), pixels)


def side_links(index, widths, mobility):
    """The two ends and the conductance of each link between cells that share a side."""
    ends, conductances = [], []
    for numbers, m in ((index, mobility), (index.T, mobility.T)):
        resistance = widths[:, None] / (2 * m * widths)
        inside = (numbers[:-1] >= 0) & (numbers[1:] >= 0)
        ends.append([numbers[:-1][inside], numbers[1:][inside]])
        conductances.append(1 / (resistance[:-1] + resistance[1:])[inside])
    return np.hstack(ends), np.concatenate(conductances)


def corner_links(index, mobility):
    """The two ends of each link between cells of high mobility that touch only at a corner."""
    ends = []
    for numbers, m in ((index, mobility), (index[::-1], mobility[::-1])):
        touching = np.minimum(m[:-1, :-1], m[1:, 1:]) > np.maximum(m[1:, :-1], m[:-1, 1:])
        ends.append([numbers[:-1, :-1][touching], numbers[1:, 1:][touching]])
    return np.hstack(ends)


def differences(ends, unknowns):
    identity = sparse.eye_array(unknowns, format="csr")
    return identity[ends[1]] - identity[ends[0]]


@functools.cache
def corner_conductance(low, high, cells):
    """That which gives a 2 × 2 checkerboard its exact conductance √(low high), known from duality."""
    widths = cell_widths(2, cells)
    index = np.arange(len(widths) ** 2).reshape(len(widths), -1)
    mobility = np.kron([[high, low], [low, high]], np.ones((cells, cells)))
    ends, conductance = side_links(index, widths, mobility)
    gradient = differences(ends, index.size)
    # v = 1 on the side x = 0, and v = 0 on the side x = 1.
    inlet, outlet = np.zeros((2, index.size))
    inlet[index[0]], outlet[index[-1]] = 2 * mobility[[0, -1]] * widths / widths[0]
    solve = factorise(
        gradient.T @ sparse.diags_array(conductance) @ gradient + sparse.diags_array(inlet + outlet)
    )
    v = solve(inlet)
    missing = np.sqrt(low * high) - outlet @ v
    # By Sherman and Morrison, a link b of conductance c adds the flux (b·v)² / (1/c + b·A⁻¹b).
    link = differences(corner_links(index, mobility), index.size).toarray()[0]
    return 1 / ((link @ v) ** 2 / missing - link @ solve(link))


class FiniteVolumes(Discretisation):
    def __init__(self, habitat, cells):
        widths = cell_widths(habitat.pixels, cells)
        centres = np.cumsum(widths) - widths / 2
        points = np.array(np.meshgrid(centres, centres, indexing="ij"))
        inside = classes_at(habitat, points) != NO_DATA if habitat.cover else np.full(points[0].shape, True)
        coefficients = Coefficients(habitat, points[:, inside])
        nodes = np.arange(inside.sum())
        self.index, mobility = np.full(inside.shape, -1), np.ones(inside.shape)
        self.index[inside], mobility[inside] = nodes, coefficients.mobility

        values = np.unique(mobility)
        if len(values) > (2 if inside.all() else 1):
            raise ValueError("Corners are corrected only for two mobilities, on a raster without gaps.")
        ends, conductance = side_links(self.index, widths, mobility)
        corners = corner_links(self.index, mobility)
        if corners.size:
            ends = np.hstack([ends, corners])
            conductance = np.r_[conductance, np.full(corners.shape[1], corner_conductance(*values, cells))]
        areas = np.outer(widths, widths)[inside]
        super().__init__(differences(ends, len(nodes)), conductance, nodes, areas, coefficients)

    def interpolate(self, coarser, v):
        parent = np.arange(len(self.index)) * len(coarser.index) // len(self.index)
        return v[coarser.index[np.ix_(parent, parent)][self.index >= 0]]
