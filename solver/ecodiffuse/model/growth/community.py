"""Any number of species, whose growth the user writes as formulas."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, concerning
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.formula import Formula
from ecodiffuse.model.growth.isolation import Isolated, in_isolation
from ecodiffuse.model.growth.kinetics import Kinetics
from ecodiffuse.model.growth.laws import Law, Values


@dataclass(frozen=True, eq=False)
class Interacting(Law):
    """A law for several species, whose rates and exact Jacobian come from formulas."""

    @property
    @abstractmethod
    def _kinetics(self) -> Kinetics: ...

    def rates(self, state: Floats, c: Values) -> Floats:
        return self._kinetics.evaluate(self._kinetics.per_head, state, c)[0]

    def slopes(self, state: Floats, c: Values) -> Floats:
        return self._kinetics.evaluate(self._kinetics.per_head, state, c)[1]


@dataclass(frozen=True, eq=False)
class Community(Interacting):
    """The law of the `[species.NAME]` tables. Both mappings are by name, in the user's order.

    The user's first species is the one whose total counts, so it comes last in `species`.
    """

    per_head: Mapping[str, CoefficientLike]
    supply: Mapping[str, CoefficientLike]

    name = "species"

    def __post_init__(self) -> None:
        first, *others = self.per_head
        vars(self).update(species=(*others, first), needs=tuple(self.per_head))

    @cached_property
    def _split(self) -> tuple[Kinetics, dict[str, CoefficientLike]]:
        """The formulas in the densities and in named coefficients, and those coefficients."""
        formulas: dict[str, dict[str, Formula]] = {"F": {}, "supply": {}}
        coefficients: dict[str, CoefficientLike] = {}
        for kind, given in (("F", self.per_head), ("supply", self.supply)):
            for name, value in given.items():
                key = f"species.{name}.{kind}"
                if not isinstance(value, str):
                    formulas[kind][name], coefficients[f"{key}#0"] = Formula((f"{key}#0",)), value
                    continue
                with concerning(key):
                    formulas[kind][name], parts = Formula.parse(value).isolate(self.species, key)
                coefficients |= parts
        return Kinetics(self.species, formulas["F"], formulas["supply"]), coefficients

    @property
    def _kinetics(self) -> Kinetics:
        return self._split[0]

    def coefficients(self) -> dict[str, CoefficientLike]:
        return dict(self._split[1])

    def rate(self, u: Floats, c: Values) -> Floats:
        return self.rates(self._alone(u), c)[-1]

    def slope(self, u: Floats, c: Values) -> Floats:
        return self.slopes(self._alone(u), c)[-1, -1]

    def _alone(self, u: Floats) -> Floats:
        return np.vstack([np.zeros((len(self.species) - 1, len(u))), u])

    def start(self, c: Values) -> Floats:
        return np.array([c[name] for name in self.species])

    def in_isolation(self, c: Values) -> Isolated:
        start, kinetics = self.start(c), self._kinetics
        self._require_numbers(start, c, "at the start")
        for i, name in enumerate(self.species):
            without = start * (np.arange(len(start)) != i)[:, None]
            if name in self.supply and kinetics.linearise(without, c)[0][i].min(initial=0) < 0:
                raise InputError(
                    f"species.{name}.supply: it is negative where there is no {name}. Put losses in F."
                )
        found = in_isolation(kinetics, start, c)
        if found.cycles.any():  # or else they have come to the edge of a formula's domain
            for factor in (0.999, 1.001):
                self._require_numbers(np.where(found.cycles, factor * found.state, start), c, "on the way")
        return found

    def _require_numbers(self, state: Floats, c: Values, when: str) -> None:
        with np.errstate(all="ignore"):
            growth = self._kinetics.linearise(state, c)[0]
        for i, place in np.argwhere(~np.isfinite(growth) & np.isfinite(state).all(axis=0))[:1]:
            densities = ", ".join(f"{name} = {state[k, place]:.4g}" for k, name in enumerate(self.species))
            raise InputError(
                f"species.{self.species[i]}: its growth is not a number {when}, where {densities}. "
                "Look for a division by zero, or a root of a negative number."
            )

    def equilibrium(self, c: Values) -> Floats:
        return self.in_isolation(c).state

    def capacity(self, c: Values) -> Floats:
        return self.equilibrium(c)[-1]
