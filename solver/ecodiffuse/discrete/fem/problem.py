"""A model on a mesh: its quadrature is fitted to the coefficients, and its equation is assembled."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np
from scipy import sparse

from ecodiffuse import machine
from ecodiffuse.arrays import Floats, Ints, Mask, each
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.coefficients import Coefficients, join
from ecodiffuse.discrete.equation import Motion
from ecodiffuse.discrete.fem import forms
from ecodiffuse.discrete.fem.balancing import balanced
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.designs import cell_means, mean_around, on_same_cells
from ecodiffuse.discrete.fem.display import Display
from ecodiffuse.discrete.fem.distribution import distribute, refine, with_cores
from ecodiffuse.discrete.fem.edges import EdgeQuadrature
from ecodiffuse.discrete.fem.evaluated import reference_tensor
from ecodiffuse.discrete.fem.fences import missed_resistance, nearly_fenced, notes_on_fences
from ecodiffuse.discrete.fem.flow import flow_transport
from ecodiffuse.discrete.fem.fluxes import FluxReconstruction
from ecodiffuse.discrete.fem.hybrid import HybridBlock
from ecodiffuse.discrete.fem.movement_derivative import MeshMovementDerivative
from ecodiffuse.discrete.fem.numbering import LagrangeDofMap
from ecodiffuse.discrete.fem.points import CellPoints, Nodal, lagrange
from ecodiffuse.discrete.fem.quadrature import Consistent, Lumped, cell_chunks
from ecodiffuse.discrete.fem.space import LagrangeSpace
from ecodiffuse.discrete.fem.subdivision import Subdivision, subdivide
from ecodiffuse.discrete.groups import Groups
from ecodiffuse.discrete.movers import Mover
from ecodiffuse.discrete.operators import Movement
from ecodiffuse.discrete.places import Places
from ecodiffuse.discrete.problem import RefinableProblem, boundary_parts, by_entry
from ecodiffuse.discrete.reconstruction import Block, Reconstruction
from ecodiffuse.discrete.transport import Transport
from ecodiffuse.discrete.view import View
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.fenics import DolfinxMesh
from ecodiffuse.habitat.mesh import MeshSource
from ecodiffuse.model.equation import Model
from ecodiffuse.model.growth import Values
from ecodiffuse.model.reaction import Reaction
from ecodiffuse.timing import stage

_NARROWEST = 1e-8
"""Relative to the coordinates. In a narrower cell, rounding would move a point from one side to the other."""
_BYTES_AN_ENTRY, _BYTES_AN_ENTRY_IF_LUMPED = 60, 25
"""For each entry of each cell's matrix: about the most memory that assembly takes."""
_FINER_ON_EDGES = 12
"""The estimate's rule on open facets has so many more degrees, since a leak may jump within a facet."""
_PARENT, _IN_PARENT = "#parent", "#in parent"
"""Among the attached data of a halved mesh: each cell's parent, and its reference coordinates there."""


class MeshProblem(RefinableProblem):
    """Each step of `finer` halves the parts of cells by which jumps and rough places are integrated.

    At degree 1, continuous coefficients are read only at the nodes, unless it `searches` between them.
    """

    @classmethod
    def on(
        cls, habitat: MeshSource | DolfinxMesh, model: Model, degree: int, comm: Communicator, finer: int = 0
    ) -> "MeshProblem":
        coefficients, warnings = distribute(habitat, Coefficients(model), comm)
        problem = cls(coefficients, degree, finer)
        problem.notes = (*warnings, *problem.notes)
        return problem

    @stage("assembly")
    def __init__(
        self,
        coefficients: MeshCoefficients,
        degree: int,
        finer: int = 0,
        components: Groups | None = None,
        *,
        searches: bool = False,
    ) -> None:
        self.coefficients, self.degree, self.finer, self._searches = coefficients, degree, finer, searches
        self.domain, self.comm = coefficients.domain, coefficients.domain.comm
        entries = lagrange(self.domain.shape, degree).dim ** 2
        self._require_memory(entries * (_BYTES_AN_ENTRY_IF_LUMPED if degree == 1 else _BYTES_AN_ENTRY))

        self.dofmap = dofmap = LagrangeDofMap(self.domain, degree, hostile=coefficients.hostile_facets)
        if not self.comm.any(dofmap.owned):
            raise InputError("boundary: every node of the mesh lies on a hostile edge. Use smaller cells.")
        subdivision, quadrature, values = self._quadrature()
        self.space = LagrangeSpace(dofmap, quadrature, subdivision, components or dofmap.cell_components())
        at_nodes = cache(partial(_at_unknowns, coefficients, dofmap, values if self._is_nodal else None))
        self._assemble(self.space, coefficients.given, values, at_nodes, continuous=coefficients.continuous)
        if isinstance(edges := self.equation.motions[-1].openings, EdgeQuadrature):
            measures = self._by_entry(edges.entries, edges.weights.sum(axis=1))
            self.boundaries = boundary_parts(coefficients.given.model.boundaries, measures)

    def _motion(self, given: Coefficients, mover: Mover, values: Values) -> Motion:
        space, comm, coefficients = self.space, self.comm, self.coefficients.seen_by(mover, given)
        leaks, permeable, edges = sparse.csr_array((self.dofmap.local,) * 2), None, None
        if given.model.boundaries:
            with comm.shared_errors():
                edges = EdgeQuadrature(self.dofmap, coefficients, self._exactness + 2)
            leaks = edges.matrix(edges.leak)
            permeable = edges.matrix(edges.permeability) if comm.any(edges.permeability) else None
        A = space.dispersal(self._mobility(coefficients), permeable)
        B = flow_transport(space, coefficients, A, leaks) if mover.flow else None
        if B is None and comm.any(leaks.data):
            B = Transport(Movement(space, leaks, leaks.sum(axis=0), symmetric=True))
        return Motion(A, B, edges)

    def _movement_derivative(
        self, given: Coefficients, mover: Mover, values: Values, motion: Motion
    ) -> MeshMovementDerivative:
        edges = motion.openings if isinstance(motion.openings, EdgeQuadrature) else None
        coefficients = self.coefficients.seen_by(mover, given)
        return MeshMovementDerivative(
            self.space, coefficients, motion.transport, edges, lambda: self._display
        )

    def _on_edge(self, names: Sequence[str]) -> dict[str, Floats]:
        edges, found = self.equation.motions[-1].openings, {}
        with self.comm.shared_errors():
            for name in names:
                assert isinstance(edges, EdgeQuadrature)
                entry = self.coefficients.given.entry_of(name)
                points = edges.points[np.flatnonzero((edges.entries == entry) | (entry == 0))]
                found[name] = self.coefficients.on_edge(name, points)[name]
        return found

    def _by_entry(self, entries: Ints, values: Floats) -> Floats:
        return self.comm.sum(by_entry(self.coefficients.given.model.boundaries, entries, values))

    def _require_memory(self, bytes_a_cell: int) -> None:
        cells = len(self.domain.cells)
        with self.comm.shared_errors():
            what = f"accuracy.degree: degree {self.degree} on {cells:.3g} cells"
            machine.require_memory(cells * bytes_a_cell, what, "Lower it, or use more nodes.")

    @cached_property
    def _is_nodal(self) -> bool:
        """Whether the nodes are the quadrature points."""
        if self.degree > 1 or not self.coefficients.continuous:
            return False
        return not (
            self._searches and self.comm.any(len(subdivide(self.coefficients, 2, self.finer).batches))
        )

    @property
    def _exactness(self) -> int:
        """Of the quadrature of growth: enough for the mass matrix."""
        return 2 * self.degree + 2 * (not self.domain.affine)

    def _quadrature(self) -> tuple[Subdivision, Lumped | Consistent, Values]:
        """The cut cells, the quadrature of growth, and the coefficients at its points."""
        coefficients, dofmap = self.coefficients, self.dofmap
        if self._is_nodal:
            with self.comm.shared_errors():
                values = coefficients.evaluate(dofmap.nodes())[0]
            return Subdivision(self.domain.cells), Lumped.at_nodes(dofmap), values
        subdivision = subdivide(coefficients, self._exactness, self.finer)
        with self.comm.shared_errors():
            if self.degree == 1:
                return subdivision, *Lumped.fitted(dofmap, subdivision, coefficients)
            quadrature = Consistent(dofmap, subdivision, self._exactness)
            return (
                subdivision,
                quadrature,
                join([coefficients.on(block.chunk) for block in quadrature.blocks]),
            )

    def _mobility(self, coefficients: MeshCoefficients) -> Floats | None:
        if not coefficients.has_mobility:
            return None
        chunks = [
            chunk for rule in self.space.flux_quadrature(uniform=False).rules for chunk in rule.chunks()
        ]
        with self.comm.shared_errors():
            mobility = np.concatenate([coefficients.evaluate(chunk)[0]["mobility"] for chunk in chunks])
        if self._searches:
            self.missed_resistance = max(
                self.missed_resistance, missed_resistance(self.domain, chunks, mobility)
            )
        if not self.may_leak and (notes := notes_on_fences(coefficients, chunks, mobility)):
            self.notes, self.may_leak = (*self.notes, *notes), True
        return mobility

    @cached_property
    def _display(self) -> Display:
        return Display(self.dofmap, self.coefficients)

    @property
    def view(self) -> View:
        return self._display.view

    @property
    def view_reaction(self) -> Reaction:
        return self._display.reaction

    def at_view(self, state: Floats) -> Floats:
        return each(self._display.interpolate, state)

    def transport_fields(self, D: float, state: Floats, t: float = 0.0) -> dict[str, Floats]:
        return self._display.transport_fields(*self._last_species(D, state, t)[1:], t)

    def losses(self, D: float, state: Floats, t: float = 0.0) -> Floats:
        """A hostile edge takes what the equation of its nodes leaves over, which is the consistent flux."""
        motion, rate, diffusing, v = self._last_species(D, state, t)
        dofmap, equation, edges = self.dofmap, self.equation.at(t), motion.openings
        assert isinstance(edges, EdgeQuadrature)
        local, growth = dofmap.scatter_forward(v), equation.reaction.rates(equation.density(state))[-1]
        surplus = self.space.quadrature.load(growth * self.space.weights)[dofmap.hostile] * motion.moves
        surplus -= rate * (motion.dispersal.matrix()[dofmap.hostile] @ dofmap.scatter_forward(diffusing))
        if motion.transport:
            surplus -= motion.transport.at(rate).matrix()[dofmap.hostile] @ local
        leaked = self._by_entry(edges.entries, edges.losses(rate, local))
        return leaked + self._by_entry(dofmap.killers, surplus)

    @property
    def places(self) -> Places:
        return Places(self.domain.volumes, self.domain.centres)

    def means(self, name: str) -> Floats:
        return cell_means(self.coefficients, name)

    @cached_property
    def _vertices(self) -> LagrangeDofMap:
        return LagrangeDofMap(self.domain, 1)

    def mean_around(self, values: Floats, weights: Floats) -> Floats:
        return mean_around(self._vertices, values, weights)

    def _with_model(self, model: Model) -> "MeshProblem":
        coefficients = on_same_cells(self.coefficients, Coefficients(model))
        return MeshProblem(coefficients, self.degree, self.finer, self.space.cell_components)

    def addresses(self) -> Floats:
        """The node's position, and the mean centre of its cells, which parts the two banks of a slit."""
        dofmap, domain = self.dofmap, self.domain
        ones = np.ones(dofmap.dofs.shape)
        around = [dofmap.scatter_reverse(dofmap.add_up(axis[:, None] * ones)) for axis in domain.centres.T]
        nodes = domain.geometry(dofmap.nodes())[:, : dofmap.owned, 0]
        return np.vstack([nodes, around / dofmap.scatter_reverse(dofmap.add_up(ones))]).T

    def fisher_information(self, v: Floats) -> float:
        """The form of dispersal, with log v in both places."""
        dofmap, uniform, total = self.dofmap, not self.coefficients.has_mobility, 0.0
        function = Nodal(dofmap.scatter_forward(v)[None], dofmap.dofs, dofmap.element)
        for rule in self.space.flux_quadrature(uniform=uniform, extra=2).rules:
            for chunk in rule.chunks():
                mobility = (
                    1.0 if uniform else self.coefficients.evaluate(chunk)[0]["mobility"].reshape(chunk.shape)
                )
                tensor = reference_tensor(forms.dispersal, self.domain, chunk, mobility) * chunk.weights
                slopes = function.gradient(chunk)[:, 0] / function(chunk)
                total += np.einsum("abcq,acq,bcq->", tensor, slopes, slopes)
        return float(self.comm.sum(total))

    def reconstruction(self) -> Reconstruction:
        dofmap, coefficients, exactness = self.dofmap, self.coefficients, self._exactness + 2
        self._require_memory(FluxReconstruction.bytes_a_cell(self.domain.shape, self.degree))
        subdivision = subdivide(coefficients, exactness, self.finer + 1)
        # Fluxes of one degree less than v match its gradient. Where cells span many pixels, most of the
        # residual oscillates within them, and one degree more carries a third of that.
        flux_degree = self.degree - 1 + (self.degree > 1 and self.comm.any(bool(subdivision.composite)))
        with self.comm.shared_errors():
            coarse: list[tuple[Block, Values]]
            if isinstance(own := self.space.quadrature, Consistent):
                values = self.equation.reaction.values
                coarse = [(block, {name: x[span] for name, x in values.items()}) for block, span in own.parts]
            else:
                blocks = Consistent(dofmap, self.space.subdivision, self._exactness).blocks
                coarse = [(block, coefficients.on(block.chunk)) for block in blocks]
            edges = (
                EdgeQuadrature(dofmap, coefficients, exactness + _FINER_ON_EDGES) if self.boundaries else None
            )
            fine = [
                HybridBlock(dofmap, chunk, coefficients, flux_degree, edges, flows=self.equation.flows)
                for chunk in cell_chunks(dofmap, subdivision, exactness)
            ]
        coarse = [(block, nearly_fenced(values)) for block, values in coarse]
        return FluxReconstruction(dofmap, fine, coarse, complete=not subdivision.unresolved)

    def raised(self) -> "MeshProblem":
        # New nodes may join parts that hostile ones kept apart.
        components = self.space.cell_components if self.coefficients.hostile_facets is None else None
        return MeshProblem(self.coefficients, self.degree + 1, self.finer, components)

    def refined(self, cells: Mask) -> "MeshProblem":
        return MeshProblem(balanced(with_cores(refine(self.coefficients, cells))), self.degree, self.finer)

    def halved(self) -> "MeshProblem":
        domain = self.domain
        corners = np.broadcast_to(
            domain.corners.T[:, None], (domain.dimension, len(domain.cells), len(domain.corners))
        )
        marks: dict[str, Floats | Nodal] = {
            _PARENT: domain.cells.astype(float),
            _IN_PARENT: Nodal.by_cell(corners, lagrange(domain.shape, 1)),
        }
        marked = replace(self.coefficients, attached={**self.coefficients.attached, **marks})
        return MeshProblem(refine(marked), self.degree, max(self.finer, 1), searches=True)

    @property
    def _parents(self) -> Ints:
        return np.asarray(self.coefficients.attached[_PARENT]).astype(int)

    def interpolate(self, lower: RefinableProblem, state: Floats) -> Floats:
        assert isinstance(lower, MeshProblem)
        function = Nodal(each(lower.dofmap.scatter_forward, state), lower.dofmap.dofs, lower.dofmap.element)
        chunks = list(self.dofmap.nodes()[: self.dofmap.owned].chunks())
        if lower.domain is not self.domain:
            in_parent, parents = self.coefficients.attached[_IN_PARENT], self._parents
            assert isinstance(in_parent, Nodal)
            chunks = [CellPoints(parents[own.cells], in_parent(own).transpose(1, 2, 0)) for own in chunks]
        return np.concatenate([function(chunk)[..., 0] for chunk in chunks], axis=1)

    def by_parent(self, f: Floats) -> Floats:
        return np.bincount(self._parents, self.by_cell(f)).astype(float)

    def by_cell(self, f: Floats) -> Floats:
        quadrature = self.space.quadrature
        return np.bincount(quadrature.cells, f * quadrature.weights, len(self.domain.cells)).astype(float)

    @property
    def divisible(self) -> Mask:
        return self.domain.widths > _NARROWEST * abs(self.domain.bounds).max()

    def unknowns_if_refined(self, cells: Mask) -> float:
        share = 1.0
        if self.domain.simplicial:  # neighbours of marked cells split too, to keep the mesh conforming
            share = min(1, 2 * self.comm.sum(cells.sum()) / self.comm.sum(len(cells)))
        return self.space.unknowns * (1 + share * (2**self.domain.dimension - 1))


def _at_unknowns(coefficients: MeshCoefficients, dofmap: LagrangeDofMap, known: Values | None) -> Values:
    """The coefficients at the owned nodes. `known` may already have them at the local ones."""
    with dofmap.comm.shared_errors():
        values = known or coefficients.evaluate(dofmap.nodes(inside=not coefficients.continuous))[0]
    return {name: own[: dofmap.owned] for name, own in values.items()}
