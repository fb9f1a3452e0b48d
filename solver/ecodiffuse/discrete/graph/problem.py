"""A model on a network."""

from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.calendar import Calendar
from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.discrete.equation import Motion
from ecodiffuse.discrete.graph.columns import in_patches
from ecodiffuse.discrete.graph.laplacian import GraphLaplacian
from ecodiffuse.discrete.graph.movement_derivative import NetworkMovementDerivative
from ecodiffuse.discrete.graph.openings import NetworkOpenings, changing_flows
from ecodiffuse.discrete.graph.space import GraphSpace, Links
from ecodiffuse.discrete.graph.view import network_view
from ecodiffuse.discrete.movers import Mover
from ecodiffuse.discrete.places import Places
from ecodiffuse.discrete.problem import DiscreteProblem, boundary_parts, by_entry, kind_flags
from ecodiffuse.discrete.transport import Transport
from ecodiffuse.discrete.view import View
from ecodiffuse.habitat.design import Design, other_places
from ecodiffuse.habitat.network import Network
from ecodiffuse.model.equation import Model
from ecodiffuse.model.growth import Values
from ecodiffuse.model.reaction import Reaction


class NetworkProblem(DiscreteProblem):
    """Parameters that are arrays give one copy of a closed network for each of their entries."""

    def __init__(self, network: Network, model: Model) -> None:
        self._as_given = network
        copies = max(map(np.size, model.parameters.values()), default=1)
        columns = frozenset([*network.columns, *(network.edges.columns if network.edges else ())])
        parameters = {
            name: own for name, own in model.parameters.items() if name != "t" or name not in columns
        }
        model = replace(model, parameters=parameters, columns=frozenset(network.columns))
        given = Coefficients(model, on_network=True)
        network, values = in_patches(given, network, copies)
        designs = (
            key
            for key, part in given.parts.items()
            if isinstance(part, Design) and len(part.values) != len(network)
        )
        self.network, self.notes = (
            network,
            (*network.notes, *(other_places(given.key(key), "patches") for key in designs)),
        )
        self._changing_flows = changing_flows(network, model)
        passable = values["mobility"] > 0 if given.has_fences else None
        if not (model.velocities or model.boundaries):
            self._space = GraphSpace(network, copies, passable)
            self._assemble(self._space, given, values, lambda: values)
            return

        each = [NetworkOpenings(network, model, mover.flow, mover.seen(values)) for mover in given.movers]
        hostile, flow = each[-1].hostile, reduce(Links.joined, (openings.flow for openings in each))
        passable = ~hostile if passable is None else passable & ~hostile
        if network.edges and (
            self._changing_flows[0] or (model.has_time and given.mobilities & given.changing)
        ):
            origins, ends = network.edges.origins, network.edges.ends  # in time it may take any, either way
            flow = Links(np.append(origins, ends), np.append(ends, origins), np.ones(2 * len(ends)))
            flow = flow.among(passable[flow.sources] & passable[flow.targets])
        self._space = GraphSpace(network, 1, passable, flow)
        self._assemble(
            self._space, given, values, lambda: values, hostile_patches=hostile if hostile.any() else None
        )
        counts = by_entry(model.boundaries, each[-1].entries, np.ones(len(network)))
        self.boundaries = boundary_parts(model.boundaries, counts)

    def _motion(self, given: Coefficients, mover: Mover, values: Values) -> Motion:
        space, model, mobility = self._space, given.model, values.get("mobility")
        if not (model.velocities or model.boundaries):
            return Motion(space.dispersal(mobility))
        openings = NetworkOpenings(self.network, model, mover.flow, values)
        B = GraphLaplacian(space, *openings.flow, openings.fixed_exits)
        transport = Transport(B) if B.diagonal.any() or openings.hostile.any() else None
        return Motion(space.dispersal(mobility, openings.scaled_exits), transport, openings)

    def _movement_derivative(
        self, given: Coefficients, mover: Mover, values: Values, motion: Motion
    ) -> NetworkMovementDerivative:
        openings = motion.openings if isinstance(motion.openings, NetworkOpenings) else None
        links = Links(self.network.sources, self.network.targets, self.network.rates)
        return NetworkMovementDerivative(links, values, motion.transport, openings)

    @property
    def _movement_changes(self) -> bool:
        return bool(self._changing_flows[0]) or super()._movement_changes

    @property
    def calendar(self) -> Calendar:
        return super().calendar.joined(Calendar.sampled(*self._changing_flows, comm=self._space.comm))

    @cached_property
    def view(self) -> View:
        links, openings = self._space.links, self.equation.motions[-1].openings
        if self.equation.transport:  # the links to hostile patches and those of the flow are shown too
            assert isinstance(openings, NetworkOpenings)
            given = Links(self.network.sources, self.network.targets, self.network.rates)
            fatal = given.among(openings.hostile[given.sources] | openings.hostile[given.targets])
            sources, targets, rates = fatal.joined(openings.carried)
            links = links + sparse.csr_array((rates, (targets, sources)), links.shape)
        return network_view(self.network, links, self.view_reaction.capacity)

    @property
    def view_reaction(self) -> Reaction:
        return self.equation.reaction

    def at_view(self, state: Floats) -> Floats:
        return state.copy()

    def transport_fields(self, D: float, state: Floats, t: float = 0.0) -> dict[str, Floats]:
        """A patch's vector is half of the sum over its links of what they carry, times their displacement."""
        motion, rate, diffusing, v = self._last_species(D, state, t)
        openings, A, x = motion.openings, motion.dispersal, self.view.points
        assert isinstance(openings, NetworkOpenings) and isinstance(A, GraphLaplacian)

        def vectors(links: Links, carried: Floats) -> Floats:
            ends, moves = np.append(links.sources, links.targets), (x[links.targets] - x[links.sources]).T
            return np.column_stack(
                [np.bincount(ends, np.tile(carried * own, 2), len(x)) / 2 for own in moves]
            )

        flow, u = openings.carried, v * self.equation.reaction.preference
        flux = vectors(Links(A.sources, A.targets, A.rates), rate * A.rates * diffusing[A.sources])
        fields = {"boundary": kind_flags(openings.model.boundaries, openings.entries).astype(float)}
        fields["flux"] = flux + vectors(flow, flow.rates * u[flow.sources])
        return fields | ({"velocity": vectors(flow, flow.rates)} if len(flow.rates) else {})

    def losses(self, D: float, state: Floats, t: float = 0.0) -> Floats:
        motion, rate, diffusing, v = self._last_species(D, state, t)
        assert isinstance(motion.openings, NetworkOpenings)
        return motion.openings.losses(rate, diffusing, v)

    @property
    def places(self) -> Places:
        return Places(self._space.weights, np.empty((len(self.network), 0)), self.network.ids)

    def means(self, name: str) -> Floats:
        return np.array(self.equation.reaction.values[name])

    def mean_around(self, values: Floats, weights: Floats) -> Floats:
        """No patch touches another."""
        return values

    def _with_model(self, model: Model) -> "NetworkProblem":
        return NetworkProblem(self._as_given, model)

    def addresses(self) -> Floats:
        return np.arange(self.equation.space.unknowns, dtype=float)[:, None]

    def fisher_information(self, v: Floats) -> float:
        links = self.equation.dispersal
        assert isinstance(links, GraphLaplacian)
        a, b = v[links.sources], v[links.targets]
        return float(links.rates @ ((1 - b / a) * (a / b - 1))) / 2
