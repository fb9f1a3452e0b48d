"""The space of one degree more, against which the error is measured."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.equations import Equations
from ecodiffuse.discrete.fem import petsc, stiffness
from ecodiffuse.discrete.fem.batch import Batch
from ecodiffuse.discrete.fem.judge import CellJudge
from ecodiffuse.discrete.fem.outflow import Outflow, is_plain, outflows
from ecodiffuse.discrete.fem.samples import Consistent, Part
from ecodiffuse.discrete.fem.sampling import Sampling
from ecodiffuse.discrete.fem.space import FemSpace
from ecodiffuse.discrete.space import Enriched, Inverse, Judge, Method


class EnrichedSpace(FemSpace, Enriched):
    """It is used only a few times, so its matrix is assembled only if PETSc needs it."""

    samples: Consistent
    sampling: Sampling

    def __init__(self, base: FemSpace, coarse: Callable[[], Inverse]) -> None:
        self.base, self.coarse = base, coarse
        super().__init__(base.domain, base.degree + 1, base.finer + 1, base.cell_pieces)
        cells, places = (home[: self.layout.owned] for home in self.layout.homes)
        table = Batch(cells, self.layout.element.points[None]).tabulate(base.layout.element)[0][places]
        starts = np.arange(len(cells) + 1) * table.shape[1]
        self.lifting = sparse.csr_array(
            (table.ravel(), base.layout.dofs[cells].ravel(), starts), (len(cells), base.layout.local)
        )
        self.lifting.eliminate_zeros()

    @property
    def _bytes_a_cell(self) -> int:
        """Far less where no matrix should be needed."""
        base = self.base
        single = base.degree == len(self.model.law.species) == base.pieces.count == 1
        return 1500 if single and is_plain(self.domain) and not self.domain.slender else super()._bytes_a_cell

    @property
    def _exactness(self) -> int:
        """Six points in a tetrahedron, for eleven, still integrate a quadratic's terms to the full order."""
        return 3 if self.domain.affine and (self.dimension, self.degree) == (3, 2) else super()._exactness

    @cached_property
    def parts(self) -> list[tuple[Part, Outflow]]:
        parts = self.samples.parts
        found = outflows(self.layout, self.sampling, [part.run.cells for part in parts], self._in_series)
        return list(zip(parts, found, strict=True))

    def _local_diagonal(self) -> Floats:
        total = np.zeros(self.layout.local)
        for part, outflow in self.parts:
            part.add(total, outflow.diagonal())
        return total

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        self._require_memory(super()._bytes_a_cell)
        links = stiffness.links(self.layout, self.sampling)
        return stiffness.assemble(self.layout, ((c, e * self._in_series[c, None]) for c, e in links))

    def flux(self, v: Floats) -> Floats:
        local, total = self.layout.spread(v), np.zeros(self.layout.local)
        for part, outflow in self.parts:
            part.add(total, outflow(part.gather(local)))
        return self.layout.collect(total)

    def product(self, D: Floats, c: Floats) -> Callable[[Floats], Floats]:
        def multiply(x: Floats) -> Floats:
            local, total = self.layout.spread(x), np.zeros(self.layout.local)
            for part, outflow in self.parts:
                nodes = part.gather(local)
                reaction = part.basis.sample(nodes)
                reaction *= c[part.span]
                reaction *= self.weights[part.span]
                loads = outflow(nodes)
                loads *= D[0]
                loads += part.basis.load(reaction)
                part.add(total, loads)
            return self.layout.collect(total)

        return multiply

    def lift(self, v: Floats) -> Floats:
        return self.lifting @ self.base.layout.spread(v)

    @cached_property
    def _nested(self) -> bool:
        """What the base space misses varies from cell to cell, except along slender cells or a barrier."""
        return not self.domain.slender and not self.team.any(self.contrast > 1)

    @property
    def nimble(self) -> bool:
        return self.base.degree == 1 and self._nested

    def two_levels(self, diagonal: Floats, coarse: Inverse) -> Inverse:
        return lambda r: r / diagonal + self.lift(coarse(self.base.layout.collect(r @ self.lifting)))

    def methods(self, local: bool) -> list[Method]:
        usual = petsc.methods(self, local)
        if not self._nested or self.unknowns < petsc.MOST_FACTORED[self.domain.dimension] / 3:
            return usual

        def prepare(D: Floats, c: Floats) -> Inverse:
            return self.two_levels(D[0] * self.diagonal + self.reaction_diagonal(abs(c)), self.coarse())

        return [Method("two levels", prepare, reach=1.001, patience=100, accuracy=1e-9), *usual]

    def by_cell(self, values: Floats) -> Floats:
        return self.samples.by_cell(values * self.weights)

    @cached_property
    def volumes(self) -> Floats:
        return self.samples.by_cell(self.weights)

    @cached_property
    def contrast(self) -> Floats:
        """In a cell that a jump in mobility cuts: by what fraction its plain mean exceeds the harmonic."""
        if "mobility" not in self.values or self.model.coefficients["mobility"].continuous:
            return np.zeros(len(self.domain.cells))
        mobility = self.values["mobility"]
        contrast = abs(self.by_cell(mobility) / self.volumes * self.by_cell(1 / mobility) / self.volumes - 1)
        contrast[self.sampling.whole] = 0
        return contrast

    @cached_property
    def misplaced(self) -> Floats:
        """For each cell: how far the two spaces' means of a coefficient differ, over its spread there.

        Only in three dimensions are curved jumps followed so coarsely that this matters.
        """
        sampling, volumes, most = self.base.sampling, self.volumes, np.zeros(len(self.volumes))
        if self.dimension < 3 or not sampling or not sampling.batches:
            return most
        theirs = {name: np.zeros(len(volumes)) for name in self.values}
        for batch in sampling.batches:
            weights = self.domain.measures(batch)
            for name, values in self.domain.evaluate(batch)[0].items():
                np.add.at(theirs[name], batch.cells, (weights * values.reshape(batch.shape)).sum(axis=1))
        for name, values in self.values.items():
            mean = self.by_cell(values) / volumes
            gap = abs(theirs[name] / volumes - mean)
            spread = np.sqrt(abs(self.by_cell(values**2) / volumes - mean**2))
            most = np.maximum(most, gap / (spread + gap + 1e-6 * abs(mean) + TINY))
        most[sampling.whole] = 0
        return most

    @cached_property
    def _in_series(self) -> Floats:
        """The sides of a jump in mobility act in parallel in the base space, and in series here."""
        return 1 / (1 + self.contrast)

    @cached_property
    def mixing(self) -> Floats:
        """For each cell: the rate at which dispersal, at D = 1, evens out neighbouring nodes."""
        mean = self.by_cell(self.values["mobility"]) / self.volumes if "mobility" in self.values else 1
        return mean * self._in_series * (2 * self.degree / self.domain.widths) ** 2

    def judge(self, equations: Equations, K: Floats) -> Judge:
        return CellJudge(self, equations, K)
