"""A network as a discretisation: each patch is one unknown and one quadrature point, of weight 1."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.dense import is_nearly_full
from ecodiffuse.discrete.graph.laplacian import DenseLaplacian, GraphLaplacian
from ecodiffuse.discrete.groups import Components, Groups
from ecodiffuse.discrete.operators import Diagonal
from ecodiffuse.discrete.protocols import Discretisation, Numbering
from ecodiffuse.habitat.network import Network


class Links(NamedTuple):
    sources: Ints
    targets: Ints
    rates: Floats

    def among(self, chosen: Mask) -> "Links":
        return Links(self.sources[chosen], self.targets[chosen], self.rates[chosen])

    def joined(self, other: "Links") -> "Links":
        sources, targets = np.append(self.sources, other.sources), np.append(self.targets, other.targets)
        return Links(sources, targets, np.append(self.rates, other.rates))

    def with_mobility(self, mobility: Floats | None) -> "Links":
        """The two halves of a link act in series."""
        if mobility is None:
            return self
        with np.errstate(divide="ignore"):
            resistances = 1 / mobility[self.sources] + 1 / mobility[self.targets]
        return self._replace(rates=self.rates * (2 / resistances))


class SerialNumbering(Numbering):
    """One process owns every unknown."""

    def __init__(self, count: int) -> None:
        self.comm, self.owned, self.local, self.first = Communicator(), count, count, 0

    def global_numbers(self) -> Ints:
        return np.arange(self.owned)

    def scatter_forward(self, owned: Floats) -> Floats:
        return owned

    def scatter_reverse(self, local: Floats) -> Floats:
        return local


class GraphSpace(Discretisation):
    """Copies of a network side by side, one for each member of a family.

    A patch that is not `passable` is fenced off: it has no links, and is a component of its own.
    The links of a `flow` join components too.
    """

    def __init__(
        self, network: Network, copies: int = 1, passable: Mask | None = None, flow: Links | None = None
    ) -> None:
        self.unknowns, self.degree, self.dimension = len(network) * copies, None, 0
        self.numbering = SerialNumbering(self.unknowns)
        self.comm = self.numbering.comm
        self.weights = self.lumped_mass = np.ones(self.unknowns)

        sources, targets, rates = network.sources, network.targets, network.rates
        if copies > 1:
            offsets = np.repeat(np.arange(copies) * len(network), len(rates))
            sources, targets = np.tile(sources, copies) + offsets, np.tile(targets, copies) + offsets
            rates = np.tile(rates, copies)
        if passable is not None and not passable.all():
            kept = passable[sources] & passable[targets]
            sources, targets, rates = sources[kept], targets[kept], rates[kept]
        self.sources, self.targets, self.rates = sources, targets, rates

        self.links = sparse.csr_array((rates, (targets, sources)), shape=(self.unknowns,) * 2)
        """Entry [i, j] is the rate from j to i."""
        paths = self.links
        if flow is not None:
            sources, targets, rates = Links(sources, targets, rates).joined(flow)
            paths = sparse.csr_array((rates, (targets, sources)), shape=paths.shape)
        count, labels = connected_components(paths, connection="strong")
        members = np.empty(count, dtype=int)
        members[labels] = np.arange(self.unknowns) // len(network)
        origins, destinations = labels[sources], labels[targets]
        between = origins != destinations
        feeds = sparse.csr_array((rates[between], (origins[between], destinations[between])), (count,) * 2)
        self.components = Components(labels, labels, Groups(members, copies), self.comm, feeds)

    @property
    def anisotropic(self) -> bool:
        return False

    def at_points(self, v: Floats) -> Floats:
        return v

    def load(self, f: Floats) -> Floats:
        return f * self.weights

    def multiplication(self, c: Floats) -> Diagonal:
        return Diagonal(self, self.load(c))

    def dispersal(self, mobility: Floats | None, exits: Floats | None = None) -> GraphLaplacian:
        """The mobility is given in each patch."""
        links = Links(self.sources, self.targets, self.rates).with_mobility(mobility)
        kind = DenseLaplacian if is_nearly_full(self.unknowns, len(links.rates)) else GraphLaplacian
        return kind(self, *links, exits)
