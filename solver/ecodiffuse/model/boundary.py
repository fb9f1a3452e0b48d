"""The conditions at the edge of a habitat. With J the flux and n the outward normal:

closed     J·n = 0, also against a flow
hostile    u = 0
outflow    J·n = max(velocity·n, 0) u        (Danckwerts)
leaky      J·n = (leak + D permeability) u   (Robin)
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, TypedDict, cast

import numpy as np

from ecodiffuse.errors import InputError, suggest
from ecodiffuse.model.coefficient import CoefficientLike

type BoundaryKind = Literal["closed", "hostile", "outflow", "leaky"]

KINDS: tuple[BoundaryKind, ...] = ("closed", "hostile", "outflow", "leaky")
FLAGS: dict[BoundaryKind, int] = {"hostile": 1, "outflow": 2, "leaky": 4}
"""The field `boundary` is the sum of those that meet at a place."""
KEYS = ("kind", "on", "where", "leak", "permeability")
"""Of an entry in a case file."""


class BoundaryEntry(TypedDict, total=False):
    """A ``[[boundary]]`` table of a case file, as a dictionary. In Python it may also have DOLFINx's tags."""

    kind: str
    on: str | int | Sequence[str | int]
    where: CoefficientLike
    leak: CoefficientLike
    permeability: CoefficientLike
    tags: object


type BoundaryLike = BoundaryEntry | Mapping[str, object] | Sequence[BoundaryEntry | Mapping[str, object]]


@dataclass(frozen=True, eq=False)
class Boundary:
    """One entry. It selects what both `on` and `where` allow, and a later entry overrides it."""

    number: int
    """Its place among the entries, from 1."""
    kind: BoundaryKind
    on: tuple[str, ...] = ()
    where: CoefficientLike | None = None
    leak: CoefficientLike | None = None
    permeability: CoefficientLike | None = None
    tags: object = None
    """DOLFINx's tags of the facets, if the numbers in `on` are theirs."""

    def key(self, name: str = "") -> str:
        """Of the entry in a case, or of one of its keys. That also names the key's coefficient."""
        return f"boundary.{self.number}{'.' * bool(name)}{name}"

    @property
    def coefficients(self) -> dict[str, CoefficientLike]:
        given = {"where": self.where, "leak": self.leak, "permeability": self.permeability}
        return {self.key(name): value for name, value in given.items() if value is not None}

    @property
    def label(self) -> str:
        """What it selects, in the user's own words."""
        condition = f"where {self.where if isinstance(self.where, str) else 'its condition holds'}"
        words = [", ".join(self.on), "" if self.where is None else condition]
        return " ".join(filter(None, words)) or "the whole boundary"

    def require_no_tags(self) -> None:
        if self.tags is not None:
            raise InputError(f"{self.key('tags')}: mesh tags need their own DOLFINx mesh as the habitat.")

    def matches_nothing(self, things: str) -> InputError:
        remedy = "Loosen the condition" if self.where is not None else "Choose another part"
        return InputError(
            f"{self.key()}: '{self.label}' selects none of the {things}. {remedy}, or remove it."
        )

    def chosen[T](self, groups: Sequence[tuple[Sequence[str], T]], what: str = "boundary") -> list[T]:
        """The groups that `on` names. Each comes after its names. Letter case matters only if it has to."""
        found = []
        for name in self.on:
            own = [group for names, group in groups if name in names]
            own = own or [group for names, group in groups if name.casefold() in map(str.casefold, names)]
            if not own:
                labels = list(dict.fromkeys(names[0] for names, _ in groups))
                listed = f"Choose from: {', '.join(labels[:30])}{', …' if len(labels) > 30 else ''}."
                listed += " A formula goes in `where`." * any(sign in name for sign in "<>=")
                hint = listed if labels else "This habitat names none, so select it by a formula in `where`."
                raise InputError(f"{self.key('on')}: there is no {what} '{name}'. {hint}")
            found += own
        return found


def read_boundaries(given: BoundaryLike | None) -> tuple[Boundary, ...]:
    """From one entry or a list of them."""
    entries = [] if given is None else [given] if isinstance(given, Mapping) else given
    if not isinstance(entries, list | tuple) or not all(isinstance(entry, Mapping) for entry in entries):
        raise InputError(
            f'boundary: list entries such as {{"on": "left", "kind": "hostile"}}, not {given!r:.60}.'
        )
    return tuple(_entry(number, entry) for number, entry in enumerate(entries, 1))


def _entry(number: int, entry: Mapping[str, object]) -> Boundary:
    key = f"boundary.{number}"
    for name in (name for name in entry if name not in (*KEYS, "tags")):
        raise InputError(f"{key}.{name}: there is no such key here. {suggest(str(name), KEYS)}")
    if "kind" not in entry:
        raise InputError(f"{key}.kind: it is missing. Choose from: {', '.join(KINDS)}.")
    kind = next((own for own in KINDS if own == str(entry["kind"]).strip().lower()), None)
    if kind is None:
        raise InputError(f"{key}.kind: there is no kind '{entry['kind']}'. Choose from: {', '.join(KINDS)}.")
    where, leak, permeability = (cast("CoefficientLike | None", entry.get(name)) for name in KEYS[2:])
    if kind != "leaky" and (leak is not None or permeability is not None):
        name = "permeability" if leak is None else "leak"
        raise InputError(f'{key}.{name}: only a leaky boundary has one. Remove it, or set kind = "leaky".')
    return Boundary(number, kind, _names(key, entry.get("on")), where, leak, permeability, entry.get("tags"))


def _names(key: str, on: object) -> tuple[str, ...]:
    if on is None:
        return ()
    names = list(on) if isinstance(on, list | tuple | np.ndarray) else [on]
    if not names or not all(isinstance(n, str | Integral) and not isinstance(n, bool) for n in names):
        raise InputError(f"{key}.on: give a name or a whole number, or a list of them, not {on!r:.60}.")
    return tuple(map(str, names))
