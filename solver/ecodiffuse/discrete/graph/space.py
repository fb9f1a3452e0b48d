"""A network as a Space: one unknown and one sample in each patch."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ecodiffuse.arrays import TINY, Floats, Mask
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.equations import Equations
from ecodiffuse.discrete.factored import Factors
from ecodiffuse.discrete.graph import algebra, directed
from ecodiffuse.discrete.groups import Groups
from ecodiffuse.discrete.model import Model
from ecodiffuse.discrete.space import Inverse, Method, Space
from ecodiffuse.discrete.view import View
from ecodiffuse.habitat.coefficients import Mapped, Sites
from ecodiffuse.habitat.mesh import Frame
from ecodiffuse.habitat.network import Network

DENSE = 64
"""Up to this many patches, dense matrices are faster, and members can lie side by side."""


class GraphSpace(Space):
    """Parameters that are arrays give one copy of the network for each of their entries."""

    exact = True

    def __init__(self, network: Network, model: Model) -> None:
        self.network, self.model, self.comm, self.notes = network, model, Communicator(), network.notes
        n, copies = len(network), max(map(np.size, model.parameters.values()), default=1)
        self.weights = self.mass = np.ones(n * copies)
        self.values = self.nodal = model.evaluate(self._sites(copies))

        offsets = np.repeat(np.arange(copies) * n, len(network.rates))
        self.sources, self.targets = (
            np.tile(e, copies) + offsets for e in (network.sources, network.targets)
        )
        self.rates = np.tile(network.rates, copies)
        if "mobility" in self.values:  # the two halves of a link act in series
            self.rates *= 2 / sum(1 / self.values["mobility"][end] for end in (self.sources, self.targets))
        links = sparse.csr_array((self.rates, (self.targets, self.sources)), shape=(n * copies,) * 2)
        self.symmetric = (links != links.T).nnz == 0
        self.diagonal = links.sum(axis=0)
        self.laplacian = sparse.diags_array(self.diagonal) - links

        count, labels = connected_components(links, connection="strong")
        self.pieces = self.sample_pieces = Groups(labels, count)
        self.members = Groups(self.pieces.max(np.arange(n * copies) // float(n)).astype(int), copies)
        self._between = np.flatnonzero(labels[self.sources] != labels[self.targets])
        self.closed = np.bincount(labels[self.sources[self._between]], minlength=count) == 0

    def _sites(self, copies: int) -> Sites:
        network, n = self.network, len(self.network)
        attached = self.model.attach(network)
        columns = {"i": np.arange(1.0, n + 1), **network.columns}

        def describe(site: int) -> str:
            origin = f" ({network.origin(site % n)})" if network.origin else ""
            return f"in patch {network.ids[site % n]}{origin}"

        rasters = {
            key: part.sampler(Frame(), np.column_stack([columns["x"], columns["y"]]))
            for key, part in self.model.parts.items()
            if isinstance(part, Mapped)
        }
        variables = {name: np.tile(column, copies) for name, column in columns.items()}
        return Sites(n * copies, variables, lambda key: np.tile(attached[key][1], copies), describe, rasters)

    def flux(self, v: Floats) -> Floats:
        if not self.symmetric:
            return self.laplacian @ v
        return np.bincount(self.sources, self.rates * (v[self.sources] - v[self.targets]), len(v))

    def product(self, D: Floats, c: Floats) -> Callable[[Floats], Floats]:
        return lambda x: D[0] * (self.laplacian @ x) + c * x

    def inflow(self, v: Floats) -> Floats:
        k = self._between
        return np.bincount(
            self.pieces.labels[self.targets[k]], self.rates[k] * v[self.sources[k]], self.pieces.count
        )

    def mixed_shape(self) -> Floats:
        if self.symmetric:
            return super().mixed_shape()
        return self._stationary

    @cached_property
    def _stationary(self) -> Floats:
        shape = self._within.stationary()
        return shape * self.pieces.spread(self.closed / self.pieces.max(shape))

    def _links(self, chosen: Mask | slice) -> sparse.sparray:
        ends = self.targets[chosen], self.sources[chosen]
        return sparse.csr_array((self.rates[chosen], ends), shape=self.laplacian.shape)

    @cached_property
    def _within(self) -> directed.Laplacian:
        """Of the links inside the pieces."""
        labels = self.pieces.labels
        return directed.Laplacian(self._links(labels[self.sources] == labels[self.targets]), self.pieces)

    @cached_property
    def _whole(self) -> directed.Laplacian:
        members = Groups(self.members.labels[self.pieces.labels], self.members.count)
        return directed.Laplacian(self._links(slice(None)), members)

    def eliminate(self, D: Floats, c: Floats, *, pinning: bool = False) -> Factors:
        return self._whole.factor(D[self._whole.blocks.labels], c, pinning=pinning)

    def elimination_error(self, D: Floats, c: Floats) -> Floats:
        return self._whole.error(D[self._whole.blocks.labels], c)

    def downstream(self, values: Floats) -> Floats:
        labels, k = self.pieces.labels, self._between
        if not len(k):
            return values
        feeds = sparse.csr_array(
            (self.rates[k], (labels[self.sources[k]], labels[self.targets[k]])), (len(values),) * 2
        )
        result, seen = values.copy(), np.zeros(len(values), dtype=bool)
        for origin in np.argsort(-values):
            stack = [origin]
            while stack:
                if not seen[piece := stack.pop()]:
                    seen[piece], result[piece] = True, values[origin]
                    stack.extend(feeds.indices[feeds.indptr[piece] : feeds.indptr[piece + 1]])
        return result

    @cached_property
    def _blocks(self) -> Floats:
        n, entries = len(self.network), self.laplacian.tocoo()
        blocks = np.zeros((self.members.count, n, n))
        blocks[entries.row // n, entries.row % n, entries.col % n] = entries.data
        return blocks

    def matrix(self, D: Floats, c: Floats) -> Floats | sparse.sparray:
        """D[i] A + c[i, j]: a stack of dense matrices, one a member, or a sparse one."""
        if len(self.network) <= DENSE:
            return algebra.dense_jacobian(self._blocks, D, c)
        return algebra.sparse_jacobian(self.laplacian, D[:, 0], c)

    def factor(self, D: Floats, c: Floats) -> Inverse:
        # A shift just above the rounding keeps the pivots from vanishing at a huge D.
        shifted = c.copy()
        for i, rates in enumerate(D):
            shifted[i, i] += 2e-15 * self.at_unknowns(rates) * self.diagonal
        return algebra.invert(self.matrix(D, shifted), symmetric=self.symmetric and len(D) == 1)

    def methods(self, local: bool) -> list[Method]:
        if not self.symmetric or len(self.network) < 3000:
            return []

        def prepare(D: Floats, c: Floats) -> Inverse:
            factors = self.factor(D[None], c[None, None])
            return lambda b: factors(b[None])[0]

        return [Method("sparse LU", prepare, reach=12, patience=25, accuracy=1e-12)]

    def reproduction(self, gain: Floats, loss: Floats) -> Callable[[Floats, Mask], Floats]:
        if self.symmetric:
            return algebra.Reproduction(self.laplacian, self.pieces.labels, gain, loss)
        leaks = np.bincount(self.sources[self._between], self.rates[self._between], len(gain))
        return directed.Reproduction(self._within, leaks, gain, loss)

    def reproduction_noise(self, D: Floats, gain: Floats) -> Floats:
        sizes = self.pieces.sum(self.mass)
        if not self.symmetric:
            return 1e-15 * (3 + sizes) + self._within.error(D[self.pieces.labels], gain)
        rounding = 4e-15 * D * self.pieces.sum(self.diagonal) / (self.pieces.sum(gain) + TINY)
        return np.where(sizes <= algebra.DENSE_EIGENVALUES, 1e-15 * (3 + sizes), 1e-11 + rounding)

    def integrate(
        self, equations: Equations, D: Floats, state: Floats, times: Sequence[float], tolerance: float
    ) -> Iterator[tuple[float, Floats]]:
        from ecodiffuse.discrete.graph.stepping import integrate

        return integrate(equations, self.matrix, D, state, times, tolerance)

    @cached_property
    def view(self) -> View:
        network, columns = self.network, self.network.columns
        angles = 2 * np.pi * np.arange(len(network)) / len(network)
        points = np.column_stack([columns.get("x", np.nan * angles), columns.get("y", np.nan * angles)])
        if not np.isfinite(points).all():
            points = np.column_stack([-np.cos(angles), np.sin(angles)])
        rates = sparse.csr_array((network.rates, (network.sources, network.targets)), (len(network),) * 2)
        directed, even = (rates > rates.T).nonzero(), (sparse.triu(rates != 0) > (rates != rates.T)).nonzero()
        links = np.hstack([directed, even]).T
        capacity = np.maximum(self.model.law.capacity(self.values), 0)
        return View(points, links, "network", capacity, list(network.ids), directed=len(directed[0]))

    def picture(self, state: Floats | None) -> Floats:
        return self.model.law.equilibrium(self.values) if state is None else Equations(self).density(state)

    def fisher_information(self, v: Floats) -> float:
        a, b = v[self.sources], v[self.targets]
        return float(self.rates @ ((1 - b / a) * (a / b - 1))) / 2

    def addresses(self) -> Floats:
        return np.arange(len(self.mass), dtype=float)[:, None]
