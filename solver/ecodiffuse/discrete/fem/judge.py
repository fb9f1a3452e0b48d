"""What an enriched solution says about the error in each cell.

Each method passes over the samples once, a run of cells at a time, so that its arrays stay in the cache.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import basix
import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.equations import Equations
from ecodiffuse.discrete.fem.basis import Basis
from ecodiffuse.discrete.fem.batch import Batch
from ecodiffuse.discrete.fem.outflow import Outflow
from ecodiffuse.discrete.fem.samples import Part
from ecodiffuse.discrete.space import Doubts, Imbalance, Linearised

if TYPE_CHECKING:
    from ecodiffuse.discrete.fem.enriched import EnrichedSpace


class CellJudge:
    def __init__(self, space: "EnrichedSpace", equations: Equations, K: Floats) -> None:
        self.space = space
        self.stretches = [_Stretch(space, equations, K, *pair) for pair in space.parts]

    def linearise(self, D: float, v: Floats) -> Linearised:
        space, layout = self.space, self.space.layout
        local, (image, diagonal), mild = layout.spread(v), np.zeros((2, layout.local)), []

        def growing(stretch: _Stretch) -> tuple[Floats, Floats, Floats]:
            part, nodes = stretch.part, stretch.part.gather(local)
            u, growth, c = stretch.react(nodes)
            mild.append((c >= stretch.floor(D)).all() and (abs(u) >= 1e-6 * stretch.K).all())
            part.add(image, part.basis.load(weighted := c * stretch.weights))
            part.add(diagonal, part.basis.load(abs(weighted), 2))
            return nodes, growth, c

        imbalance = self._imbalance(D, growing)
        diagonal = D * space.diagonal + layout.collect(diagonal)
        return Linearised(imbalance, layout.collect(image), diagonal, not space.team.any(not all(mild)))

    def dual(self, D: float, v: Floats, z: Floats) -> Imbalance:
        v, z = self.space.layout.spread(v), self.space.layout.spread(z)

        def demanding(stretch: _Stretch) -> tuple[Floats, Floats, Floats]:
            part, nodes = stretch.part, stretch.part.gather(z)
            c = np.maximum(stretch.react(part.gather(v))[2], stretch.floor(D))
            return nodes, stretch.preference - c * part.basis.sample(nodes), c

        return self._imbalance(D, demanding)

    def _imbalance(self, D: float, terms: Callable[["_Stretch"], tuple[Floats, Floats, Floats]]) -> Imbalance:
        """`terms` gives what disperses, at the nodes, and its source and decay at the samples."""
        space = self.space
        total = np.zeros(space.layout.local)
        sums, decay = np.empty(len(space.volumes)), np.empty(len(space.weights))
        for stretch in self.stretches:
            part = stretch.part
            nodes, source, decay[part.span] = terms(stretch)
            load = part.basis.load(source * stretch.weights)
            sums[part.run.cells] = load.sum(axis=0)
            part.add(total, load - D * stretch.outflow(nodes))
        return Imbalance(space.layout.collect(total), space.cell_pieces.sum(sums), decay)

    def doubts(self, D: float, decay: Floats, lifted: Floats, better: Floats) -> Doubts:
        space = self.space
        # Past perfect mixing the gradients are rounding, which D would magnify without end.
        D = min(D, 1e14 * space.integral(abs(decay))[0] / space.team.sum(space.diagonal.sum()))
        functions = [space.layout.spread(f) for f in (*better, *(better - lifted))]
        shares = np.empty((4, len(space.volumes)))
        for stretch in self.stretches:
            part = stretch.part
            shares[:, part.run.cells] = stretch.doubts(D, decay[part.span], *map(part.gather, functions))
        return Doubts(*shares)


class _Stretch:
    """A run of cells, with the habitat at its samples."""

    def __init__(
        self, space: "EnrichedSpace", equations: Equations, K: Floats, part: Part, outflow: Outflow
    ) -> None:
        self.equations, self.part, self.outflow, self.degree = equations, part, outflow, space.base.degree
        self.weights, self.K = space.weights[part.span], K[part.span]
        self.values = {name: values[part.span] for name, values in space.values.items()}
        self.preference, cells = self.values["preference"], part.run.cells
        self.volumes, self.mixing = space.volumes[cells], space.mixing[cells]
        self.contrast, self.misplaced = space.contrast[cells], space.misplaced[cells]
        self.rate = equations.react(self.K[None], self.values)[1][0, 0]
        """The decay at the local equilibrium."""
        self.mean_rate = self.integrate(self.rate) / self.volumes
        legendre = partial(_legendre, space.domain.shape, self.degree - 1)
        self._polynomials = Basis.on(part.run, legendre)
        self._moments = Basis.on(part.run, lambda batch: legendre(batch) * batch.weights[..., None])

    def integrate(self, values: Floats) -> Floats:
        return self.part.basis.by_cell(values * self.weights)

    def react(self, nodes: Floats) -> tuple[Floats, Floats, Floats]:
        """u, growth and decay at the samples."""
        u = self.part.basis.sample(nodes)
        u *= self.preference
        growth, decay = self.equations.react(u[None], self.values)
        return u, growth[0], decay[0, 0]

    def floor(self, D: float) -> Floats:
        """The least decay for the dual. The overshoots of a layer that is too thin would make it singular."""
        return 0.7 * self.rate - self.part.basis.spread(D * self.mixing)

    def _unresolved(self, source: Floats) -> Floats:
        """The norm in each cell of what the Laplacian of no enriched function can balance."""
        return np.sqrt(self.integrate((source - self._polynomials.sample(self._moments.load(source))) ** 2))

    def doubts(
        self, D: float, c: Floats, v: Floats, z: Floats, change: Floats, dual_change: Floats
    ) -> Doubts:
        basis = self.part.basis
        motions = [self.outflow.motion(nodes) for nodes in (v, z, change, dual_change)]
        energy, dual_energy, bend, dual_bend = (abs(np.einsum("kc,kc->c", *motion)) for motion in motions)
        (u, growth, _), dual = self.react(v), basis.sample(z)
        demand, decay = self.preference - c * dual, abs(c) * self.weights
        total = self.integrate(u + growth * dual) - D * np.einsum("kc,kc->c", motions[1][0], motions[0][1])

        removed = np.sqrt(D * bend + basis.by_cell(decay * basis.sample(change) ** 2))
        removed *= np.sqrt(D * dual_bend + basis.by_cell(decay * basis.sample(dual_change) ** 2))
        # About (cell size/feature size)^(2 degree). Near 1, another degree would change as much again.
        coarseness = bend / (np.maximum(energy, bend) + TINY)
        remaining = coarseness ** (0.5 / self.degree) * removed
        # A layer thinner than the cell shows in neither space, but leaves a residual that wiggles,
        mixing = D * self.mixing
        restoring = mixing + basis.by_cell(decay) / self.volumes
        remaining += self._unresolved(growth) * self._unresolved(demand) / restoring
        # and it holds only this fraction of the departure from K that the cell shows.
        thinness = np.sqrt(mixing / np.maximum(mixing, self.mean_rate))
        shown = self.integrate(abs((u - self.K) * demand) / self.preference)
        remaining += np.minimum(1, 4 * coarseness) * (1 - thinness) * shown
        # The truth about a barrier within a cell lies between the two spaces, or not far beyond.
        flow = D * np.sqrt(energy * dual_energy)
        remaining += self.contrast / (1 + self.contrast) * flow
        # What finer chords moved across a curved jump may cancel, while what they still miss does not.
        if self.misplaced.any():
            worth = u - self.K + growth * dual
            spread = np.sqrt(abs(self.volumes * self.integrate(worth**2) - self.integrate(worth) ** 2))
            remaining += 0.35 * self.misplaced * spread
        return Doubts(total, removed, remaining, flow / thinness + thinness * shown)


def _legendre(shape: str, degree: int, batch: Batch) -> Floats:
    """Orthonormal polynomials, as (rows, points, functions)."""
    points = np.ascontiguousarray(batch.points).reshape(-1, batch.points.shape[2])
    table = basix.tabulate_polynomials(basix.PolynomialType.legendre, basix.CellType[shape], degree, points)
    return table.T.reshape(*batch.points.shape[:2], len(table))
