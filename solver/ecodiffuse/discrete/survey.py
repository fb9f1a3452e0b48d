"""Measurements of a problem on a mesh, from which a study can recognise its shape. They change nothing.

Importing this module loads DOLFINx. Every rank gets the same results.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.discrete.fem.edges import EdgeQuadrature
from ecodiffuse.discrete.fem.flow import in_reference_cell
from ecodiffuse.discrete.fem.numbering import MeshNumbering, facets_of_cells
from ecodiffuse.discrete.fem.points import CellPoints, facet_corners
from ecodiffuse.discrete.fem.problem import MeshProblem
from ecodiffuse.discrete.problem import DiscreteProblem, of_kind

_EXACTNESS = 9
"""Of the Gauss rule on a facet. Its five points on a side include the middle, where a chord sags most."""


class Facets(NamedTuple):
    """Those on the habitat's edge, closed ones included. Each array has a row for each."""

    points: Floats
    """The corners and some points between them, as (facets, points, coordinates)."""
    measures: Floats
    hostile: Mask
    leak: Floats
    """The mean rate at which v leaks or flows out."""
    permeability: Floats
    """The same for the rate that D scales."""


class Current(NamedTuple):
    """The flow along a habitat of lines."""

    speeds: Floats
    """The least and the greatest."""
    unbroken: bool
    """Whether it enters as many cells as it leaves, wherever cells meet."""
    leaves: Mask
    """For each of the `Facets`: whether it runs toward that end."""


class Survey:
    def __init__(self, problem: DiscreteProblem) -> None:
        assert isinstance(problem, MeshProblem)
        self._problem, self._domain, self._comm = problem, problem.domain, problem.comm
        self._numbering = MeshNumbering(problem.domain, *facets_of_cells(problem.domain))
        self._sharing = self._numbering.over_sharing_cells(np.ones(self._numbering.dofs.shape))
        """As (cells, facets): how many cells have each facet."""

    def _gathered[T: np.generic](self, rows: NDArray[T]) -> NDArray[T]:
        return np.concatenate(self._comm.allgather(rows))

    def _range(self, values: Floats) -> Floats:
        least, most = values.min(initial=np.inf), values.max(initial=-np.inf)
        return np.array([self._comm.min(least), self._comm.max(most)])

    @property
    def bounds(self) -> Floats:
        """The least and the greatest coordinates."""
        return self._domain.bounds

    @property
    def branches(self) -> bool:
        """Whether more than two cells meet at some facet."""
        return self._comm.any(self._sharing > 2)

    @cached_property
    def _samples(self) -> list[tuple[CellPoints, dict[str, Floats]]]:
        """The coefficients at the points where movement is integrated."""
        rules = self._problem.space.flux_quadrature(uniform=False).rules
        with self._comm.shared_errors():
            chunks = (chunk for rule in rules for chunk in rule.chunks())
            return [(chunk, self._problem.coefficients.evaluate(chunk)[0]) for chunk in chunks]

    @property
    def mobilities(self) -> Floats:
        """The least and the greatest."""
        if not self._problem.coefficients.has_mobility:
            return np.ones(2)
        return self._range(np.concatenate([values["mobility"] for _, values in self._samples]))

    @cached_property
    def facets(self) -> Facets:
        domain, coefficients = self._domain, self._problem.coefficients
        entries, exterior = coefficients.given.model.boundaries, self._sharing == 1
        numbers = np.zeros(exterior.shape, dtype=int) if coefficients.facets is None else coefficients.facets
        # A number that no entry has brings the facets that none selects into the quadrature.
        everywhere = replace(coefficients, facets=np.where(numbers > 0, numbers, len(entries) + 1) * exterior)
        with self._comm.shared_errors():
            edges = EdgeQuadrature(self._problem.dofmap, everywhere, _EXACTNESS)
        corners = domain.corners[facet_corners(domain.shape)[edges.places]]
        x = domain.geometry(CellPoints(edges.cells, np.hstack([corners, edges.points.points])))
        measures = edges.weights.sum(axis=1)
        return Facets(
            self._gathered(np.moveaxis(x, 0, -1)),
            self._gathered(measures),
            self._gathered(of_kind(entries, numbers[exterior], "hostile")),
            self._gathered(edges.leak.sum(axis=1) / measures),
            self._gathered(edges.permeability.sum(axis=1) / measures),
        )

    @cached_property
    def current(self) -> Current:
        """Only for cells of one dimension, with a flow."""
        domain, speeds = self._domain, []
        forward, backward = np.zeros((2, len(domain.cells)), dtype=bool)
        for chunk, values in self._samples:
            velocity = self._problem.coefficients.velocity(chunk, values)
            along = in_reference_cell(domain, chunk, velocity).reshape(chunk.shape) * domain.jacobians(chunk)
            speeds.append(abs(along).ravel())
            forward[chunk.cells[(along > 0).any(axis=1)]] = True
            backward[chunk.cells[(along < 0).any(axis=1)]] = True
        outward = np.outer(1.0 * forward - backward, [-1, 1])
        unbalanced = self._numbering.over_sharing_cells(outward) != 0
        broken = self._comm.any(unbalanced & (self._sharing > 1) | (outward == 0))
        leaves = self._gathered(outward[self._sharing == 1] > 0)
        return Current(self._range(np.concatenate(speeds)), not broken, leaves)
