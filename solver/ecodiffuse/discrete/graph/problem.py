"""A model on a network."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.graph.space import GraphSpace
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.discrete.view import View
from ecodiffuse.habitat.coefficients import Mapped, Sites
from ecodiffuse.habitat.mesh import Frame
from ecodiffuse.habitat.network import Network
from ecodiffuse.model.equation import Model
from ecodiffuse.model.reaction import Reaction


class NetworkProblem(DiscreteProblem):
    """Parameters that are arrays give one copy of the network for each of their entries."""

    def __init__(self, network: Network, model: Model) -> None:
        self.network, self.notes = network, network.notes
        copies = max(map(np.size, model.parameters.values()), default=1)
        values = _in_patches(Coefficients(model), network, copies)
        space = GraphSpace(network, copies)
        self._laplacian = space.dispersal(values.get("mobility"))
        self.equation = Equation(space, self._laplacian, model.reaction(values), model.speeds, lambda: values)

    @cached_property
    def view(self) -> View:
        """The patches where they lie, or else on a circle."""
        network, columns = self.network, self.network.columns
        angles = 2 * np.pi * np.arange(len(network)) / len(network)
        points = np.column_stack([columns.get("x", np.nan * angles), columns.get("y", np.nan * angles)])
        if not np.isfinite(points).all():
            points = np.column_stack([-np.cos(angles), np.sin(angles)])
        rates = sparse.csr_array((network.rates, (network.sources, network.targets)), (len(network),) * 2)
        directed, even = (rates > rates.T).nonzero(), (sparse.triu(rates != 0) > (rates != rates.T)).nonzero()
        links, capacity = np.hstack([directed, even]).T, self.view_reaction.capacity
        return View(points, links, "network", capacity, list(network.ids), directed=len(directed[0]))

    @property
    def view_reaction(self) -> Reaction:
        return self.equation.reaction

    def at_view(self, state: Floats) -> Floats:
        return state.copy()

    def addresses(self) -> Floats:
        return np.arange(self.equation.space.unknowns, dtype=float)[:, None]

    def fisher_information(self, v: Floats) -> float:
        links = self._laplacian
        a, b = v[links.sources], v[links.targets]
        return float(links.rates @ ((1 - b / a) * (a / b - 1))) / 2


def _in_patches(coefficients: Coefficients, network: Network, copies: int) -> dict[str, Floats]:
    """The value of each coefficient in each patch of each copy."""
    n, attached = len(network), coefficients.attach(network)
    columns = {"i": np.arange(1.0, n + 1), **network.columns}

    def describe(site: int) -> str:
        origin = f" ({network.origin(site % n)})" if network.origin else ""
        return f"in patch {network.ids[site % n]}{origin}"

    rasters = {
        key: part.sampler(Frame(), np.column_stack([columns["x"], columns["y"]]))
        for key, part in coefficients.parts.items()
        if isinstance(part, Mapped)
    }
    variables = {name: np.tile(column, copies) for name, column in columns.items()}
    sites = Sites(n * copies, variables, lambda key: np.tile(attached[key][1], copies), describe, rasters)
    return coefficients.evaluate(sites)
