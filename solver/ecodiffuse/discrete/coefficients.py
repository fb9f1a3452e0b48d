"""The values of a model's coefficients at places in the habitat, checked and with any derivatives."""

from collections.abc import Mapping, Sequence

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.declarations import BOUNDS, Declarations
from ecodiffuse.discrete.ranges import require_derivative, require_range
from ecodiffuse.errors import concerning
from ecodiffuse.habitat.sites import Sites
from ecodiffuse.model.derivatives import central_difference, derivative_of
from ecodiffuse.model.growth import Values
from ecodiffuse.model.reaction import Reaction


class Coefficients(Declarations):
    def reaction(self, values: Values) -> Reaction:
        """The growth term, at places where the coefficients have these values."""
        return Reaction(self.model.law, values, tuple(mover.preference for mover in self.movers))

    def evaluate(self, sites: Sites) -> dict[str, Floats]:
        """Every coefficient at the sites. Their signature then also tells sources from sinks."""
        values = self.values(sites)
        values.setdefault("preference", np.broadcast_to(1.0, sites.count))
        if self.changing.isdisjoint(self.model.law.coefficients()):
            sites.branch(self.model.law.rate(np.zeros(sites.count), values) > 0)
        return values

    def values(self, sites: Sites) -> dict[str, Floats]:
        """The named coefficients at the sites, with the derivatives of the `followers`."""
        order, known, found = self.order(sites.variables), sites.variables, {}
        changes: dict[str, Floats] = {}
        for name, value in self.model.parameters.items():
            given = np.asarray(value, dtype=float)
            known[name] = np.repeat(given, sites.count // len(given)) if given.ndim else given
        for name, used in order.items():
            if name not in self.named:
                self._add_capacity(sites, changes)
                continue
            found[name] = values = self._evaluate(name, used, sites, changes)
            if not (name == "u" and name in self.model.columns):  # in formulas that stays the column
                known[name] = values
        derivatives = {derivative_of(name): changes[name] for name in self.named if name in changes}
        return {name: found[name] for name in self.named} | derivatives

    def _evaluate(self, name: str, used: list[str], sites: Sites, changes: dict[str, Floats]) -> Floats:
        """One coefficient. By the chain rule, it adds its own derivative to the `changes` of those before."""
        own, varied = self.used[name], self.model.varied
        with concerning(self.keys[name]):
            values = np.broadcast_to(own(name, sites), sites.count)
            require_range(name, values, used, sites, self.sign(name))
            if varied and name in self.followers:
                change = 1.0 if name == varied else own._derivative(name, sites, changes)
                if name in self.mobilities and not values.all():  # a fence stays a fence
                    change = np.where(values > 0, change, 0.0)
                # A search stays within its bounds, so only a place that is fixed can lack a derivative.
                if varied == self.driver and not np.isfinite(change).all():
                    change = np.where(np.isfinite(change), change, 0.0)
                changes[name] = np.broadcast_to(change, sites.count)
                require_derivative(changes[name], varied, sites)
        return values

    def _add_capacity(self, sites: Sites, changes: dict[str, Floats]) -> None:
        """K, where formulas name it and it is no coefficient."""
        law, known = self.model.law, sites.variables
        known["K"] = law.capacity(known)
        if of_law := {name: changes[name] for name in law.coefficients() if name in changes}:
            changes["K"] = central_difference(
                law.capacity, known, of_law, {*law.positive, law.crowding or ""}
            )

    def require_bound(self, values: Floats) -> None:
        """A bound of the design that is varied must have the sign of its coefficient."""
        sites = Sites(len(values), {}, lambda _: values, lambda _: "at a bound")
        with concerning(f"{BOUNDS}: {self.keys[self.driver]}"):
            require_range(self.driver, values, [], sites, self.sign(self.driver))

    def values_at(self, driver: Floats | float, values: Values) -> Values:
        """At the same places as these values, but at another time or with other values of the design."""
        if self.driver == "t" and not self.changing:
            return values
        count, known = len(values["preference"]), {**values, self.driver: np.asarray(driver)}
        moment = f"at t = {driver:.6g}" if self.driver == "t" else f"for some {self.driver} within {BOUNDS}"
        sites = Sites(count, known, values.__getitem__, lambda _: moment)
        changes = {self.driver: np.broadcast_to(1.0, count)} if self.followers else {}
        for name, formula in self.driven.items():
            if formula is None:
                self._add_capacity(sites, changes)
            elif name in values:
                known[name] = self._evaluate(name, [], sites, changes)
        known |= {derivative_of(name): change for name, change in changes.items()}
        return {name: known[name] for name in values}


def join(parts: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
    """Coefficients end to end. One that is a single number everywhere takes no memory."""
    joined = {}
    for name in parts[0]:
        arrays = [part[name] for part in parts if len(part[name])] or [np.empty(0)]
        constant = all(len(a) and a.strides == (0,) and a[0] == arrays[0][0] for a in arrays)
        joined[name] = (
            np.broadcast_to(arrays[0][0], sum(map(len, arrays))) if constant else np.concatenate(arrays)
        )
    return joined
