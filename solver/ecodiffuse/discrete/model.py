"""A growth law with every coefficient of a problem: named, put in order, evaluated and checked."""

from collections.abc import Iterable, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, concerning, suggest
from ecodiffuse.habitat.coefficients import Attachment, Coefficient, Sites, coefficient
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.habitat.network import Network
from ecodiffuse.model.growth import Law


class Model:
    """Formulas may name K under any law. Where the law has no such coefficient, K is its capacity."""

    def __init__(
        self,
        law: Law,
        *,
        preference: Any = None,
        mobility: Any = None,
        initial: Mapping[str, Any] | None = None,
        resource_ratio: float | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self.law, self.parameters = law, dict(parameters or {})
        self.speeds = _speeds(law, resource_ratio)
        """The multiple of D at which each species moves."""
        initial = initial or {}
        for name in initial.keys() - law.species:
            raise InputError(
                f"initial.{name}: the {law.name} law has no such species. {suggest(name, law.species)}"
            )
        for name in sorted(set(law.needs) - initial.keys()):
            raise InputError(
                f"initial.{name}: the {law.name} law needs the initial {' and '.join(law.needs)}."
            )
        dispersal = {
            k: v for k, v in {"preference": preference, "mobility": mobility}.items() if v is not None
        }
        self.keys: dict[str, str] = {}
        self.coefficients: dict[str, Coefficient] = {}
        for table, given in {
            "growth": law.coefficients(),
            "dispersal": dispersal,
            "initial": initial,
        }.items():
            for name, value in given.items():
                self.keys[name] = f"{table}.{'F' if name.startswith('#') else name}"
                with concerning(self.keys[name]):
                    self.coefficients[name] = coefficient(value)
        self.parts = {k: part for name, c in self.coefficients.items() for k, part in c.parts(name).items()}
        self.positive = {*law.positive, *dispersal}
        self.non_negative = {*law.non_negative, *initial}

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
        given = [*variables, *self.parameters]
        for name in self.parameters.keys() & set(variables):
            raise InputError(f"parameters.{name}: the habitat already has a '{name}'. Choose another name.")
        names = {n: [v for p in c.parts(n).values() for v in p.names()] for n, c in self.coefficients.items()}
        if "K" not in [*names, *given] and any("K" in used for used in names.values()):
            names["K"] = [*self.law.coefficients(), *self.law.needs]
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
        for name, value in self.parameters.items():  # an array has one entry for each member of a family
            known[name] = np.repeat(value, sites.count // len(value)) if np.ndim(value) else float(value)
        for name, used in order.items():
            if name not in self.coefficients:
                known[name] = self.law.capacity(known)
                continue
            with concerning(self.keys[name]):
                values = np.broadcast_to(self.coefficients[name](name, sites), sites.count)
                self._check(name, values, used, sites)
            known[name] = values
        result = {name: known[name] for name in self.coefficients}
        result.setdefault("preference", np.broadcast_to(1.0, sites.count))
        sites.branch(self.law.rate(np.zeros(sites.count), result) > 0)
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


def _speeds(law: Law, resource_ratio: float | None) -> Floats:
    if len(law.species) == 1:
        if resource_ratio is not None:
            raise InputError(f"dispersal.resource_ratio: the {law.name} law has no resource. Remove the key.")
        return np.ones(1)
    if not 0 <= (resource_ratio or 0) < np.inf:
        raise InputError("dispersal.resource_ratio: it must be zero or a positive number.")
    return np.array([resource_ratio or 0.0, 1.0])
