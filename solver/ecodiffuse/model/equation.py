"""The equation that ecodiffuse solves.

The density u of each species obeys

    u_t = -div J + u F(u, x),        J = -D speed mobility grad(u/preference),

and no flux J crosses the boundary. D is the dispersal rate, and the growth law gives the rate per head F.
On a network, J is the net flow along each link. The last species is the one whose total counts. It has the
speed 1, and it alone has a preference.

The solvers take v = u/preference as the unknown, because that makes dispersal self-adjoint.
The growth term is in `reaction.py`, and the weak form is in `discrete/fem/forms.py`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, suggest
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.growth import Law, Values
from ecodiffuse.model.reaction import Reaction


@dataclass(frozen=True, eq=False)
class Model:
    """All of the equation but D and the habitat, with each coefficient as the user gave it."""

    law: Law
    preference: CoefficientLike | None = None
    mobility: CoefficientLike | None = None
    resource_ratio: float | None = None
    """The speed of the resource, under a law that has one."""
    initial: Mapping[str, CoefficientLike] = field(default_factory=dict)
    parameters: Mapping[str, float | Floats] = field(default_factory=dict)
    """Numbers that formulas may name. An array has one entry for each member of a family."""
    layers: Mapping[str, CoefficientLike] = field(default_factory=dict)
    """Coefficients that play no part in the equation themselves, and that formulas may name."""

    def __post_init__(self) -> None:
        law = self.law
        if self.resource_ratio is not None and len(law.species) == 1:
            raise InputError(f"dispersal.resource_ratio: the {law.name} law has no resource. Remove the key.")
        if not 0 <= (self.resource_ratio or 0) < np.inf:
            raise InputError("dispersal.resource_ratio: it must be zero or a positive number.")
        for name in self.initial.keys() - law.species:
            raise InputError(
                f"initial.{name}: the {law.name} law has no such species. {suggest(name, law.species)}"
            )
        for name in sorted(set(law.needs) - self.initial.keys()):
            raise InputError(
                f"initial.{name}: the {law.name} law needs the initial {' and '.join(law.needs)}."
            )

    @property
    def speeds(self) -> Floats:
        """The multiple of D at which each species moves."""
        return np.ones(1) if len(self.law.species) == 1 else np.array([self.resource_ratio or 0.0, 1.0])

    @property
    def dispersal(self) -> dict[str, CoefficientLike]:
        """The coefficients of the flux that were given. The others are 1."""
        both = {"preference": self.preference, "mobility": self.mobility}
        return {name: value for name, value in both.items() if value is not None}

    def reaction(self, values: Values) -> Reaction:
        """The growth term, at places where the coefficients have these values."""
        return Reaction(self.law, values, len(self.law.species), has_preference=self.preference is not None)
