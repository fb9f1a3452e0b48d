"""The space of one degree more, against which the error is measured."""

from collections.abc import Callable
from functools import cached_property
from itertools import combinations_with_replacement

import basix
import numpy as np
from scipy import sparse

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.backends.fem import petsc, stiffness
from ecodiffuse.backends.fem.basis import Basis
from ecodiffuse.backends.fem.batch import CHUNK, Batch, gauss
from ecodiffuse.backends.fem.samples import Consistent
from ecodiffuse.backends.fem.space import FemSpace
from ecodiffuse.backends.space import Compared, Doubts, Enriched, Inverse, Method


class EnrichedSpace(FemSpace, Enriched):
    samples: Consistent

    def __init__(self, base: FemSpace, coarse: Callable[[], Inverse]) -> None:
        super().__init__(base.domain, base.degree + 1, base.finer + 1, base.cell_pieces)
        self.base, self.coarse = base, coarse
        cells, places = (home[: self.layout.owned] for home in self.layout.homes)
        table = Batch(cells, self.layout.element.points[None]).tabulate(base.layout.element)[0][places]
        starts = np.arange(len(cells) + 1) * table.shape[1]
        self.lifting = sparse.csr_array(
            (table.ravel(), base.layout.dofs[cells].ravel(), starts), (len(cells), base.layout.local)
        )
        self.lifting.eliminate_zeros()

    def _assemble(self) -> sparse.csr_array:
        """The sides of a jump in mobility act in parallel in the base space, and in series here."""
        return stiffness.assemble(self.layout, self.sampling, 1 / (1 + self._mobility[1]))

    def lift(self, v: Floats) -> Floats:
        return self.lifting @ self.base.layout.spread(v)

    def methods(self, local: bool) -> list[Method]:
        usual = petsc.methods(self, local)
        if self.unknowns < petsc.MOST_FACTORED[self.domain.dimension] / 3:
            return usual

        def two_levels(D: Floats, c: Floats) -> Inverse:
            """The base space takes the smooth part of the error, and the diagonal takes the rest."""
            coarse, layout = self.coarse(), self.base.layout
            jacobi = 1 / (D[0] * self.diagonal + self.reaction_diagonal(abs(c)))
            return lambda r: jacobi * r + self.lift(coarse(layout.collect(r @ self.lifting)))

        return [Method("two levels", two_levels, reach=1.001, patience=100, accuracy=1e-9), *usual]

    def by_cell(self, values: Floats) -> Floats:
        return self.samples.by_cell(np.broadcast_to(values, self.weights.shape), self.weights)

    @cached_property
    def _volumes(self) -> Floats:
        return self.by_cell(np.ones(1))

    @cached_property
    def _mobility(self) -> tuple[Floats, Floats]:
        """Each cell's mean, harmonic where a jump cuts it; and by how much the plain mean exceeds that."""
        m = self.values.get("mobility", np.ones(1))
        mean = self.by_cell(m) / self._volumes
        contrast = abs(mean * self.by_cell(1 / m) / self._volumes - 1)
        contrast[self.samples.batches[0].cells] = 0
        jumps = "mobility" in self.values and not self.model.coefficients["mobility"].continuous
        return mean / (1 + contrast * jumps), contrast * jumps

    @cached_property
    def _energy(self) -> Callable[[Floats], Floats]:
        """The integral of mobility |∇v|² over each cell, taking its shape as affine."""
        domain, layout = self.domain, self.layout
        points, weights = gauss(domain.shape, 2 * (self.degree - domain.simplicial))
        slopes = Batch(domain.cells, points[None]).tabulate(layout.element, gradient=True)[:, 0]
        slopes = slopes * np.sqrt(weights)[:, None]
        centres = Batch(domain.cells, domain.corners.mean(axis=0)[None, None])
        metric = np.concatenate([domain.metric(chunk)[1][..., 0] for chunk in centres.chunks()], axis=2)
        metric *= self._mobility[0]
        rows = CHUNK // layout.element.dim
        blocks = [slice(start, start + rows) for start in range(0, len(domain.cells), rows)]

        def energy(v: Floats) -> Floats:
            local, total = layout.spread(v), np.zeros(len(domain.cells))
            for cells in blocks:
                nodes = local[layout.dofs[cells].T]
                gradient = slopes @ (nodes - nodes[:1])
                for a, b in combinations_with_replacement(range(domain.dimension), 2):
                    products = np.einsum("qc,qc->c", gradient[a], gradient[b])
                    total[cells] += (2 - (a == b)) * metric[a, b, cells] * products
            return abs(total)

        return energy

    @cached_property
    def _unresolved(self) -> Callable[[Floats], Floats]:
        """The squared norm in each cell of what the Laplacian of no enriched function can balance."""
        domain, batches, kind = self.domain, self.samples.batches, basix.CellType[self.domain.shape]

        def legendre(batch: Batch) -> Floats:
            points = np.ascontiguousarray(batch.points).reshape(-1, domain.dimension)
            table = basix.tabulate_polynomials(basix.PolynomialType.legendre, kind, self.degree - 2, points)
            return table.T.reshape(*batch.points.shape[:2], len(table))

        width = legendre(batches[0]).shape[2]
        dofs = np.arange(len(domain.cells) * width).reshape(-1, width)
        basis = Basis(dofs, dofs.size, batches, legendre)
        weights = np.concatenate([np.broadcast_to(b.weights, b.shape).ravel() for b in batches])
        return lambda f: self.by_cell((f - basis.sample(basis.load(f * weights))) ** 2)

    @cached_property
    def _mixing(self) -> Floats:
        return self._mobility[0] * (2 * self.degree / self.domain.widths) ** 2

    @property
    def mixing(self) -> Floats:
        return self._mixing[self.samples.cells]

    def doubts(
        self, D: float, c: Floats, rate: Floats, primal: Compared, dual: Compared, departure: Floats
    ) -> Doubts:
        (lifted, v, growth), (lifted_dual, z, demand), decay = primal, dual, abs(c)
        bend, dual_bend = self._energy(v - lifted), self._energy(z - lifted_dual)
        removed = np.sqrt(D * bend + self.by_cell(decay * self.sample(v - lifted) ** 2))
        removed *= np.sqrt(D * dual_bend + self.by_cell(decay * self.sample(z - lifted_dual) ** 2))
        # About (cell size/feature size)^(2 degree). Near 1, another degree would change as much again.
        whole = self._energy(v)
        coarseness = bend / (np.maximum(whole, bend) + TINY)
        remaining = coarseness ** (0.5 / self.base.degree) * removed
        # A layer thinner than the cell shows in neither space, but leaves a residual that wiggles,
        restoring = D * self._mixing + self.by_cell(decay) / self._volumes
        remaining += np.sqrt(self._unresolved(growth) * self._unresolved(demand)) / restoring
        # and it holds only this fraction of the departure from K that the cell shows.
        thinness = np.sqrt(
            D * self._mixing / np.maximum(D * self._mixing, self.by_cell(rate) / self._volumes)
        )
        shown = self.by_cell(abs(departure * demand) / self.values["preference"])
        remaining += np.minimum(1, 4 * coarseness) * (1 - thinness) * shown
        # The truth about a barrier within a cell lies between the two spaces, or not far beyond.
        flow, contrast = D * np.sqrt(whole * self._energy(z)), self._mobility[1]
        remaining += contrast / (1 + contrast) * flow
        return Doubts(removed, remaining, flow / thinness + thinness * shown)
