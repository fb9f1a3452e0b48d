"""The equation that ecodiffuse solves.

The density u of each species obeys

    u_t = -div J + u F(u, x),        J = -D speed mobility grad(u/preference) + velocity u,

and no flux J crosses the boundary, unless `boundary.py` opens it. D is the dispersal rate, and the growth law
gives the rate per head F. On a network, J is the net flow along each link. The last species is the one whose
total counts. It has the speed 1, and it alone has a preference.

The solvers take v = u/preference as the unknown, because that makes dispersal self-adjoint.
The growth term is in `reaction.py`, and the weak form is in `discrete/fem/forms.py`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import cast

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, suggest
from ecodiffuse.model.boundary import Boundary
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.growth import Law, Values
from ecodiffuse.model.reaction import Reaction

VELOCITY = ("velocity.x", "velocity.y", "velocity.z")
"""The names of the velocity's components among the coefficients. No formula can use such a name."""
SPEED = "velocity.along"
"""The name of a velocity that is one coefficient, and runs along a line or a link."""

type VelocityLike = CoefficientLike | Sequence[CoefficientLike]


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
    velocity: VelocityLike | None = None
    boundaries: tuple[Boundary, ...] = ()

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
        if len(law.species) > 1 and (self.velocity is not None or self.opens_boundary):
            key = "boundary" if self.velocity is None else "dispersal.velocity"
            raise InputError(f"{key}: the {law.name} law is solved only in a closed habitat without a flow.")
        for entry in self.boundaries if self.velocity is None else ():
            if entry.kind == "outflow":
                raise InputError(
                    f"{entry.key()}: nothing flows out without a velocity. "
                    'Give dispersal.velocity, or use kind = "leaky".'
                )

    @property
    def opens_boundary(self) -> bool:
        return any(entry.kind != "closed" for entry in self.boundaries)

    @property
    def flow(self) -> dict[str, CoefficientLike]:
        """The coefficients of the velocity. A list has one for each axis."""
        given = self.velocity
        if given is None:
            return {}
        if not (
            isinstance(given, list | tuple)
            or (isinstance(given, np.ndarray) and given.ndim > 0 and len(given) <= 3)
        ):
            return {SPEED: cast(CoefficientLike, given)}
        if not 1 <= len(given) <= len(VELOCITY):
            raise InputError(f"dispersal.velocity: give one coefficient for each axis, not {len(given)}.")
        return dict(zip(VELOCITY, given, strict=False))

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


def require_axes(components: int, axes: int) -> None:
    """A velocity that does not run along a line needs a component for each coordinate."""
    if components != axes:
        example = ", ".join(["0.5", "0", "0"][:axes])
        raise InputError(
            f"dispersal.velocity: the habitat has {axes} coordinate{'s' * (axes > 1)}, and this has "
            f"{components}. Give a coefficient for each, as in [{example}], or name vector data of the mesh, "
            'as in { field = "current" }.'
        )
