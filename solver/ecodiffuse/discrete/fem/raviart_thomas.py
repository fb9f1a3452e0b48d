"""The hybridised Raviart-Thomas element on the reference cell.

Its unknowns are a polynomial in the cell, and one on each facet. Under Piola's map, everything here but
the flux's mass matrix is the same in every cell.
"""

from dataclasses import dataclass
from functools import cache
from math import comb

import basix
import numpy as np
from basix.finite_element import FiniteElement

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.fem.points import (
    CellPoints,
    facet_corners,
    facet_gauss,
    facet_normals,
    facet_shape,
    gauss,
    lagrange,
)


@dataclass(frozen=True)
class HybridElement:
    shape: str
    degree: int
    """Of the polynomials in the cell and on the facets, and of the flux's divergence."""
    flux: FiniteElement
    gradient: Floats
    """The weak gradient -∫ p div ψ + ∮ λ ψ·n, as (fluxes ψ, unknowns), with those of the cell first."""
    constant: Floats
    """The cell's unknowns for the function 1. On the facets they are all 1."""
    facet_corners: Ints
    """As (facets, corners)."""
    facet_weights: Floats
    """The nodes of a facet as combinations of its corners, as (nodes, corners)."""
    facet_nodes: Floats
    """In the cell's coordinates, facet after facet."""

    def polynomials(self, batch: CellPoints) -> Floats:
        """The cell's orthonormal polynomials, as (rows, points, functions)."""
        table = _legendre(self.shape, self.degree, batch.points.reshape(-1, batch.points.shape[2]))
        return table.reshape(*batch.points.shape[:2], len(self.constant))

    def fluxes(self, batch: CellPoints) -> Floats:
        """As (components, rows, points, fluxes)."""
        rows, count, dimension = batch.points.shape
        table = _tabulate(self.flux, batch.points.reshape(-1, dimension))[0]
        return np.moveaxis(table, 2, 0).reshape(dimension, rows, count, self.flux.dim)

    def moments(self, element: FiniteElement) -> Floats:
        """∫ ψ·∇φ, as (fluxes ψ, shape functions φ of the element)."""
        points, weights = gauss(self.shape, self.degree + element.degree + 1)
        slopes = _tabulate(element, points)[1:, ..., 0]
        return np.einsum("q,qia,aqj->ij", weights, _tabulate(self.flux, points)[0], slopes)


@cache
def hybrid_element(shape: str, degree: int) -> HybridElement:
    cell = basix.CellType[shape]
    corners = basix.geometry(cell)
    dimension = corners.shape[1]
    if dimension == 1:
        flux = lagrange(shape, degree + 1, "gll_warped")
    else:
        flux = basix.create_element(basix.ElementFamily.RT, cell, degree + 1, basix.LagrangeVariant.legendre)
    points, weights = gauss(shape, 2 * degree + 1)
    polynomials = _legendre(shape, degree, points)
    divergence = np.einsum("aqia->qi", _tabulate(flux, points)[1:])
    gradient = [-divergence.T * weights @ polynomials]

    facets, nodes = facet_corners(shape), _facet_nodes(shape, degree)
    places, facet_weights = facet_gauss(shape, 2 * degree + 1)
    nodal_weights = facet_weights[:, None] * multipliers_at(shape, degree, 2 * degree + 1)
    for facet, normal in zip(corners[facets], facet_normals(shape), strict=True):
        gradient.append((_tabulate(flux, places @ facet)[0] @ normal).T @ nodal_weights)
    facet_nodes = (nodes @ corners[facets]).reshape(-1, dimension)
    return HybridElement(
        shape, degree, flux, np.hstack(gradient), weights @ polynomials, facets, nodes, facet_nodes
    )


def _facet_lattice(facet: str, degree: int) -> Floats:
    """Gauss-Legendre nodes: any symmetry of the facet only permutes them."""
    divisions = degree + (3 if facet == "triangle" else 2)
    return basix.create_lattice(
        basix.CellType[facet], divisions, basix.LatticeType.gl, False, basix.LatticeSimplexMethod.centroid
    )


def _facet_nodes(shape: str, degree: int) -> Floats:
    """As combinations of the facet's corners."""
    if shape == "interval":
        return np.ones((1, 1))
    facet = facet_shape(shape)
    return _tabulate(lagrange(facet, 1), _facet_lattice(facet, degree))[0, ..., 0]


def multipliers_at(shape: str, degree: int, exactness: int) -> Floats:
    """A facet's nodal functions at the points of its Gauss rule, as (points, functions)."""
    if shape == "interval":
        return np.ones((1, 1))
    facet = facet_shape(shape)
    at_nodes = _legendre(facet, degree, _facet_lattice(facet, degree))
    return _legendre(facet, degree, gauss(facet, exactness)[0]) @ np.linalg.inv(at_nodes)


def regular_metric(shape: str) -> Floats:
    """JᵀJ of the map from the reference cell to a regular one with edges of length 1."""
    corners, dimension = basix.geometry(basix.CellType[shape]).shape
    return (np.eye(dimension) + 1) / 2 if corners == dimension + 1 else np.eye(dimension)


@cache
def poincare_eigenvalue(shape: str, degree: int) -> float:
    """The least ∫|∇φ|²/∫φ² on a regular cell, among functions orthogonal to the polynomials of this degree.

    It is found by the Rayleigh-Ritz method, with six degrees more.
    """
    if shape in ("quadrilateral", "hexahedron"):  # the worst function varies along one axis
        shape = "interval"
    cell, orthonormal = basix.CellType[shape], basix.LagrangeVariant.legendre
    element = basix.create_element(basix.ElementFamily.P, cell, degree + 6, orthonormal, discontinuous=True)
    points, weights = basix.make_quadrature(cell, 2 * element.degree)
    lower = comb(degree + points.shape[1], degree)  # the polynomials come in order of degree
    slopes = _tabulate(element, points)[1:, :, lower:, 0]
    turned = np.tensordot(np.linalg.inv(regular_metric(shape)), slopes, 1) * weights[:, None]
    return float(np.linalg.eigvalsh(np.tensordot(slopes, turned, axes=([0, 1], [0, 1])))[0])


def _legendre(shape: str, degree: int, points: Floats) -> Floats:
    kind, cell = basix.PolynomialType.legendre, basix.CellType[shape]
    return basix.tabulate_polynomials(kind, cell, degree, np.ascontiguousarray(points)).T


def _tabulate(element: FiniteElement, points: Floats) -> Floats:
    """Values and first derivatives, as (1 + dimension, points, functions, components)."""
    return element.tabulate(1, np.ascontiguousarray(points))
