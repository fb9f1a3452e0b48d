"""The coefficients of a model: put in order, evaluated at places in the habitat, and checked."""

from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, concerning, suggest
from ecodiffuse.habitat.coefficients import Attachment, Coefficient, Sites, coefficient
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.habitat.network import Network
from ecodiffuse.model.equation import Model


class Coefficients:
    """Formulas may name K under any law. Where the law has no such coefficient, K is its capacity."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.named: dict[str, Coefficient] = {}
        self.keys: dict[str, str] = {}
        """The key of a case file under which each was given, for messages."""
        tables = {"growth": model.law.coefficients(), "dispersal": model.dispersal, "initial": model.initial}
        for table, given in tables.items():
            for name, value in given.items():
                self.keys[name] = f"{table}.{'F' if name.startswith('#') else name}"
                with concerning(self.keys[name]):
                    self.named[name] = coefficient(value)
        self.parts = {k: part for name, c in self.named.items() for k, part in c.parts(name).items()}
        """The coefficients, and those inside them, such as the choices of Regions."""
        self.positive = {*model.law.positive, *model.dispersal}
        self.non_negative = {*model.law.non_negative, *model.initial}

    def key(self, part: str) -> str:
        return self.keys[part.partition("/")[0]]

    def attach(self, habitat: Mesh | Network) -> dict[str, Attachment]:
        """The arrays over the habitat that the coefficients will ask for."""
        attached = {}
        for name, part in self.parts.items():
            with concerning(self.key(name)):
                if attachment := part.attach(habitat):
                    attached[name] = attachment
        return attached

    def order(self, variables: Iterable[str]) -> dict[str, list[str]]:
        """What each coefficient names, with every one after those that it needs."""
        given = [*variables, *self.model.parameters]
        for name in self.model.parameters.keys() & set(variables):
            raise InputError(f"parameters.{name}: the habitat already has a '{name}'. Choose another name.")
        names = {n: [v for p in c.parts(n).values() for v in p.names()] for n, c in self.named.items()}
        if "K" not in [*names, *given] and any("K" in used for used in names.values()):
            names["K"] = [*self.model.law.coefficients(), *self.model.law.needs]
        for name, used in names.items():
            for unknown in (v for v in used if v not in names and v not in given):
                choices = [n for n in [*given, *names] if not n.startswith("#") and n != name]
                raise InputError(
                    f"{self.keys[name]}: '{unknown}' is not known here. {suggest(unknown, choices)}"
                )
        # r = "r" means the column or parameter of that name.
        needs = {
            n: [v for v in used if v in names and (v != n or v not in given)] for n, used in names.items()
        }
        try:
            return {name: names[name] for name in TopologicalSorter(needs).static_order()}
        except CycleError as error:
            circle = error.args[1][::-1]
            key = next(self.keys[name] for name in circle if name in self.keys)
            raise InputError(
                f"{key}: the formulas go in a circle ({' needs '.join(circle)}). Give one of them directly."
            ) from None

    def evaluate(self, sites: Sites) -> dict[str, Floats]:
        """Every coefficient at the sites. Their signature then also tells sources from sinks."""
        order, known = self.order(sites.variables), sites.variables
        for (
            name,
            value,
        ) in self.model.parameters.items():
            given = np.asarray(value, dtype=float)
            known[name] = np.repeat(given, sites.count // len(given)) if given.ndim else given
        for name, used in order.items():
            if name not in self.named:
                known[name] = self.model.law.capacity(known)
                continue
            with concerning(self.keys[name]):
                values = np.broadcast_to(self.named[name](name, sites), sites.count)
                self._check(name, values, used, sites)
            known[name] = values
        result = {name: known[name] for name in self.named}
        result.setdefault("preference", np.broadcast_to(1.0, sites.count))
        sites.branch(self.model.law.rate(np.zeros(sites.count), result) > 0)
        return result

    def _check(self, name: str, values: Floats, used: list[str], sites: Sites) -> None:
        least, most = values.min(initial=1), values.max(initial=1)
        if not np.isfinite([least, most]).all():
            at = int(np.argmin(np.isfinite(values)))
            for column in used:
                if np.isnan(np.broadcast_to(sites.variables[column], sites.count)[at]):
                    raise InputError(
                        f"column '{column}' is empty or not a number {sites.describe(at)}. Fill it in."
                    )
            what = "is not a number" if np.isnan(values[at]) else "is infinite"
            raise InputError(
                f"the value {what} {sites.describe(at)}. "
                "Look for a division by zero, an overflow, a root of a negative number or missing data."
            )
        if (name in self.positive and least <= 0) or (name in self.non_negative and least < 0):
            need = "be positive" if name in self.positive else "not be negative"
            sinks = " For sinks, use the verhulst law with r < 0." if name in ("r", "K") else ""
            raise InputError(
                f"it must {need}, but is {least:.6g} {sites.describe(int(values.argmin()))}.{sinks}"
            )
