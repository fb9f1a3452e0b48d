"""The `[species.NAME]` tables: the growth of each species, and the way in which it moves."""

import keyword
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TypedDict, cast

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, concerning, suggest
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.formula import Formula
from ecodiffuse.model.growth.community import Community

KEYS = ("F", "supply", "speed", "preference", "mobility", "velocity")
_RESERVED = {"x", "y", "z", "t", "i", "D", "K", "pi", "id", "flux", "boundary", *KEYS[3:]}
"""Names that formulas, fields or tables already use."""

type VelocityLike = CoefficientLike | Sequence[CoefficientLike]


class SpeciesEntry(TypedDict, total=False):
    """A ``[species.NAME]`` table of a case file, as a dictionary."""

    F: CoefficientLike
    supply: CoefficientLike
    speed: float | str
    preference: CoefficientLike
    mobility: CoefficientLike
    velocity: VelocityLike


type SpeciesLike = Mapping[str, SpeciesEntry | Mapping[str, object]]


@dataclass(frozen=True, eq=False)
class Dispersal:
    """How one species moves. What it leaves as None, it takes from the `[dispersal]` table."""

    speed: float | str = 1.0
    """Its multiple of D."""
    preference: CoefficientLike | None = None
    mobility: CoefficientLike | None = None
    velocity: VelocityLike | None = None


def read_species(given: SpeciesLike) -> tuple[Community, dict[str, Dispersal]]:
    if not isinstance(given, Mapping) or not given:
        raise InputError('species: give a table for each species, as in [species.u] with F = "1 - u".')
    for name, entry in given.items():
        _check(name, entry)
    entries = cast(Mapping[str, SpeciesEntry], given)
    community = Community(
        {name: entry["F"] for name, entry in entries.items()},
        {name: entry["supply"] for name, entry in entries.items() if "supply" in entry},
    )
    return community, {
        name: Dispersal(
            entry.get("speed", 1),
            entry.get("preference"),
            entry.get("mobility"),
            entry.get("velocity"),
        )
        for name, entry in entries.items()
    }


def _check(name: str, entry: Mapping[str, object]) -> None:
    key = f"species.{name}"
    if not isinstance(entry, Mapping):
        raise InputError(f"{key}: each species has a table of its own, as in [species.u].")
    if not str(name).isidentifier() or keyword.iskeyword(name) or name in _RESERVED:
        raise InputError(f"{key}: that name is reserved, or cannot stand in a formula. Choose another.")
    for unknown in (own for own in entry if own not in KEYS):
        raise InputError(f"{key}.{unknown}: there is no such key here. {suggest(str(unknown), KEYS)}")
    if "F" not in entry:
        raise InputError(f'{key}.F: it is missing. Give the growth per head, as in "1 - {name}".')


def speed_of(name: str, given: object, parameters: Mapping[str, float | Floats]) -> float:
    """From a number, or a formula in the parameters."""
    speed = given
    with concerning(f"species.{name}.speed"):
        if isinstance(given, str) and {*(formula := Formula.parse(given)).names} <= parameters.keys() - {"t"}:
            speed = float(formula(parameters))
        if isinstance(speed, bool) or not (isinstance(speed, Real) and 0 <= float(speed) < np.inf):
            raise InputError(
                f"give zero, a positive number or a formula in the parameters, not {given!r:.60}. "
                "For a speed that varies in space or time, use mobility."
            )
    return float(speed)
