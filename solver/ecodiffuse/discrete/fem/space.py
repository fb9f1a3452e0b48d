"""Lagrange elements on a mesh, as a Space."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ecodiffuse import machine
from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.equations import Equations, each
from ecodiffuse.discrete.fem import petsc, stiffness
from ecodiffuse.discrete.fem.batch import Batch, Nodal, lagrange
from ecodiffuse.discrete.fem.display import Display
from ecodiffuse.discrete.fem.distribution import distribute, refine, with_cores
from ecodiffuse.discrete.fem.domain import Domain
from ecodiffuse.discrete.fem.fluxes import FluxReconstruction
from ecodiffuse.discrete.fem.hybrid import HybridBlock
from ecodiffuse.discrete.fem.layout import Layout
from ecodiffuse.discrete.fem.samples import Consistent, Lumped, quadrature_runs
from ecodiffuse.discrete.fem.sampling import Sampling, follow_habitat
from ecodiffuse.discrete.groups import Groups
from ecodiffuse.discrete.model import Model
from ecodiffuse.discrete.reconstruction import Reconstruction
from ecodiffuse.discrete.space import Inverse, Method, Refinable
from ecodiffuse.discrete.view import View
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.mesh import MeshSource
from ecodiffuse.timing import stage

_NARROWEST = 1e-8
"""Relative to the coordinates. In a narrower cell, rounding would move a point from one side to the other."""


class FemSpace(Refinable):
    """Each step of `finer` halves the leaves by which jumps and rough places are integrated."""

    @classmethod
    def on(
        cls, habitat: MeshSource, model: Model, degree: int, comm: Communicator, finer: int = 0
    ) -> "FemSpace":
        domain, warnings = distribute(habitat, model, comm)
        space = cls(domain, degree, finer)
        space.notes = warnings
        return space

    @stage("assembly")
    def __init__(self, domain: Domain, degree: int, finer: int = 0, pieces: Groups | None = None) -> None:
        self.domain, self.dimension, self.degree, self.finer = domain, domain.dimension, degree, finer
        self.model, self.comm, self.continuous = domain.model, domain.comm, domain.continuous
        petsc.release(self.comm)
        self._require_memory(self._bytes_a_cell)
        self.layout = layout = Layout(domain, degree)
        self.cell_pieces = pieces or Groups(*layout.pieces()[::-1], self.comm)
        self._sample()
        self.weights, self.values = self.samples.weights, self.samples.values
        with self.comm.shared_errors():
            if not np.isfinite(diagonal := self.stiffness.diagonal()).all():
                raise InputError("habitat: some cells have no extent. `ecodiffuse inspect` shows where.")
        self.diagonal = layout.collect(diagonal)
        self.mass = self.reaction_diagonal(np.ones(len(self.weights)))
        self.mass *= self.comm.sum(self.weights.sum()) / self.comm.sum(self.mass.sum())

        labels, count = self.cell_pieces.labels, self.cell_pieces.count
        self.pieces = Groups(labels[layout.homes[0][: layout.owned]], count, self.comm)
        self.sample_pieces = Groups(labels[self.samples.cells], count, self.comm)
        self.members, self.closed = Groups(np.zeros(count, dtype=int), 1), np.ones(count, dtype=bool)
        self._matrices: dict[int, petsc.Matrix] = {}
        self._factors: dict[int, petsc.Preconditioner] = {}

    @property
    def _bytes_a_cell(self) -> int:
        return lagrange(self.domain.shape, self.degree).dim ** 2 * (25 if self.degree == 1 else 60)

    def _require_memory(self, bytes_a_cell: int) -> None:
        cells = len(self.domain.cells)
        with self.comm.shared_errors():
            what = f"accuracy.degree: degree {self.degree} on {cells:.3g} cells"
            machine.require_memory(cells * bytes_a_cell, what, "Lower it, or use more nodes.")

    def _sample(self) -> None:
        domain, layout, comm = self.domain, self.layout, self.comm
        domain.bounds  # noqa: B018  (it communicates, so it must not first be asked for below)
        self.sampling = None
        if self.degree == 1 and self.continuous:
            with comm.shared_errors():
                self.samples: Lumped | Consistent = Lumped.at_nodes(layout, self._at_nodes)
        else:
            exactness = self._exactness
            self.sampling = sampling = follow_habitat(domain, exactness, self.finer)
            with comm.shared_errors():
                lumped = self.degree == 1
                self.samples = (
                    Lumped.over(layout, sampling) if lumped else Consistent(layout, sampling, exactness)
                )

    @property
    def _exactness(self) -> int:
        return 2 * self.degree + 2 * (not self.domain.affine)

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        return stiffness.assemble(self.layout, stiffness.links(self.layout, self.sampling))

    @cached_property
    def _at_nodes(self) -> dict[str, Floats]:
        return self.domain.evaluate(self.layout.nodes(inside=not self.continuous))[0]

    @cached_property
    def nodal(self) -> dict[str, Floats]:  # type: ignore[override]
        with self.comm.shared_errors():
            return {name: values[: self.layout.owned] for name, values in self._at_nodes.items()}

    def sample(self, v: Floats) -> Floats:
        return self.samples.sample(self.layout.spread(v))

    def load(self, values: Floats) -> Floats:
        return self.layout.collect(self.samples.load(values * self.weights))

    def reaction_diagonal(self, c: Floats) -> Floats:
        return self.layout.collect(self.samples.load(c * self.weights, 2))

    def flux(self, v: Floats) -> Floats:
        layout, A = self.layout, self.stiffness
        if self.domain.dimension > 1 and "mobility" not in self.values:
            # A constant has no flux, but its rounding would. Empty places must stay exactly empty.
            level = np.maximum(self.pieces.min(v), 0)
            return layout.collect(A @ layout.spread(v - self.pieces.spread(level)))
        # Short intervals and high mobility give huge entries. Summed link by link, their rounding cancels.
        local, rows = layout.spread(v), np.repeat(np.arange(layout.local), np.diff(A.indptr))
        flows = A.data * (local[A.indices] - local[rows])
        return layout.collect(np.bincount(rows, flows, layout.local).astype(float, copy=False))

    def product(self, D: Floats, c: Floats) -> Callable[[Floats], Floats]:
        layout, react = self.layout, self.samples.multiplier(c * self.weights)

        def multiply(x: Floats) -> Floats:
            local = layout.spread(x)
            y = self.stiffness @ local
            y *= D[0]
            y += react(local)
            return layout.collect(y)

        return multiply

    def matrix(self, species: int) -> petsc.Matrix:
        if species not in self._matrices:
            self._matrices[species] = petsc.Matrix(self, species)
        return self._matrices[species]

    def factor(self, D: Floats, c: Floats) -> Inverse:
        kind = "cholesky" if len(D) == 1 else "lu"
        return self._factors.setdefault(len(D), petsc.Preconditioner(self, kind, len(D))).factor(D, c)

    def methods(self, local: bool) -> list[Method]:
        return petsc.methods(self, local)

    def reproduction(self, gain: Floats, loss: Floats) -> Callable[[Floats, Mask], Floats]:
        from ecodiffuse.discrete.fem.eigen import Reproduction

        return Reproduction(self, gain, loss)

    def integrate(
        self, equations: Equations, D: Floats, state: Floats, times: Sequence[float], tolerance: float
    ) -> Iterator[tuple[float, Floats]]:
        from ecodiffuse.discrete.fem.stepping import integrate

        return integrate(equations, D, state, times, tolerance)

    @cached_property
    def _display(self) -> Display:
        return Display(self.layout)

    @property
    def view(self) -> View:
        return self._display.view

    @property
    def view_values(self) -> dict[str, Floats]:
        return self._display.values

    def picture(self, state: Floats | None) -> Floats:
        return self._display.picture(state)

    def fisher_information(self, v: Floats) -> float:
        function, total = Nodal(self.layout.spread(v)[None], self.layout.dofs, self.layout.element), 0.0
        for batch, factor in stiffness.conductances(self.layout, self.sampling, extra=2):
            slopes = function.gradient(batch)[:, 0] / function(batch)
            total += np.einsum("abcq,acq,bcq->", factor, slopes, slopes)
        return float(self.comm.sum(total))

    def addresses(self) -> Floats:
        """The node's position, and the mean centre of its cells, which parts the two banks of a slit."""
        layout, domain = self.layout, self.domain
        centres = domain.geometry(Batch(domain.cells, domain.corners.mean(axis=0)[None, None]))
        ones = np.ones(layout.dofs.shape)
        around = [layout.collect(layout.scatter(axis * ones)) for axis in centres]
        nodes = domain.geometry(layout.nodes())[:, : layout.owned, 0]
        return np.vstack([nodes, around / layout.collect(layout.scatter(ones))]).T

    def reconstruction(self) -> Reconstruction:
        layout, degree, comm = self.layout, self._exactness + 2, self.comm
        self._require_memory(FluxReconstruction.bytes_a_cell(self.domain.shape, self.degree))
        sampling = follow_habitat(self.domain, degree, self.finer + 1)
        # Fluxes of one degree less than v match its gradient. Where cells span many pixels, most of the
        # residual oscillates within them, and one degree more carries a third of that.
        flux_degree = self.degree - 1 + (self.degree > 1 and comm.any(bool(sampling.composite)))
        with comm.shared_errors():
            coarse = self.samples
            if isinstance(coarse, Lumped):
                coarse = Consistent(layout, self.sampling or Sampling(self.domain.cells), self._exactness)
            blocks = [
                HybridBlock(layout, run, flux_degree) for run in quadrature_runs(layout, sampling, degree)
            ]
        return FluxReconstruction(layout, blocks, coarse.blocks, not sampling.unresolved)

    def interpolate(self, lower: Refinable, state: Floats) -> Floats:
        assert isinstance(lower, FemSpace) and lower.domain is self.domain
        function = Nodal(each(lower.layout.spread, state), lower.layout.dofs, lower.layout.element)
        nodes = self.layout.nodes()[: self.layout.owned]
        return np.concatenate([function(chunk)[..., 0] for chunk in nodes.chunks()], axis=1)

    def by_cell(self, values: Floats) -> Floats:
        return np.bincount(self.samples.cells, values * self.weights, len(self.domain.cells)).astype(float)

    def raised(self) -> "FemSpace":
        return FemSpace(self.domain, self.degree + 1, self.finer, self.cell_pieces)

    def refined(self, cells: Mask) -> "FemSpace":
        return FemSpace(with_cores(refine(self.domain, cells)), self.degree, self.finer)

    @property
    def divisible(self) -> Mask:
        return self.domain.widths > _NARROWEST * abs(self.domain.bounds).max()

    def unknowns_after(self, cells: Mask) -> float:
        # Neighbours of marked cells split too, to keep the mesh conforming.
        share = (
            min(1, 2 * self.comm.sum(cells.sum()) / self.comm.sum(len(cells)))
            if self.domain.simplicial
            else 1
        )
        return self.unknowns * (1 + share * (2**self.domain.dimension - 1))
