"""Which coefficients a model has, which species each moves, and how they depend on one another."""

import keyword
from collections.abc import Collection, Iterable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from graphlib import CycleError, TopologicalSorter
from typing import Self

from ecodiffuse.discrete.movers import Mover
from ecodiffuse.discrete.naming import of_equation
from ecodiffuse.discrete.ranges import Sign
from ecodiffuse.discrete.splitting import Changing, split
from ecodiffuse.errors import InputError, concerning, suggest
from ecodiffuse.habitat.coefficients import (
    Attachment,
    Coefficient,
    Field,
    FormulaCoefficient,
    Regions,
    coefficient,
)
from ecodiffuse.habitat.mesh import Mesh
from ecodiffuse.habitat.network import Network
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.derivatives import jumps_with
from ecodiffuse.model.emigration import Emigration
from ecodiffuse.model.equation import Model
from ecodiffuse.model.formula import Formula

_RESERVED = {"x", "y", "z", "u", "t", "D", "pi", "preference", "mobility"}
"""Names that a layer cannot have."""
BOUNDS = "optimize.between"


class Declarations:
    """Those of the equation, and the layers that they name. `extra` adds others, by their keys in a case.

    `named` has those that are evaluated throughout the habitat. Those of the boundary are reached by `only`,
    except `on_network`, where they belong to patches and the velocity belongs to edges.

    Formulas may name K under any law. Where there is no such coefficient or layer, K is the law's capacity.
    """

    def __init__(
        self, model: Model, extra: Mapping[str, CoefficientLike] | None = None, *, on_network: bool = False
    ) -> None:
        self.model = model
        self.used: dict[str, Coefficient] = {}
        """Both kinds."""
        self.keys: dict[str, str] = {}
        """The key of a case file under which each was given, for messages."""
        self.owners: dict[str, str] = {}
        """For each that was split from another, the name of that one."""
        for name, key, value in of_equation(model, flows=not on_network):
            self._add(name, key, value)
        for key, value in (extra or {}).items():
            self._add(key, key, value)
        for name, value in model.layers.items():
            self._check_name_of_layer(name)
            self._add(name, f"layers.{name}", value)
        for name, value in model.bounds.items():
            self._add(name, BOUNDS, value)
        for name, value in model.designs.items():
            self._add(name, self.keys.get(name, name), value)
        self.positive = {*model.law.positive, *(name for name in self.used if _is(name, "preference"))}
        self.mobilities = {name for name in self.used if _is(name, "mobility")}
        self.movers = self._movers()
        """One for each species."""
        self.driver = model.varied if model.varied and model.varied in model.designs else "t"
        """What can change without a new quadrature: the time, or a design."""
        self.changing = self._split_by_driver()
        """Those that depend on the driver. Each is now a formula in it, in such others, and in fixed ones."""
        self.followers = {model.varied, *self.dependents(model.varied)} if model.varied else set[str]()
        """The coefficient that is varied, and those that depend on it."""

        wanted = [name for name in self.used if not self.keys[name].startswith("layers.")]
        inside = [
            name for name in wanted if on_network or not self.keys[name].startswith(("boundary.", BOUNDS))
        ]
        self.named, self.used = self._needed_by(inside), self._needed_by(wanted)
        self.positive &= self.named.keys()
        self.non_negative = {*model.law.non_negative, *model.initial, *self.mobilities} | _losses(self.used)
        self.divisors = self.positive | self.mobilities
        """Those whose small values matter as much as their large ones."""
        self._require_no_densities()

    def _movers(self) -> tuple[Mover, ...]:
        model, law, movers = self.model, self.model.law, []
        emigrations: dict[str, Formula | None] = {}
        for species in law.species:
            table = f"species.{species}"
            preference, mobility = (
                next((name for name in (f"{table}.{role}", role) if name in self.keys), None)
                for role in ("preference", "mobility")
            )
            flow = next((name for name in (table, "dispersal") if name in model.velocities), None)
            mover = Mover(model.speed(species), preference, mobility, None if model.stays(table) else flow)
            if not model.own_dispersal and species != law.species[-1]:  # a resource has no preference
                mover = replace(mover, preference=None)
            elif preference:
                if preference not in emigrations:
                    emigrations[preference] = self._as_emigration(preference, species)
                if formula := emigrations[preference]:
                    emigration = Emigration(formula, species, self.keys[preference])
                    mover = replace(mover, preference=None, emigration=emigration)
                    self._require_own_density(emigration)
            movers.append(mover)
        return tuple(movers)

    def _as_emigration(self, name: str, species: str) -> Formula | None:
        """If this preference depends on the density or on t, its parts take its place."""
        model = self.model
        is_density = model.own_dispersal or (len(model.law.species) == 1 and species not in model.columns)
        densities = [own for own in model.law.species if is_density and own in self._uses(name)]
        if not (densities or (model.has_time and name in self.dependents("t"))):
            return None
        formula = self._split(name, densities)
        self.positive |= set() if densities else set(formula.names)
        del self.used[name]
        return formula

    def _require_own_density(self, emigration: Emigration) -> None:
        for other in set(emigration.preference.names) & set(self.model.law.species) - {emigration.species}:
            raise InputError(
                f"{emigration.key}: the preference of {emigration.species} may depend on its own density, "
                f"but not on that of {other}."
            )
        for entry in (entry for entry in self.model.boundaries if entry.permeability is not None):
            raise InputError(
                f"{entry.key('permeability')}: it cannot be combined with a preference that depends on the "
                f"density or on t, as {emigration.key} does. Give a leak instead."
            )

    def _require_no_densities(self) -> None:
        """Among the coefficients, the name of a species stands for its start, which nobody would mean."""
        for name in (name for name in self.used if name not in self.model.initial):
            for species in set(self._uses(name)) & self.model.own_dispersal.keys():
                raise InputError(
                    f"{self.keys[name]}: it cannot depend on the density of {species}. "
                    "Only F, supply and a species' own preference can."
                )

    def _split(self, name: str, variables: Collection[str]) -> Formula:
        formula, parts = split(name, self.used[name], variables)
        for own, part in parts.items():
            self._add(own, self.keys[name], part)
            self.owners[own] = self.owners.get(name, name)
        return formula

    def dependents(self, variable: str) -> set[str]:
        """The coefficients that depend on this variable, with K if that does."""
        found, names = {variable}, [*self.used, *["K"] * self._names_capacity]
        while more := {name for name in names if name not in found and found & set(self._uses(name))}:
            found |= more
        return found - {variable}

    def _split_by_driver(self) -> set[str]:
        if self.driver == "t" and not self.model.has_time:
            return set()
        changing = self.dependents(self.driver) - self.model.initial.keys()
        for name in sorted(changing & self.used.keys()):
            if self.keys[name].endswith((".where", ".keep")):
                raise InputError(
                    f"{self.keys[name]}: it selects once and for all, so it cannot depend on {self.driver}."
                )
            variables = {self.driver, *changing} - {self.owners.get(name, name)}
            self.used[name] = Changing(self._split(name, variables))
        return changing

    def moves_with(self, names: Collection[str]) -> bool:
        """Whether any of these coefficients governs movement."""
        of_movers = {name for mover in self.movers for name in mover.coefficients}
        return any(name in of_movers or name.startswith("boundary.") for name in names)

    @property
    def jumping_followers(self) -> list[str]:
        """The keys of the formulas whose jumps move with the coefficient that is varied."""
        formulas = ((key, part) for key, part in self.parts.items() if isinstance(part, FormulaCoefficient))
        jumping = (key for key, part in formulas if jumps_with(part.formula, self.followers))
        return sorted({self.key(key) for key in jumping})

    @property
    def _names_capacity(self) -> bool:
        """Whether K, unless it is a coefficient, stands for the law's capacity."""
        return not self.model.own_dispersal and "K" not in self.model.columns

    @property
    def has_fences(self) -> bool:
        """Whether a mobility of 0 stops every species at all times."""
        opens = self.driver == "t" and "mobility" in self.changing
        return all(mover.mobility == "mobility" for mover in self.movers) and not opens

    def at(self, t: float) -> Self:
        """The same, to be evaluated at the time t."""
        later = copy(self)
        later.model = self.model.at(t)
        return later

    def with_design(self, design: Coefficient) -> Self:
        """The same, with other values of the design that is varied."""
        other, name = copy(self), self.driver
        vars(other).pop("parts", None)
        other.used, other.named = self.used | {name: design}, self.named | {name: design}
        other.model = replace(self.model, designs={**self.model.designs, name: design})
        return other

    @cached_property
    def driven(self) -> dict[str, Formula | None]:
        """The formulas of those that change, each after those that it names. K may have none."""
        needs = {
            name: self.changing & set(self._uses(name)) for name in sorted(self.changing & self.used.keys())
        }
        if "K" not in self.used and any("K" in used for used in needs.values()):
            needs["K"] = self.changing & set(self._uses("K"))
        parts = {name: self.used.get(name) for name in TopologicalSorter(needs).static_order()}
        return {
            name: own.formula if isinstance(own, FormulaCoefficient) else None for name, own in parts.items()
        }

    def sign(self, name: str) -> Sign | None:
        return "positive" if name in self.positive else "non-negative" if name in self.non_negative else None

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
        is_capacity = name == "K" and not self.model.own_dispersal
        return [*self.model.law.coefficients(), *self.model.law.needs] if is_capacity else []

    def _needed_by(self, names: Iterable[str]) -> dict[str, Coefficient]:
        needed, waiting = set[str](), list(names)
        while waiting:
            if (name := waiting.pop()) not in needed:
                needed.add(name)
                waiting += self._uses(name)
        return {name: own for name, own in self.used.items() if name in needed}

    def only(self, *names: str) -> Self:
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

    def entry_of(self, name: str) -> int:
        """The number of the boundary's entry to which a coefficient belongs, or 0."""
        table, number, *_ = self.keys[name].split(".")
        return int(number) if table == "boundary" else 0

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
        is_capacity = self._names_capacity and "K" not in [*names, *given]
        if is_capacity and any("K" in used for used in names.values()):
            names["K"] = self._uses("K")
        for name, used in names.items():
            for unknown in (v for v in used if v not in names and v not in given):
                known = dict.fromkeys([*given, *names, *self.model.layers])
                choices = [n for n in known if n.isidentifier() and n != name]
                hint = suggest(unknown, choices)
                hint += " A boundary's name goes in `on`." * name.endswith(".where")
                hint = "Only `ecodiffuse evolve` has a time." if unknown == "t" else hint
                raise InputError(f"{self.keys[name]}: '{unknown}' is not known here. {hint}")
        # r = "r" means the column or parameter of that name.
        needs = {
            n: [v for v in used if v in names and (v != self.owners.get(n, n) or v not in given)]
            for n, used in names.items()
        }
        try:
            return {name: names[name] for name in TopologicalSorter(needs).static_order()}
        except CycleError as error:
            circle = error.args[1][::-1]
            key = next(self.keys[name] for name in circle if name in self.keys)
            raise InputError(
                f"{key}: the formulas go in a circle ({' needs '.join(circle)}). Give one of them directly."
            ) from None


def _is(name: str, role: str) -> bool:
    return name.rpartition(".")[2] == role


def _losses(names: Iterable[str]) -> set[str]:
    return {name for name in names if name.endswith((".leak", ".permeability"))}
