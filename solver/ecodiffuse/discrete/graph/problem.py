"""A model on a network."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.graph.columns import in_patches
from ecodiffuse.discrete.graph.laplacian import GraphLaplacian
from ecodiffuse.discrete.graph.openings import Openings
from ecodiffuse.discrete.graph.space import GraphSpace, Links
from ecodiffuse.discrete.graph.view import network_view
from ecodiffuse.discrete.problem import DiscreteProblem, boundary_parts, by_entry, kind_flags
from ecodiffuse.discrete.transport import Transport
from ecodiffuse.discrete.view import View
from ecodiffuse.habitat.network import Network
from ecodiffuse.model.equation import Model
from ecodiffuse.model.reaction import Reaction


class NetworkProblem(DiscreteProblem):
    """Parameters that are arrays give one copy of a closed network for each of their entries."""

    def __init__(self, network: Network, model: Model) -> None:
        copies = max(map(np.size, model.parameters.values()), default=1)
        of_boundary = {key: value for entry in model.boundaries for key, value in entry.coefficients.items()}
        coefficients = Coefficients(replace(model, velocity=None, boundaries=()), of_boundary)
        network, values = in_patches(coefficients, network, copies)
        self.network, self.notes = network, network.notes
        mobility, reaction = values.get("mobility"), model.reaction(values)
        if model.velocity is None and not model.boundaries:
            self._space = space = GraphSpace(network, copies, None if mobility is None else mobility > 0)
            self._laplacian = space.dispersal(mobility)
            self.equation = Equation(space, self._laplacian, reaction, model.speeds, lambda: values)
            return

        self._openings = openings = Openings(network, model, values)
        self._space = space = GraphSpace(network, 1, openings.passable, openings.flow)
        self._laplacian = space.dispersal(mobility, openings.scaled_exits)
        B = GraphLaplacian(space, *openings.flow, openings.fixed_exits)
        self.equation = Equation(
            space,
            self._laplacian,
            reaction,
            model.speeds,
            lambda: values,
            transport=Transport(B) if B.diagonal.any() or openings.hostile.any() else None,
            hostile_patches=openings.hostile if openings.hostile.any() else None,
        )
        counts = by_entry(model.boundaries, openings.entries, np.ones(len(network)))
        self.boundaries = boundary_parts(model.boundaries, counts)

    @cached_property
    def view(self) -> View:
        links = self._space.links
        if self.equation.transport:  # the links to hostile patches and those of the flow are shown too
            given = Links(self.network.sources, self.network.targets, self.network.rates)
            fatal = given.among(self._openings.hostile[given.sources] | self._openings.hostile[given.targets])
            sources, targets, rates = fatal.joined(self._openings.carried)
            links = links + sparse.csr_array((rates, (targets, sources)), links.shape)
        return network_view(self.network, links, self.view_reaction.capacity)

    @property
    def view_reaction(self) -> Reaction:
        return self.equation.reaction

    def at_view(self, state: Floats) -> Floats:
        return state.copy()

    def transport_fields(self, D: float, state: Floats) -> dict[str, Floats]:
        """A patch's vector is half of the sum over its links of what they carry, times their displacement."""
        openings, A, x = self._openings, self._laplacian, self.view.points

        def vectors(links: Links, carried: Floats) -> Floats:
            ends, moves = np.append(links.sources, links.targets), (x[links.targets] - x[links.sources]).T
            return np.column_stack(
                [np.bincount(ends, np.tile(carried * own, 2), len(x)) / 2 for own in moves]
            )

        flow, u = openings.carried, state[0] * self.equation.reaction.preference
        flux = vectors(Links(A.sources, A.targets, A.rates), D * A.rates * state[0, A.sources])
        fields = {"boundary": kind_flags(openings.model.boundaries, openings.entries).astype(float)}
        fields["flux"] = flux + vectors(flow, flow.rates * u[flow.sources])
        return fields | ({"velocity": vectors(flow, flow.rates)} if len(flow.rates) else {})

    def losses(self, D: float, state: Floats) -> Floats:
        return self._openings.losses(D, state[0])

    def addresses(self) -> Floats:
        return np.arange(self.equation.space.unknowns, dtype=float)[:, None]

    def fisher_information(self, v: Floats) -> float:
        links = self._laplacian
        a, b = v[links.sources], v[links.targets]
        return float(links.rates @ ((1 - b / a) * (a / b - 1))) / 2
