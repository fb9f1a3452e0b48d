"""The flow along the edges of a network, and the patches through which individuals leave it."""

from collections.abc import Sequence

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.discrete.graph.space import Links
from ecodiffuse.discrete.problem import by_entry, of_kind
from ecodiffuse.errors import InputError, concerning, suggest
from ecodiffuse.habitat.coefficients import ArrayCoefficient, Field, FormulaCoefficient, coefficient
from ecodiffuse.habitat.links import find_column
from ecodiffuse.habitat.network import Edges, Network
from ecodiffuse.model.boundary import Boundary
from ecodiffuse.model.derivatives import derivative_of
from ecodiffuse.model.equation import Model
from ecodiffuse.model.formula import Formula
from ecodiffuse.model.growth import Values


class NetworkOpenings:
    """What the velocity and the boundary make of a network. `values` are the coefficients in its patches.

    `flow` is the table that has the velocity.

    Attributes:
        entries: For each patch, the number of the entry that selects it, or 0.
        hostile: The patches that kill all who enter.
        passable: The patches that links may join, which are neither hostile nor fenced off.
        flow: The links along which the flow carries v, between passable patches.
    """

    def __init__(self, network: Network, model: Model, flow: str | None, values: Values) -> None:
        self.model, self.values, self.size = model, values, len(network)
        self.entries = _selected(network, model.boundaries, values)
        self.hostile = of_kind(model.boundaries, self.entries, "hostile")
        if self.hostile.all():
            raise InputError("boundary: every patch is hostile. Select some of them with `on` or `where`.")
        self._mobile = values["mobility"] > 0 if "mobility" in values else np.ones(self.size, dtype=bool)
        self.passable = self._mobile & ~self.hostile

        with concerning(f"{flow}.velocity"):
            self.carried = self._unfenced(_flow(network, model, flow))
            """The flow of u, which also leads to hostile patches and from them."""
        sources, targets, rates = self.carried
        of_v = Links(sources, targets, rates * values["preference"][sources])
        self.flow = of_v.among(self.passable[sources] & self.passable[targets])
        links = self._unfenced(Links(network.sources, network.targets, network.rates))
        self._scaled = self._exits(links.with_mobility(values.get("mobility")), self.leaks("permeability"))
        self._fixed = self._exits(of_v, self.leaks("leak") + self._outflow())

    @property
    def scaled_exits(self) -> Floats | None:
        """The rate at which each patch loses v, for D = 1, by what D scales. None if no patch does."""
        return self._by_patch(self._scaled) if self._scaled.rates.any() else None

    @property
    def fixed_exits(self) -> Floats:
        """The same by what D does not scale."""
        return self._by_patch(self._fixed)

    def losses(self, D: float, diffusing: Floats, v: Floats) -> Floats:
        """Through each entry."""
        scaled, fixed = (
            by_entry(self.model.boundaries, self.entries[gates], rates * own[sources])
            for (sources, gates, rates), own in ((self._scaled, diffusing), (self._fixed, v))
        )
        return D * scaled + fixed

    def _by_patch(self, exits: Links) -> Floats:
        return np.bincount(exits.sources, exits.rates, self.size).astype(float)

    def _unfenced(self, links: Links) -> Links:
        return links.among(self._mobile[links.sources] & self._mobile[links.targets])

    def _exits(self, links: Links, leaks: Floats) -> Links:
        """Each from the patch that loses to the patch that an entry selects, which may be the same."""
        fatal = links.among(self.passable[links.sources] & self.hostile[links.targets])
        patches = np.flatnonzero(leaks * self._mobile)
        own = Links(patches, patches, (leaks * self.values["preference"])[patches])
        return fatal.joined(own)

    def leaks(self, name: str, *, derivative: bool = False) -> Floats:
        """The leak or the permeability of each patch, or its derivative by the coefficient that is varied."""
        rates = np.zeros(self.size)
        for entry in self.model.boundaries:
            key = derivative_of(entry.key(name)) if derivative else entry.key(name)
            np.copyto(rates, self.values.get(key, 0.0), where=(self.entries == entry.number) & self._mobile)
        return rates

    def _outflow(self) -> Floats:
        """The flow that arrives at a patch and that no edge leads on goes out of the network."""
        sources, targets, rates = self.carried
        surplus = np.bincount(targets, rates, self.size) - np.bincount(sources, rates, self.size)
        return np.maximum(surplus, 0) * of_kind(self.model.boundaries, self.entries, "outflow")


def _selected(network: Network, entries: Sequence[Boundary], values: Values) -> Ints:
    numbers = np.zeros(len(network), dtype=int)
    for entry in entries:
        chosen: Mask = np.full(len(network), not entry.on)
        if entry.on:
            chosen[entry.chosen([([name], k) for k, name in enumerate(network.ids)], "patch")] = True
        if entry.where is not None:
            chosen &= values[entry.key("where")] != 0
        if not chosen.any():
            raise entry.matches_nothing("patches")
        numbers[chosen] = entry.number
    return numbers


def _flow(network: Network, model: Model, table: str | None) -> Links:
    """Where the velocity is negative, it runs against its edge."""
    if table is None:
        return Links(np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros(0))
    if (edges := network.edges) is None:
        raise InputError(
            "the links of this network do not say which way a flow runs. "
            "List them in a table of edges, or use a chain or a ring."
        )
    rates = np.broadcast_to(_on_edges(edges, model, table), len(edges.origins))
    for k in np.flatnonzero(~np.isfinite(rates))[:1]:
        origin, end = network.ids[edges.origins[k]], network.ids[edges.ends[k]]
        raise InputError(f"it is empty or not a number on the edge from {origin} to {end}. Fill it in.")
    sources, targets = np.where(rates > 0, [edges.origins, edges.ends], [edges.ends, edges.origins])
    return Links(sources, targets, abs(rates)).among(rates != 0)


def _column(edges: Edges, name: str) -> Floats:
    if name == "t" and name not in edges.columns:
        raise InputError("'t' is not known here. Only `ecodiffuse evolve` has a time.")
    if (found := find_column(name, edges.columns)) is None:
        hint = suggest(name, edges.columns) if edges.columns else "A flow belongs to edges, not to patches."
        raise InputError(f"the edges have no column '{name}'. {hint}")
    return edges.columns[found]


def _variables(edges: Edges, model: Model, formula: Formula) -> dict[str, Floats]:
    known = model.parameters
    return {
        name: np.asarray(known[name]) if name in known else _column(edges, name) for name in formula.names
    }


def changing_flows(network: Network, model: Model) -> tuple[dict[str, Formula], dict[str, Floats]]:
    """The velocities that depend on t, as formulas in it. And their other parts, on the edges."""
    formulas, values, edges = {}, {}, network.edges
    for table, velocity in model.velocities.items() if model.has_time and edges else ():
        with concerning(key := f"{table}.velocity"):
            if isinstance(given := coefficient(velocity), FormulaCoefficient) and "t" in given.names():
                assert edges
                formulas[key], parts = given.formula.isolate(["t"], key)
                for name, part in parts.items():
                    values[name] = np.broadcast_to(part(_variables(edges, model, part)), len(edges.origins))
    return formulas, values


def _on_edges(edges: Edges, model: Model, table: str) -> Floats | float:
    given = coefficient(model.velocities[table])
    if isinstance(given, Field):
        return _column(edges, given.name)
    if isinstance(given, FormulaCoefficient):
        return given.formula(_variables(edges, model, given.formula))
    if isinstance(given, ArrayCoefficient) and len(given.values) == len(edges.origins):
        return given.values
    raise InputError(
        "on a network it is a rate along the edges. Give a number, a column of the edges, "
        f"a formula in such columns, or a list of {len(edges.origins)} numbers."
    )
