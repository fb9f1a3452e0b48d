"""The coefficients of a model: put in order, evaluated at places in the habitat, and checked."""

import keyword
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property
from graphlib import CycleError, TopologicalSorter

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, concerning, suggest
from ecodiffuse.habitat.coefficients import Attachment, Coefficient, Field, Regions, coefficient
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.habitat.network import Network
from ecodiffuse.habitat.sites import Sites
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.equation import Model

_RESERVED = {"x", "y", "z", "u", "t", "D", "pi", "preference", "mobility"}
"""Names that a layer cannot have."""


class Coefficients:
    """Those of the equation, and the layers that they name. `extra` adds others, by their keys in a case.

    `named` has those that are evaluated throughout the habitat. Those of the boundary are reached by `only`.

    Formulas may name K under any law. Where there is no such coefficient or layer, K is the law's capacity.
    """

    def __init__(self, model: Model, extra: Mapping[str, CoefficientLike] | None = None) -> None:
        self.model = model
        self.used: dict[str, Coefficient] = {}
        """Both kinds."""
        self.keys: dict[str, str] = {}
        """The key of a case file under which each was given, for messages."""
        tables = {"growth": model.law.coefficients(), "dispersal": model.dispersal, "initial": model.initial}
        for table, given in tables.items():
            for name, value in given.items():
                self._add(name, f"{table}.{'F' if name.startswith('#') else name}", value)
        for name, value in model.flow.items():
            self._add(name, "dispersal.velocity", value)
        for key, value in (extra or {}).items():
            self._add(key, key, value)
        inside = list(self.used)
        for key, value in (item for entry in model.boundaries for item in entry.coefficients.items()):
            self._add(key, key, value)
        wanted = list(self.used)
        for name, value in model.layers.items():
            self._check_name_of_layer(name)
            self._add(name, f"layers.{name}", value)
        self.named, self.used = self._needed_by(inside), self._needed_by(wanted)
        self.positive = {*model.law.positive, "preference"} & self.named.keys()
        self.non_negative = {*model.law.non_negative, *model.initial, "mobility"} | _losses(self.used)
        self.divisors = {*self.positive, "mobility"}
        """Those whose small values matter as much as their large ones."""

    def _add(self, name: str, key: str, value: CoefficientLike) -> None:
        self.keys[name] = key
        with concerning(key):
            self.used[name] = coefficient(value)

    def _check_name_of_layer(self, name: str) -> None:
        reserved = name in _RESERVED or name in self.model.law.species
        if not str(name).isidentifier() or keyword.iskeyword(name) or reserved:
            raise InputError(
                f"layers.{name}: that name is reserved, or cannot stand in a formula. Choose another."
            )
        if name in self.used or name in self.model.parameters:
            other = self.keys.get(name, f"parameters.{name}")
            raise InputError(f"layers.{name}: {other} has that name already. Give the layer another.")

    def _uses(self, name: str) -> list[str]:
        """The names in a coefficient's formulas."""
        if name in self.used:
            return [used for part in self.used[name].parts(name).values() for used in part.names()]
        return [*self.model.law.coefficients(), *self.model.law.needs] if name == "K" else []

    def _needed_by(self, names: Iterable[str]) -> dict[str, Coefficient]:
        needed, waiting = set[str](), list(names)
        while waiting:
            if (name := waiting.pop()) not in needed:
                needed.add(name)
                waiting += self._uses(name)
        return {name: own for name, own in self.used.items() if name in needed}

    def only(self, *names: str) -> "Coefficients":
        """These coefficients and those that they need. Only a rate of loss still has its sign checked."""
        few = copy(self)
        vars(few).pop("parts", None)
        few.named = few.used = self._needed_by(names)
        few.positive, few.non_negative = set(), _losses(names)
        return few

    @cached_property
    def parts(self) -> dict[str, Coefficient]:
        """The coefficients, and those inside them, such as the choices of Regions."""
        return {key: part for name, own in self.used.items() for key, part in own.parts(name).items()}

    @property
    def field_names(self) -> list[str]:
        """The data of the habitat that the coefficients ask for by name."""
        parts = self.parts.values()
        names = [part.name for part in parts if isinstance(part, Field)]
        return names + [part.field for part in parts if isinstance(part, Regions) and part.field]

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
        names = {name: self._uses(name) for name in self.named}
        if "K" not in [*names, *given] and any("K" in used for used in names.values()):
            names["K"] = self._uses("K")
        for name, used in names.items():
            for unknown in (v for v in used if v not in names and v not in given):
                known = dict.fromkeys([*given, *names, *self.model.layers])
                choices = [n for n in known if n.isidentifier() and n != name]
                hint = suggest(unknown, choices)
                hint += " A boundary's name goes in `on`." * name.endswith(".where")
                raise InputError(f"{self.keys[name]}: '{unknown}' is not known here. {hint}")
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
        values = self.values(sites)
        values.setdefault("preference", np.broadcast_to(1.0, sites.count))
        sites.branch(self.model.law.rate(np.zeros(sites.count), values) > 0)
        return values

    def values(self, sites: Sites) -> dict[str, Floats]:
        """The named coefficients at the sites."""
        order, known = self.order(sites.variables), sites.variables
        for name, value in self.model.parameters.items():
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
        return {name: known[name] for name in self.named}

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
            if sinks and sites.rasters:
                sinks += f' To leave such pixels out of a raster habitat, set keep = "{name} > 0".'
            raise InputError(
                f"it must {need}, but is {least:.6g} {sites.describe(int(values.argmin()))}.{sinks}"
            )


def _losses(names: Iterable[str]) -> set[str]:
    return {name for name in names if name.endswith((".leak", ".permeability"))}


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
