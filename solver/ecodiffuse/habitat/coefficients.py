"""The kinds of coefficient, each of which can give its values at a set of sites."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from inspect import signature as signature_of
from numbers import Real
from typing import Any, Literal

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError, suggest
from ecodiffuse.habitat.indexed import index_of, rows_of
from ecodiffuse.habitat.mesh import Frame, Mesh
from ecodiffuse.habitat.network import Network
from ecodiffuse.model.coefficient import HabitatData
from ecodiffuse.model.formula import Formula

type Attachment = tuple[Literal["cell", "point"], Floats]
"""An array that must travel with the cells or the points of a mesh. Patches count as cells."""


@dataclass
class Sites:
    """Places at which coefficients are wanted."""

    count: int
    variables: dict[str, Any]
    """Coordinates, or the columns of patches. Coefficients are added as they become known."""
    attached: Callable[[str], Floats]
    describe: Callable[[int], str]
    rasters: Mapping[str, Callable[[Floats], Floats]] = field(default_factory=dict)
    signature: Any = field(default_factory=np.uint64)
    """Equal at two sites that no jump or bend parts."""

    def branch(self, side: Any) -> None:
        self.signature = mingle(self.signature, np.asarray(side, dtype=float) + 0.0)

    @property
    def points(self) -> Floats:
        return np.array([self.variables[axis] for axis in "xyz" if axis in self.variables])


def mingle(signature: Any, values: Floats) -> Ints:
    """Hash doubles into a signature."""
    with np.errstate(over="ignore"):
        mixed = (signature ^ values.view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
    return mixed ^ (mixed >> np.uint64(29))


class Coefficient(HabitatData, ABC):
    """`key` names the coefficient, so that it can find what it attached to the habitat."""

    continuous = True

    def parts(self, key: str) -> dict[str, "Coefficient"]:
        """This coefficient and those inside it."""
        return {key: self}

    def names(self) -> list[str]:
        return []

    def attach(self, habitat: Mesh | Network) -> Attachment | None:
        return None

    @abstractmethod
    def __call__(self, key: str, sites: Sites) -> Any: ...


@dataclass(frozen=True, eq=False)
class Written(Coefficient):
    formula: Formula

    def __post_init__(self) -> None:
        vars(self).update(continuous=self.formula.continuous)

    def names(self) -> list[str]:
        return self.formula.names

    def __call__(self, key: str, sites: Sites) -> Any:
        return self.formula(sites.variables, sites.branch)


@dataclass(frozen=True, eq=False)
class Function(Coefficient):
    """A Python function of the coordinates x[0], x[1], ... Nothing tells whether it jumps."""

    function: Callable[[Floats], Any]
    continuous = False

    def __post_init__(self) -> None:
        try:
            with suppress(ValueError):  # a built-in function may have no signature
                signature_of(self.function).bind(None)
        except TypeError:
            raise InputError("the function must take one array, as in lambda x: 1 + x[0] * x[1].") from None

    def __call__(self, key: str, sites: Sites) -> Any:
        values = np.asarray(self.function(sites.points), dtype=float)
        if values.shape not in ((), (sites.count,)):
            raise InputError(f"the function gave shape {values.shape} for {sites.count} points x[:, k].")
        return values


class Attached(Coefficient):
    def __call__(self, key: str, sites: Sites) -> Any:
        return sites.attached(key)


@dataclass(frozen=True, eq=False)
class Listed(Attached):
    values: Floats
    index: Any = None

    def attach(self, habitat: Mesh | Network) -> Attachment:
        if isinstance(habitat, Network):
            return "cell", self.values[rows_of(habitat.ids, self.index, len(self.values))]
        if len(self.values) == len(habitat.points):
            return "point", self.values
        if len(self.values) != len(habitat.cells):
            raise InputError(
                f"there are {len(self.values)} values, but the mesh has {len(habitat.points)} points "
                f"and {len(habitat.cells)} cells. Give one value for each, or a formula."
            )
        return "cell", self.values


@dataclass(frozen=True, eq=False)
class Field(Attached):
    """Point or cell data of the mesh, or a column of the node table."""

    name: str

    def attach(self, habitat: Mesh | Network) -> Attachment:
        points, cells = _data(habitat)
        if self.name in cells:
            return "cell", cells[self.name]
        if self.name in points:
            return "point", points[self.name]
        raise InputError(f"the habitat has no data '{self.name}'. {suggest(self.name, [*points, *cells])}")


@dataclass(frozen=True, eq=False)
class Regions(Coefficient):
    """A value for each region, by name or number. `field` names data that holds the regions instead."""

    regions: Mapping[str | int, Any]
    default: Any = None
    field: str | None = None
    continuous = False

    def __post_init__(self) -> None:
        values = [*self.regions.values(), *([] if self.default is None else [self.default])]
        vars(self).update(_choices=[coefficient(value) for value in values])

    def _keyed(self, key: str) -> dict[str, Coefficient]:
        return {f"{key}/{k}": choice for k, choice in enumerate(vars(self)["_choices"])}

    def parts(self, key: str) -> dict[str, Coefficient]:
        inner = [choice.parts(name) for name, choice in self._keyed(key).items()]
        return {key: self} | {name: part for parts in inner for name, part in parts.items()}

    def attach(self, habitat: Mesh | Network) -> Attachment:
        known = _regions(habitat, self.field)
        choice = np.full(len(habitat if isinstance(habitat, Network) else habitat.cells), -1)
        labels, values = list(self.regions), list(self.regions.values())
        for k, label in enumerate(labels):
            cells = next((c for names, c in known if str(label).casefold() in map(str.casefold, names)), None)
            cells = next((c for names, c in known if str(label) in names), cells)
            if cells is None:
                raise InputError(
                    f"there is no region '{label}'. {suggest(str(label), (n[0] for n, _ in known))}"
                )
            for other in np.unique(choice[cells]):
                if other >= 0 and not np.array_equal(values[other], values[k]):
                    raise InputError(
                        f"regions '{labels[other]}' and '{label}' overlap and have different values. "
                        "Leave out the larger one, and give its value as the default."
                    )
            choice[cells] = k
        if self.default is None and (choice < 0).any():
            missing = [f"'{names[0]}'" for names, cells in known if (choice[cells] < 0).any()]
            where = f"region {', '.join(missing[:10])}" if missing else "the part that is in no region"
            raise InputError(f"there is no value for {where}. Give one, or a default.")
        return "cell", np.where(choice < 0, len(labels), choice).astype(float)

    def __call__(self, key: str, sites: Sites) -> Any:
        choice, values = sites.attached(key), np.zeros(sites.count)
        for k, (name, part) in enumerate(self._keyed(key).items()):
            values = np.where(choice == k, part(name, sites), values)
        return values


@dataclass(frozen=True, eq=False)
class Mapped(Coefficient):
    """A raster."""

    raster: Any
    continuous = False

    def attach(self, habitat: Mesh | Network) -> None:
        if isinstance(habitat, Network):
            flat = {"x", "y"} <= habitat.columns.keys()
        else:
            flat = habitat.dimension == habitat.points.shape[1] == 2
        if not flat:
            raise InputError("a raster needs a habitat in the plane, with x and y. Try `flatten = true`.")

    def sampler(self, frame: Frame, points: Floats) -> Any:
        return self.raster.sampler(frame, np.array([points.min(0), points.max(0)]))

    def __call__(self, key: str, sites: Sites) -> Any:
        return sites.rasters[key](sites.points[:2].T) if sites.count else 0.0


def coefficient(value: Any) -> Coefficient:
    """The coefficient that a user means by a number, a formula, an array, a function or a raster."""
    if isinstance(value, Coefficient):
        return value
    if isinstance(value, Real) and not isinstance(value, bool):
        return Written(Formula((float(value),)))
    if isinstance(value, str | Formula):
        return Written(Formula.parse(value) if isinstance(value, str) else value)
    if hasattr(value, "sampler"):
        return Mapped(value)
    if callable(value):
        return Function(value)
    with suppress(ValueError):  # lists of unequal depth
        if (values := np.asarray(value)).ndim == 1 and values.dtype.kind in "iuf":
            return Listed(values.astype(float), index_of(value))
    hint = " For a value in each region or patch, use Regions({...})." * isinstance(value, Mapping)
    raise InputError(f"{value!r:.60} is not a number, a formula, a list of numbers or a function.{hint}")


def _data(habitat: Mesh | Network) -> tuple[Mapping[str, Floats], Mapping[str, Floats]]:
    return ({}, habitat.columns) if isinstance(habitat, Network) else (habitat.point_data, habitat.cell_data)


def _regions(habitat: Mesh | Network, name: str | None) -> list[tuple[list[str], Ints]]:
    """Each region's names, with its cells."""
    if isinstance(habitat, Mesh) and name is None:
        return [([str(n) for n in (r.name, r.number) if n is not None], r.cells) for r in habitat.regions]
    if isinstance(habitat, Network) and (name is None or name in habitat.labels):
        marks = np.asarray(habitat.ids if name is None else habitat.labels[name])
    else:
        kind, marks = Field(str(name)).attach(habitat)
        if kind == "point":
            raise InputError(f"'{name}' is point data, but regions need a value for each cell.")
    kinds, which, counts = np.unique(marks, return_inverse=True, return_counts=True)
    groups = np.split(np.argsort(which), np.cumsum(counts)[:-1])
    return [
        ([k if isinstance(k, str) else f"{k:.15g}"], cells) for k, cells in zip(kinds, groups, strict=True)
    ]
