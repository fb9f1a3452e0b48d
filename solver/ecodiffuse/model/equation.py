"""The equation that ecodiffuse solves.

The density u of each species obeys

    u_t = -div J + u F(u, x, t) + supply,        J = -D speed mobility grad(u/preference) + velocity u,

and no flux J crosses the boundary, unless `boundary.py` opens it. D is the dispersal rate, and the growth law
gives the rate per head F and any supply. On a network, J is the net flow along each link. The last species is
the one whose total counts.

The solvers take v = u/preference as the unknown, because that makes dispersal self-adjoint. Where the
preference depends on u or on t, they take u itself (see `emigration.py`).
The growth term is in `reaction.py`, and the weak form is in `discrete/fem/forms.py`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import cast

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import InputError, suggest
from ecodiffuse.model.boundary import Boundary
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.growth import Law
from ecodiffuse.model.growth.community import Community
from ecodiffuse.model.species import Dispersal, VelocityLike, speed_of

VELOCITY = ("velocity.x", "velocity.y", "velocity.z")
"""The names of the velocity's components among the coefficients. No formula can use such a name."""
SPEED = "velocity.along"
"""The name of a velocity that is one coefficient, and runs along a line or a link."""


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
    own_dispersal: Mapping[str, Dispersal] = field(default_factory=dict)
    """By the name of each species of a community."""
    columns: frozenset[str] = frozenset()
    """Of a network's tables. One that is headed t or u keeps that meaning in formulas."""
    varied: str | None = None
    """The name of a coefficient by which the others are to be differentiated (see `derivatives.py`)."""
    bounds: Mapping[str, CoefficientLike] = field(default_factory=dict)
    """Those of an optimisation, by their names. They play no part in the equation."""
    designs: Mapping[str, CoefficientLike] = field(default_factory=dict)
    """By name: coefficients that take the place of those above. One that is also `varied` can be changed."""

    def __post_init__(self) -> None:
        law = self.law
        is_community = isinstance(law, Community)
        if self.resource_ratio is not None and (is_community or len(law.species) == 1):
            cause = (
                "each species has its own speed" if is_community else f"the {law.name} law has no resource"
            )
            raise InputError(f"dispersal.resource_ratio: {cause}. Remove the key.")
        if not 0 <= (self.resource_ratio or 0) < np.inf:
            raise InputError("dispersal.resource_ratio: it must be zero or a positive number.")
        for name in self.initial.keys() - law.species:
            cause = "there is" if is_community else f"the {law.name} law has"
            raise InputError(f"initial.{name}: {cause} no such species. {suggest(name, law.species)}")
        for name in (name for name in law.needs if name not in self.initial):
            if is_community:
                raise InputError(f"initial.{name}: it is missing. Give each species a start in [initial].")
            raise InputError(
                f"initial.{name}: the {law.name} law needs the initial {' and '.join(law.needs)}."
            )
        for name in self.parameters.keys() & self.own_dispersal.keys():
            raise InputError(f"parameters.{name}: a species has that name already. Choose another.")
        for entry in () if self.velocities else self.boundaries:
            if entry.kind == "outflow":
                raise InputError(
                    f"{entry.key()}: nothing flows out without a velocity. "
                    'Give dispersal.velocity, or use kind = "leaky".'
                )

    @property
    def has_time(self) -> bool:
        """Whether formulas may use t, which is then among the parameters."""
        return "t" in self.parameters

    def at(self, t: float) -> "Model":
        return replace(self, parameters={**self.parameters, "t": t}) if self.has_time else self

    @property
    def velocities(self) -> dict[str, VelocityLike]:
        """Each that was given, by the table that has it: `dispersal` or `species.NAME`."""
        given = {f"species.{name}": own.velocity for name, own in self.own_dispersal.items()}
        given["dispersal"] = self.velocity
        return {table: velocity for table, velocity in given.items() if velocity is not None}

    def with_velocities(self, convert: Callable[[str, VelocityLike], VelocityLike]) -> "Model":
        """`convert` takes each with its table."""
        new = {table: convert(table, velocity) for table, velocity in self.velocities.items()}
        own = {
            name: replace(dispersal, velocity=new.get(f"species.{name}"))
            for name, dispersal in self.own_dispersal.items()
        }
        return replace(self, velocity=new.get("dispersal"), own_dispersal=own)

    def stays(self, table: str) -> bool:
        """Whether a velocity of 0 keeps this species out of the flow, in any number of dimensions."""
        given = self.velocities.get(table)
        return table != "dispersal" and isinstance(given, Real) and given == 0

    def flow(self, table: str) -> dict[str, CoefficientLike]:
        """The coefficients of this table's velocity. A list has one for each axis."""
        given = self.velocities.get(table)
        if given is None or self.stays(table):
            return {}
        if not (
            isinstance(given, list | tuple)
            or (isinstance(given, np.ndarray) and given.ndim > 0 and len(given) <= 3)
        ):
            return {SPEED: cast(CoefficientLike, given)}
        if not 1 <= len(given) <= len(VELOCITY):
            raise InputError(f"{table}.velocity: give one coefficient for each axis, not {len(given)}.")
        return dict(zip(VELOCITY, given, strict=False))

    def speed(self, species: str) -> float:
        """The multiple of D at which it disperses."""
        if species in self.own_dispersal:
            return speed_of(species, self.own_dispersal[species].speed, self.parameters)
        return 1.0 if species == self.law.species[-1] else self.resource_ratio or 0.0


def require_axes(table: str, components: int, axes: int) -> None:
    """A velocity that does not run along a line needs a component for each coordinate."""
    if components != axes:
        example = ", ".join(["0.5", "0", "0"][:axes])
        raise InputError(
            f"{table}.velocity: the habitat has {axes} coordinate{'s' * (axes > 1)}, and this has "
            f"{components}. Give a coefficient for each, as in [{example}], or name vector data of the mesh, "
            'as in { field = "current" }.'
        )
