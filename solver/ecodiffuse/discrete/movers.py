"""Which of the coefficients govern the movement of each species."""

from dataclasses import dataclass

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.model.derivatives import derivative_of
from ecodiffuse.model.emigration import Emigration
from ecodiffuse.model.equation import SPEED, VELOCITY
from ecodiffuse.model.growth import Values

_OF_FLOW = (SPEED, *VELOCITY)
_ROLES = ("preference", "mobility", *_OF_FLOW)


def prefix(table: str) -> str:
    """Of the names of a table's coefficients of movement. Those of `[dispersal]` have none."""
    return "" if table == "dispersal" else f"{table}."


@dataclass(frozen=True)
class Mover:
    """The operators of a species are assembled as those of a single species are, from the values `seen`."""

    speed: float = 1.0
    preference: str | None = None
    """The name of that coefficient, and likewise the mobility's."""
    mobility: str | None = None
    flow: str | None = None
    """The table that has its velocity."""
    emigration: Emigration | None = None

    @property
    def moves(self) -> bool:
        return bool(self.speed or self.flow)

    @property
    def names(self) -> dict[str, str]:
        """The name of each coefficient that it may have, by the plain name of its part in the flux."""
        names = {"preference": self.preference, "mobility": self.mobility}
        names |= {role: prefix(self.flow) + role for role in _OF_FLOW} if self.flow else {}
        return {role: name for role, name in names.items() if name}

    @property
    def coefficients(self) -> list[str]:
        """The names of all that it may have, with those in a preference that depends on u."""
        return [*self.names.values(), *(self.emigration.preference.names if self.emigration else ())]

    def seen(self, values: Values) -> dict[str, Floats]:
        """The values, with this species' preference, mobility and velocity under their plain names."""
        plain = {*_ROLES, *map(derivative_of, _ROLES)}
        others = {name: own for name, own in values.items() if name not in plain}
        others["preference"] = np.broadcast_to(1.0, len(values["preference"]))
        names = self.names | {derivative_of(role): derivative_of(name) for role, name in self.names.items()}
        return others | {role: values[name] for role, name in names.items() if name in values}
