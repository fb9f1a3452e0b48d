"""Gauss-Lobatto spectral elements on tensor grids that fit the jumps and are graded towards them."""

import functools
from itertools import pairwise

import numpy as np
from discretisation import Discretisation, NotConverged
from numpy.polynomial.legendre import Legendre
from scipy import sparse
from scipy.interpolate import make_interp_spline
from scipy.optimize import brentq
from scipy.sparse.linalg import LinearOperator, cg

from model import Coefficients

# By dimension: the ratio of neighbouring elements' lengths in a layer.
GRADING = {1: 2, 2: 4, 3: 5}
# An element's end points are moved this far inside it, to take the coefficients from its own side of a jump.
INSET = 1e-14


@functools.cache
def gauss_lobatto(degree):
    """The points and weights on [0, 1], and the matrix that differentiates there."""
    polynomial = Legendre.basis(degree, domain=[0, 1])
    x = np.r_[0, np.sort(polynomial.deriv().roots().real), 1]
    values = polynomial(x)
    derivative = values[:, None] / values / (x[:, None] - x + np.eye(len(x)))
    derivative -= np.diag(derivative.sum(axis=1))
    return x, 1 / (degree * (degree + 1) * values**2), derivative


class Axis:
    """Elements along one axis. Neighbours share a node, at which each has a quadrature point of its own."""

    def __init__(self, borders, degree):
        x, weights, derivative = gauss_lobatto(degree)
        lengths = np.diff(borders)
        points = borders[:-1, None] + lengths[:, None] * x
        self.coordinates = np.r_[points[:, :-1].ravel(), 1]
        self.points = (points + INSET * (1 - 2 * x)).ravel()
        self.weights = np.outer(lengths, weights).ravel()
        self.nodes = np.add.outer(degree * np.arange(len(lengths)), np.arange(degree + 1)).ravel()
        self.values = sparse.eye_array(len(self.coordinates), format="csr")[self.nodes]
        self.derivative = sparse.kron(sparse.diags_array(1 / lengths), derivative, "csr") @ self.values

    @functools.cached_property
    def modes(self):
        """The eigenvalues of -d²/dx², and its eigenvectors as columns, orthonormal in L²."""
        root_mass = np.sqrt(np.bincount(self.nodes, self.weights))
        scaled = np.sqrt(self.weights)[:, None] * self.derivative.toarray() / root_mass
        _, singular_values, vectors = np.linalg.svd(scaled, full_matrices=False)
        return singular_values**2, (vectors / root_mass).T


class SpectralElements(Discretisation):
    def __init__(self, habitat, borders, degree):
        self.axes = axes = [Axis(each, degree) for each in borders]
        self.shape = tuple(len(axis.coordinates) for axis in axes)
        points = [x.ravel() for x in np.meshgrid(*(axis.points for axis in axes), indexing="ij")]
        nodes = np.ravel_multi_index(np.ix_(*(axis.nodes for axis in axes)), self.shape).ravel()
        weights = functools.reduce(np.kron, (axis.weights for axis in axes))
        if habitat.radial:
            weights = 2 * np.pi * points[0] * weights
        coefficients = Coefficients(habitat, points)
        kron = functools.partial(sparse.kron, format="csr")
        partials = [
            functools.reduce(kron, (axis.derivative if axis is along else axis.values for axis in axes))
            for along in axes
        ]
        conductance = np.tile(weights * coefficients.mobility, len(axes))
        super().__init__(sparse.vstack(partials), conductance, nodes, weights, coefficients)

    def interpolate(self, coarser, v):
        v = v.reshape(coarser.shape)
        for k, (old, new) in enumerate(zip(coarser.axes, self.axes, strict=True)):
            v = make_interp_spline(old.coordinates, v, k=1, axis=k)(new.coordinates)
        return v.ravel()

    def solver(self, D, diagonal, tolerance):
        """In three dimensions: CG, preconditioned by fast diagonalisation with the mean coefficients."""
        if len(self.axes) < 3:
            return super().solver(D, diagonal, tolerance)
        eigenvalues, vectors = zip(*(axis.modes for axis in self.axes), strict=True)
        mobility = self.weights @ self.coefficients.mobility
        spectrum = D * mobility * functools.reduce(np.add.outer, eigenvalues) + abs(diagonal).sum()

        def precondition(residual):
            v = residual.reshape(self.shape)
            for matrix in vectors:
                v = np.tensordot(v, matrix, (0, 0))
            v /= spectrum
            for matrix in vectors:
                v = np.tensordot(v, matrix, (0, 1))
            return v.ravel()

        operator = D * self.stiffness + sparse.diags_array(diagonal)
        preconditioner = LinearOperator(operator.shape, precondition, dtype=float)

        def solve(b):
            v, failed = cg(operator, b, rtol=tolerance, maxiter=1000, M=preconditioner)
            if failed:
                raise NotConverged(f"CG did not converge at D = {D:g}.")
            return v

        return solve


def sampled_coefficients(habitat):
    """The coefficients at enough points to show each of their features."""
    ungraded = [axis_borders(habitat, k, np.inf) for k in range(habitat.dimension)]
    return SpectralElements(habitat, ungraded, 2).coefficients


def reaction_layer(c, D):
    """Growth makes no layer thinner than √(D m / (γ ρ)), with ρ the greatest |d(uF)/du| that u can meet."""
    rate = np.maximum(abs(c.slope(0)), abs(c.slope(c.preference * c.supersolution)))
    return np.sqrt(D / np.max(c.preference * rate / c.mobility))


def graded_borders(habitat, D, other_layer=np.inf):
    """For each axis, the borders of elements that resolve the coefficients and the layers at this D."""
    dimension, c = habitat.dimension, sampled_coefficients(habitat)
    layer = min(reaction_layer(c, D), other_layer)
    gap = min(np.diff(np.unique([0, *jumps, 1])).min() for jumps in habitat.jumps)
    # ∇v is unbounded at the corners of a jump in the mobility.
    singular = dimension > 1 and gap < 1 and np.ptp(c.mobility) > 0
    shortest = min(layer, gap / (30 if singular else 3))
    borders = [axis_borders(habitat, k, shortest) for k in range(dimension)]
    return [merge(borders[0], zeros_of_K(habitat, borders[0]))] if dimension == 1 else borders


def axis_borders(habitat, axis, shortest):
    borders = np.unique([0, *habitat.jumps[axis], 1])
    distances = shortest * float(GRADING[habitat.dimension]) ** np.arange(60)
    for a, b in pairwise(borders.copy()):
        near = distances[distances < 0.4 * min(b - a, 2 * habitat.element_size)]
        borders = merge(borders, [*(a + near), *(b - near)])
    return subdivide(merge(borders, habitat.knots[axis]), habitat.element_size)


def subdivide(borders, longest):
    counts = np.ceil(np.diff(borders) / longest).astype(int)
    pieces = (np.linspace(a, b, n + 1)[1:] for (a, b), n in zip(pairwise(borders), counts, strict=True))
    return np.concatenate([[0], *pieces])


def merge(borders, more):
    """The borders, with those of `more` that lie inside the habitat and do not repeat one."""
    return np.union1d(borders, [x for x in more if 0 < x < 1 and abs(borders - x).min() > 1e-11])


def zeros_of_K(habitat, borders):
    """Where K changes sign on a line, since max(K, 0) has a kink there."""

    def K(x):
        return Coefficients(habitat, [np.asarray(x)]).K

    x = Axis(borders, 8).points
    return [brentq(K, x[k], x[k + 1], xtol=1e-14) for k in np.flatnonzero(np.diff(K(x) > 0))]
