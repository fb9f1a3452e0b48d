"""A habitat with its growth and dispersal: checked, and discretised for each member of a family."""

import keyword
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib import import_module
from itertools import product
from math import log10, prod
from numbers import Integral, Real
from typing import cast

import numpy as np

from ecodiffuse.api.types import Habitat
from ecodiffuse.arrays import Floats
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.coefficients import Coefficients
from ecodiffuse.discrete.naming import name_meant
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.errors import InputError
from ecodiffuse.habitat.fenics import DolfinxMesh, as_list, dolfinx_kind
from ecodiffuse.habitat.landscape import RasterHabitat
from ecodiffuse.habitat.mesh import MeshSource
from ecodiffuse.habitat.network import Network
from ecodiffuse.habitat.objects import as_mesh_source
from ecodiffuse.model.boundary import BoundaryLike, read_boundaries
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.equation import Model
from ecodiffuse.model.growth import Law
from ecodiffuse.model.growth.numerical import Harvested
from ecodiffuse.model.species import Dispersal, SpeciesLike, VelocityLike, read_species
from ecodiffuse.studies.census import total_column
from ecodiffuse.studies.openness import loss_column
from ecodiffuse.studies.plan import HIGH, LOW
from ecodiffuse.studies.sweep import Accuracy
from ecodiffuse.timing import stage

MOST_D = 100_000
MOST_ROWS = 20_000_000
_RESERVED = {"D", "t", "u", "d", "pi", "id", "total", "capacity", "excess", "error", "verdict", "min", "max"}


@dataclass(frozen=True)
class VaryingNetwork:
    """A network whose links depend on the parameters."""

    given: Callable[[Mapping[str, float]], Network]


@dataclass(frozen=True, eq=False)
class Problem:
    """What the user asked for. D and the parameters may be of any type until they are checked here."""

    habitat: Habitat | VaryingNetwork
    growth: Law | None
    D: object
    preference: CoefficientLike | None = None
    mobility: CoefficientLike | None = None
    resource_ratio: float | None = None
    initial: Mapping[str, CoefficientLike] | None = None
    parameters: Mapping[str, object] = field(default_factory=dict)
    accuracy: Accuracy = field(default_factory=Accuracy)
    layers: Mapping[str, CoefficientLike] = field(default_factory=dict)
    given_comm: Communicator | None = None
    velocity: VelocityLike | None = None
    boundary: BoundaryLike | None = None
    species: SpeciesLike | None = None
    harvest: CoefficientLike | None = None
    has_time: bool = False
    """Whether formulas may use t."""
    varied: str | None = None
    """The name in the code of a coefficient by which the others are differentiated. See `varying`."""
    bounds: Mapping[str, CoefficientLike] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if (source := as_mesh_source(self.habitat)) is not None:
            vars(self).update(habitat=source)
        vars(self).update(velocity=as_list(self.velocity) or self.velocity)
        if not (self.on_patches or hasattr(self.habitat, "share") or dolfinx_kind(self.habitat) == "Mesh"):
            raise InputError(
                f"habitat: {self.habitat!r:.60} is not a habitat. "
                "Make one with read_mesh, Mesh, Rectangle, patches, read_network, or network for a graph."
            )
        degree, tolerance = self.accuracy.degree, self.accuracy.tolerance
        if degree is not None and not (isinstance(degree, Integral) and 1 <= degree <= 4):
            raise InputError(f"accuracy.degree: it must be 1, 2, 3 or 4, not {degree!r}.")
        if tolerance is not None and not (isinstance(tolerance, Real) and 1e-12 <= tolerance < 1):
            raise InputError(
                "accuracy.tolerance: it is a fraction of capacity, and must be from 1e-12 to below 1."
            )
        if not isinstance(self.accuracy.decide, bool | np.bool_):
            raise InputError(f"accuracy.decide: it must be true or false, not {self.accuracy.decide!r:.60}.")
        if (tolerance is not None or self.accuracy.decide) and not self.accuracy.estimate:
            key = "decide" if tolerance is None else "tolerance"
            raise InputError(f"accuracy.{key}: refining needs the estimate. Remove `estimate = false`.")
        if (rows := len(self.rates) * prod(map(len, self.listed.values()))) > MOST_ROWS:
            raise InputError(f"parameters: the family would have {rows:,} rows; the limit is {MOST_ROWS:,}.")
        if self.on_lattice and degree is not None:
            raise InputError("accuracy.degree: a lattice has no finite elements. Remove degree, or lattice.")
        model = self.model({})
        Coefficients(model, on_network=self.on_patches)
        columns = {
            *map(total_column, self.species or ()),
            *(loss_column(own.number) for own in model.boundaries),
        }
        for name in self.listed.keys() & columns:
            raise InputError(f"parameters.{name}: the table has a column of that name. Choose another.")

    @cached_property
    def _species(self) -> tuple[Law, dict[str, Dispersal]]:
        growth = self.growth
        if self.species is not None and growth is not None:
            raise InputError("species: these tables stand in for the growth law. Give only one of the two.")
        if self.species is None and not isinstance(growth, Law):
            raise InputError(f"growth: {growth!r:.60} is not a growth law, such as Verhulst(r=1, alpha=1).")
        if self.harvest is not None and (growth is None or len(growth.species) > 1):
            raise InputError(
                "growth.harvest: only a law of one species has it. For several, use [species.NAME] tables, "
                "and subtract it in F."
            )
        if growth is not None:
            return growth if self.harvest is None else Harvested(growth, self.harvest), {}
        assert self.species is not None
        community, own = read_species(self.species)
        return community, {
            name: replace(dispersal, velocity=as_list(dispersal.velocity) or dispersal.velocity)
            for name, dispersal in own.items()
        }

    @property
    def law(self) -> Law:
        """With any harvest, or made from the species' tables."""
        return self._species[0]

    @property
    def has_one_species(self) -> bool:
        return self.species is None and len(self.law.species) == 1

    @property
    def on_patches(self) -> bool:
        return isinstance(self.habitat, Network | VaryingNetwork)

    @property
    def on_lattice(self) -> bool:
        return isinstance(self.habitat, RasterHabitat) and self.habitat.lattice

    @cached_property
    def rates(self) -> Floats:
        """The values of D, each once and in rising order."""
        return dispersal_rates("dispersal.D", self.D)

    @cached_property
    def listed(self) -> dict[str, list[float]]:
        """The parameters that make a family."""
        listed = {}
        for name, value in self.parameters.items():
            if (
                not str(name).isidentifier()
                or name in _RESERVED
                or (keyword.iskeyword(name) and name != "lambda")
            ):
                raise InputError(
                    f"parameters.{name}: that name is reserved, or cannot stand in a formula. Choose another."
                )
            values = _numbers(f"parameters.{name}", value)
            if np.asarray(value).ndim:
                listed[name] = list(dict.fromkeys(values.tolist()))
        return listed

    @cached_property
    def members(self) -> list[dict[str, float]]:
        return [dict(zip(self.listed, values, strict=True)) for values in product(*self.listed.values())]

    @cached_property
    def comm(self) -> Communicator:
        """The ranks that solve one member together."""
        return Communicator() if self.on_patches else self.everyone

    @cached_property
    def everyone(self) -> Communicator:
        """All ranks of the study."""
        return ranks_of_study(self.habitat, self.given_comm)

    def model(self, member: Mapping[str, float | Floats]) -> Model:
        fixed = {
            name: float(_numbers(f"parameters.{name}", value)[0]) for name, value in self.parameters.items()
        }
        return Model(
            self.law,
            self.preference,
            self.mobility,
            self.resource_ratio,
            self.initial or {},
            fixed | dict(member) | ({"t": 0.0} if self.has_time else {}),
            self.layers,
            self.velocity,
            read_boundaries(self.boundary),
            self._species[1],
            frozenset(self.habitat.columns if isinstance(self.habitat, Network) else ()),
            self.varied,
            self.bounds,
        )

    def varying(self, typed: object, key: str) -> tuple["Problem", str]:
        """A problem that has the coefficient which a user named under this key, and its name in the code.

        A mobility, a preference or a harvest that was left out gets its default.
        """
        short = str(typed).removeprefix("dispersal.").removeprefix("growth.")
        problem = self
        if short == "mobility" and self.mobility is None:
            problem = replace(self, mobility=1)
        elif short == "preference" and self.preference is None:
            problem = replace(self, preference=1)
        elif short == "harvest" and self.harvest is None and not {short} & {*self.layers, *self.parameters}:
            problem = replace(self, harvest=0)
        model = problem.model({})
        name = name_meant(model, typed, key, on_network=self.on_patches)
        given = Coefficients(model, on_network=self.on_patches)
        if name not in given.used:
            cause = (
                "no formula uses that layer" if name in model.layers else "it is a formula in u, not a value"
            )
            raise InputError(f"{key}: '{typed}' cannot be varied, since {cause}. Choose another.")
        return problem, name

    @contextmanager
    def discretised(self, member: Mapping[str, float | Floats]) -> Iterator[DiscreteProblem]:
        """On few patches the member's values may be arrays, for several members side by side."""
        model, habitat = self.model(member), self.habitat
        if isinstance(habitat, Network | VaryingNetwork):
            from ecodiffuse.discrete.graph.problem import NetworkProblem

            if isinstance(habitat, VaryingNetwork):
                habitat = habitat.given(
                    {name: float(value) for name, value in model.parameters.items() if name != "t"}
                )
            yield NetworkProblem(habitat, model)
            return
        comm = self.comm
        if isinstance(habitat, RasterHabitat) and habitat.lattice:
            from ecodiffuse.discrete.lattice.problem import LatticeProblem
            from ecodiffuse.discrete.pixels import kept_pixels

            with _one_thread():
                yield LatticeProblem(kept_pixels(habitat, model, comm), habitat.keep, model, comm)
            return
        with stage("loading DOLFINx"):
            from ecodiffuse.discrete.fem.problem import MeshProblem
        tolerance = self.accuracy.tolerance
        finer = int(np.clip(-log10(tolerance) - 6, 0, 3)) if tolerance else 0
        with _one_thread():
            yield MeshProblem.on(self.mesh_source(model), model, self.accuracy.degree or 1, comm, finer)

    def mesh_source(self, model: Model) -> MeshSource | DolfinxMesh:
        """The continuous habitat. The model may choose its pixels, or the borders that its cells follow."""
        habitat = cast("MeshSource | DolfinxMesh", self.habitat)
        if isinstance(habitat, RasterHabitat):
            from ecodiffuse.discrete.pixels import kept_pixels

            return kept_pixels(habitat, model, self.comm)
        fields = Coefficients(model).field_names
        return habitat.with_fields(fields) if hasattr(habitat, "with_fields") else habitat

    def release(self) -> None:
        """Free what the solvers held, once nothing refers to them."""
        if not self.on_patches:
            from ecodiffuse.solvers.petsc.algebra import release

            release(self.comm)


def ranks_of_study(habitat: object, given: Communicator | None) -> Communicator:
    """By default all ranks solve on a mesh together, and each solves on patches by itself."""
    if dolfinx_kind(habitat) == "Mesh":
        mpi = cast(DolfinxMesh, habitat).comm
        if given and not given.has_ranks_of(mpi):
            raise InputError(
                "comm: a DOLFINx mesh brings its own communicator, and this is another. Leave it out."
            )
        return given or Communicator.borrowed(mpi, habitat)
    return given or (
        Communicator() if isinstance(habitat, Network | VaryingNetwork) else Communicator.world()
    )


def _one_thread() -> AbstractContextManager[object]:
    """The work is bound by memory, so BLAS threads would only crowd the other ranks."""
    with stage("loading PETSc"):  # only the libraries that are loaded can be limited
        import_module("ecodiffuse.solvers.petsc.algebra")
    from threadpoolctl import threadpool_limits

    chosen = any(f"{name}_NUM_THREADS" in os.environ for name in ("OMP", "OPENBLAS", "MKL"))
    return threadpool_limits(None if chosen else 1)


def bounds_of(between: object) -> dict[str, CoefficientLike]:
    if not isinstance(between, list | tuple | np.ndarray) or len(between) != 2:
        raise InputError(
            f"optimize.between: give a lower and an upper bound, as in [0, 1], not {between!r:.60}."
        )
    return {LOW: between[0], HIGH: between[1]}


def dispersal_rates(key: str, given: object) -> Floats:
    D = np.unique(_numbers(key, given)) + 0.0
    if D[0] < 0 or len(D) > MOST_D or D[-1] > 1e100 or ((D > 0) & (D < 1e-100)).any():
        raise InputError(f"{key}: give at most {MOST_D:,} values, each 0 or from 1e-100 to 1e100.")
    return D


def _numbers(key: str, value: object) -> Floats:
    try:
        values = np.asarray(value)
    except ValueError:
        values = np.empty(0)
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not values.size or not np.isfinite(values).all():
        raise InputError(f"{key}: give a finite number or a list of them, not {value!r:.60}.")
    return values.astype(float).ravel()
