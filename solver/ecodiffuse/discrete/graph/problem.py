"""A model on a network."""

from functools import cached_property

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.graph.columns import in_patches
from ecodiffuse.discrete.graph.space import GraphSpace
from ecodiffuse.discrete.graph.view import network_view
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.discrete.view import View
from ecodiffuse.habitat.network import Network
from ecodiffuse.model.equation import Model
from ecodiffuse.model.reaction import Reaction


class NetworkProblem(DiscreteProblem):
    """Parameters that are arrays give one copy of the network for each of their entries."""

    def __init__(self, network: Network, model: Model) -> None:
        copies = max(map(np.size, model.parameters.values()), default=1)
        network, values = in_patches(Coefficients(model), network, copies)
        self.network, self.notes = network, network.notes
        mobility = values.get("mobility")
        self._space = space = GraphSpace(network, copies, None if mobility is None else mobility > 0)
        self._laplacian = space.dispersal(mobility)
        self.equation = Equation(space, self._laplacian, model.reaction(values), model.speeds, lambda: values)

    @cached_property
    def view(self) -> View:
        return network_view(self.network, self._space.links, self.view_reaction.capacity)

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
