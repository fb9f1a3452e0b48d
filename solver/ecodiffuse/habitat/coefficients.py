"""The kinds of coefficient, each of which can be evaluated at a set of places in the habitat."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from inspect import signature as signature_of
from numbers import Real
from typing import TYPE_CHECKING, Literal, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.errors import InputError, suggest
from ecodiffuse.habitat.fenics import MeshTags, constant_value, dolfinx_kind
from ecodiffuse.habitat.indexed import index_of, rows_of
from ecodiffuse.habitat.mesh import Frame, Mesh, component_name
from ecodiffuse.habitat.network import Network
from ecodiffuse.habitat.renumbered import RenumberedMesh
from ecodiffuse.habitat.sites import Sites
from ecodiffuse.model.coefficient import CoefficientLike, HabitatData
from ecodiffuse.model.derivatives import directional
from ecodiffuse.model.formula import Formula

if TYPE_CHECKING:
    from pandas import Index

type Attachment = tuple[Literal["cell", "point"], Floats]
"""An array that must be distributed and refined with the cells or the points. Patches count as cells."""

_MAX_REGIONS_NAMED = 10
"""A message names no more regions than this, so that it stays readable."""


class RegionValues(Protocol):
    """A dictionary with a coefficient for each region, by its name or number.

    It is not typed as a Mapping, which would refuse a dictionary that is known to have only names as keys.
    """

    def items(self) -> Iterable[tuple[str | int, CoefficientLike]]: ...

    def values(self) -> Iterable[CoefficientLike]: ...


class SampledRaster(Protocol):
    """A raster that is placed on a habitat. Points have one row each, in the habitat's coordinates."""

    @property
    def pixel_size(self) -> float:
        """The smallest side of a pixel, in the habitat's unit of length."""

    def __call__(self, points: Floats) -> Floats:
        """The value of the pixel that holds each point."""

    def locate(self, points: Floats) -> Floats:
        """The fractional (column, row) of each point. The first pixel covers 0 to 1 in both."""

    def around(self, corners: Floats) -> Floats:
        """The values of the four pixels that meet at each (column, row), or NaN where one has none.

        The shape is (2, 2, corners): the two diagonals, and the two pixels on each.
        """


@runtime_checkable
class RasterSource(Protocol):
    """A raster that can be placed on a habitat."""

    def _numbered(self) -> "tuple[RasterSource, list[CoefficientLike]]":
        """The values of its classes, and a raster that gives each pixel's place among them."""

    def sampler(self, frame: Frame, bounds: Floats) -> SampledRaster:
        """Read the pixels under `bounds`, whose rows are the lowest and the highest habitat coordinates."""


class Coefficient(HabitatData, ABC):
    """A quantity that varies over the habitat. The solver calls these methods; a user need not."""

    continuous = True
    """Whether the coefficient is sure not to jump, apart from any cell data that it attaches."""

    def parts(self, key: str) -> dict[str, "Coefficient"]:
        """Return this coefficient and those nested in it, each under a key of its own.

        Args:
            key: The name of this coefficient in the model, such as ``"K"``.

        Example:
            >>> import ecodiffuse as ed
            >>> list(ed.Regions({"wood": 10}, default=2).parts("K"))
            ['K', 'K/0', 'K/1']
        """
        return {key: self}

    def names(self) -> list[str]:
        """Return the variables that this coefficient's own formula uses, if it has one.

        Example:
            >>> import ecodiffuse as ed
            >>> ed.Regions({"wood": "1 + x"}).parts("K")["K/0"].names()
            ['x']
        """
        return []

    def attach(self, habitat: Mesh | Network) -> Attachment | None:
        """Return the array over the cells, points or patches that this coefficient needs, if any.

        Args:
            habitat: The mesh or the network on which the coefficient will be evaluated.

        Raises:
            InputError: If the coefficient does not fit the habitat.

        Example:
            >>> import ecodiffuse as ed
            >>> ed.Field("area").attach(ed.network([[0, 1], [1, 0]], columns={"area": [3, 5]}))
            ('cell', array([3., 5.]))
        """
        return None

    @abstractmethod
    def __call__(self, key: str, sites: Sites) -> Floats | float:
        """Return the value at each site, or one value for all.

        Args:
            key: The name under which the sites hold what this coefficient attached.
            sites: The places at which to evaluate it.
        """

    @property
    def _source(self) -> "Coefficient":
        """The coefficient that this one was split from, and that attaches the same array. Or else itself."""
        return vars(self).get("_whole", self)

    def _derivative(self, key: str, sites: Sites, changes: Mapping[str, Floats]) -> Floats | float:
        """The rate at which it changes, if the variables that it names change at these rates."""
        return 0.0


@dataclass(frozen=True, eq=False)
class FormulaCoefficient(Coefficient):
    """A number or a formula."""

    formula: Formula

    def __post_init__(self) -> None:
        vars(self).update(continuous=self.formula.continuous)

    def names(self) -> list[str]:
        return self.formula.names

    def __call__(self, key: str, sites: Sites) -> Floats | float:
        return self.formula(sites.variables, sites.branch)

    def _derivative(self, key: str, sites: Sites, changes: Mapping[str, Floats]) -> Floats | float:
        return directional(self.formula, sites.variables, changes)


@dataclass(frozen=True, eq=False)
class FunctionCoefficient(Coefficient):
    """A Python function of the coordinates x[0], x[1], … It cannot be inspected, so it may jump anywhere."""

    function: Callable[[Floats], ArrayLike]
    continuous = False

    def __post_init__(self) -> None:
        try:
            with suppress(ValueError):  # a built-in function may have no signature
                signature_of(self.function).bind(None)
        except TypeError:
            raise InputError("the function must take one array, as in lambda x: 1 + x[0] * x[1].") from None

    def __call__(self, key: str, sites: Sites) -> Floats:
        values = np.asarray(self.function(sites.points), dtype=float)
        if values.shape not in ((), (sites.count,)):
            raise InputError(f"the function gave shape {values.shape} for {sites.count} points x[:, k].")
        return values


class AttachedCoefficient(Coefficient):
    """A coefficient whose values are the array that it attaches to the habitat."""

    def __call__(self, key: str, sites: Sites) -> Floats:
        return sites.attached(key)


@dataclass(frozen=True, eq=False)
class ArrayCoefficient(AttachedCoefficient):
    """One value for each patch, point or cell. `index` is that of the pandas Series that held them."""

    values: Floats
    index: "Index | None" = None

    def attach(self, habitat: Mesh | Network) -> Attachment:
        if isinstance(habitat, Network):
            return "cell", self.values[rows_of(habitat.ids, self.index, len(self.values))]
        if isinstance(habitat, RenumberedMesh):
            return habitat.numbering.placed(self.values)
        if len(self.values) == len(habitat.points):
            return "point", self.values
        if len(self.values) != len(habitat.cells):
            raise InputError(
                f"there are {len(self.values)} values, but the mesh has {len(habitat.points)} points "
                f"and {len(habitat.cells)} cells. Give one value for each, or a formula."
            )
        return "cell", self.values


@dataclass(frozen=True, eq=False)
class DolfinxCoefficient(AttachedCoefficient):
    """A DOLFINx Function. Its values are attached when its mesh is taken as the habitat."""

    function: object

    def __post_init__(self) -> None:
        space = getattr(self.function, "function_space")  # noqa: B009
        vars(self).update(continuous=str(space.ufl_element().sobolev_space) == "H1")

    def attach(self, habitat: Mesh | Network) -> Attachment:
        raise InputError("a DOLFINx Function needs its own mesh as the habitat.")


@dataclass(frozen=True, eq=False)
class Field(AttachedCoefficient):
    """A coefficient whose values are stored with the habitat.

    On a mesh they are data from the mesh file. Cell data is constant on each cell, and point data is
    interpolated between the points. On a network they are a column of the node table.

    Args:
        name: The name of the data or the column. If cell data and point data share it, the cell data is
            used. A column goes by its name in formulas, so the heading ``area (ha)`` is ``"area_ha"``.
            A name that the habitat lacks is reported when a study starts.

    Example:
        >>> import ecodiffuse as ed
        >>> ponds = ed.network([[0, 1], [1, 0]], columns={"area": [3, 5]})
        >>> ed.sweep(ponds, ed.PearlVerhulst(r=1, K=ed.Field("area")), D=1).capacity
        8.0
    """

    name: str

    def attach(self, habitat: Mesh | Network) -> Attachment:
        points, cells = _data(habitat)
        if self.name in cells:
            return "cell", cells[self.name]
        if self.name in points:
            return "point", points[self.name]
        names = [*points, *cells]
        if component_name(self.name, 0) in names:
            raise InputError(
                f"'{self.name}' is a vector. Name a component, such as '{component_name(self.name, 0)}'."
            )
        vectors = [
            name.removesuffix(first) for name in names if name.endswith(first := component_name("", 0))
        ]
        raise InputError(f"the habitat has no data '{self.name}'. {suggest(self.name, [*vectors, *names])}")


class PiecewiseCoefficient(Coefficient):
    """A coefficient that takes one of several others, its choices, at each place."""

    continuous = False
    _choices: list[Coefficient]

    @abstractmethod
    def _chosen(self, key: str, sites: Sites) -> Floats | float:
        """The position among the choices at each site."""

    def parts(self, key: str) -> dict[str, Coefficient]:
        inner = [choice.parts(f"{key}/{k}") for k, choice in enumerate(self._choices)]
        return {key: self} | {name: part for parts in inner for name, part in parts.items()}

    def _indicator(self, chosen: int) -> "PiecewiseCoefficient":
        """The coefficient that is 1 where this one takes that choice, and 0 elsewhere."""
        indicator = copy(self)
        choices = [coefficient(int(k == chosen)) for k in range(len(self._choices))]
        vars(indicator).update(_choices=choices, _whole=self._source)
        return indicator

    def __call__(self, key: str, sites: Sites) -> Floats:
        return self._pieced(key, sites, lambda choice, own: choice(own, sites))

    def _derivative(self, key: str, sites: Sites, changes: Mapping[str, Floats]) -> Floats:
        return self._pieced(key, sites, lambda choice, own: choice._derivative(own, sites, changes))

    def _pieced(self, key: str, sites: Sites, of: Callable[[Coefficient, str], Floats | float]) -> Floats:
        chosen, values = self._chosen(key, sites), np.zeros(sites.count)
        for k, choice in enumerate(self._choices):
            np.copyto(values, of(choice, f"{key}/{k}"), where=chosen == k)
        return values


@dataclass(frozen=True, eq=False)
class Regions(PiecewiseCoefficient):
    """A coefficient that has its own value in each region of the habitat.

    The regions of a mesh are the groups of cells in its file, and those of an ``Outline`` come from its
    ``region_by``. On a network each patch is a region, named by its id.

    Args:
        regions: A dictionary with the value in each region, by the region's name or number. A value may be
            any kind of coefficient, such as a number or a formula. Letter case matters only between names
            that differ in nothing else. Regions that overlap must have the same value.
        default: The value everywhere else. Without it, the listed regions must cover the habitat.
        field: The name of cell data, or of a column of the node table, whose values are to be the regions
            instead.
        tags: DOLFINx mesh tags of the cells, whose values are to be the regions instead. Their mesh must be
            the habitat.

    Raises:
        InputError: If a value is not a coefficient. A region that the habitat lacks, or a place without a
            value, is reported when a study starts.

    Example:
        >>> import ecodiffuse as ed
        >>> links = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
        >>> farm = ed.network(links, columns={"cover": ["wood", "crop", "wood"]})
        >>> K = ed.Regions({"wood": 10}, default=2, field="cover")
        >>> ed.sweep(farm, ed.PearlVerhulst(r=1, K=K), D=1).capacity
        22.0
    """

    regions: RegionValues
    default: CoefficientLike | None = None
    field: str | None = None
    tags: MeshTags | None = None

    def __post_init__(self) -> None:
        if self.tags is not None and (self.field or dolfinx_kind(self.tags) != "MeshTags"):
            raise InputError("tags: give the MeshTags of a DOLFINx mesh's cells, and no field.")
        values = [*self.regions.values(), *([] if self.default is None else [self.default])]
        vars(self).update(_choices=[coefficient(value) for value in values])

    def attach(self, habitat: Mesh | Network) -> Attachment:
        if self.tags is not None:
            raise InputError("mesh tags need their own DOLFINx mesh as the habitat.")
        known = _regions(habitat, self.field)
        # For each cell, the position in `regions` of the value that it takes.
        choice = np.full(len(habitat if isinstance(habitat, Network) else habitat.cells), -1)
        labels, values = [str(label) for label, _ in self.regions.items()], list(self.regions.values())
        for k, label in enumerate(labels):
            cells = _cells_of(label, known)
            for other in np.unique(choice[cells]):
                if other >= 0 and not np.array_equal(np.asarray(values[other]), np.asarray(values[k])):
                    raise InputError(
                        f"regions '{labels[other]}' and '{label}' overlap and have different values. "
                        "Leave out the larger one, and give its value as the default."
                    )
            choice[cells] = k
        if self.default is None and (choice < 0).any():
            missing = [f"'{names[0]}'" for names, cells in known if (choice[cells] < 0).any()]
            named = ", ".join(missing[:_MAX_REGIONS_NAMED])
            where = f"region {named}" if missing else "the part that is in no region"
            raise InputError(f"there is no value for {where}. Give one, or a default.")
        return "cell", np.where(choice < 0, len(labels), choice).astype(float)

    def _chosen(self, key: str, sites: Sites) -> Floats:
        return sites.attached(key)


@dataclass(frozen=True, eq=False)
class RasterCoefficient(Coefficient):
    """A coefficient that is read from a raster, and is constant on each pixel."""

    raster: RasterSource
    continuous = False

    def attach(self, habitat: Mesh | Network) -> None:
        if isinstance(habitat, Network):
            flat = {"x", "y"} <= habitat.columns.keys()
        else:
            flat = habitat.points.shape[1] == 2
        if not flat:
            raise InputError("a raster needs a habitat in the plane, with x and y. Try `flatten = true`.")

    def sampler(self, frame: Frame, points: Floats) -> SampledRaster:
        """Read the part of the raster under these points, which have one row each."""
        return self.raster.sampler(frame, np.array([points.min(0), points.max(0)]))

    def __call__(self, key: str, sites: Sites) -> Floats | float:
        return sites.rasters[key](sites.points[:2].T) if sites.count else 0.0


class ClassCoefficient(PiecewiseCoefficient, RasterCoefficient):
    """A raster whose classes have formulas. Its pixels give the position among them."""

    def __init__(self, numbered: RasterSource, values: list[CoefficientLike]) -> None:
        vars(self).update(raster=numbered, _choices=[coefficient(value) for value in values])

    def _chosen(self, key: str, sites: Sites) -> Floats | float:
        return RasterCoefficient.__call__(self, key, sites)


def coefficient(value: object) -> Coefficient:
    """The coefficient that a user means by a number, a formula, an array, a function or a raster."""
    if isinstance(value, Coefficient):
        return value
    if (kind := dolfinx_kind(value)) == "Function":
        return DolfinxCoefficient(value)
    if kind == "Constant":
        value = float(constant_value(value))
    elif kind == "MeshTags":
        raise InputError("mesh tags need a value for each tag, as in Regions({1: 5, 2: 1}, tags=tags).")
    elif kind == "expression":
        raise InputError("a UFL expression cannot be a coefficient. Interpolate it into a Function.")
    if isinstance(value, Real) and not isinstance(value, bool):
        return FormulaCoefficient(Formula((float(value),)))
    if isinstance(value, str | Formula):
        return FormulaCoefficient(Formula.parse(value) if isinstance(value, str) else value)
    if isinstance(value, RasterSource):
        numbered, by_class = value._numbered()
        plain = all(isinstance(own, Real) for own in by_class)
        return RasterCoefficient(value) if plain else ClassCoefficient(numbered, by_class)
    if callable(value):
        return FunctionCoefficient(value)
    with suppress(ValueError):  # lists of unequal depth
        if (values := np.asarray(value)).ndim == 1 and values.dtype.kind in "iuf":
            return ArrayCoefficient(values.astype(float), index_of(value))
    hint = " For a value in each region or patch, use Regions({...})." * isinstance(value, Mapping)
    raise InputError(f"{value!r:.60} is not a number, a formula, a list of numbers or a function.{hint}")


def _cells_of(label: str, regions: list[tuple[list[str], Ints]]) -> Ints:
    """The cells of the region with this name, or else of one whose name differs only in letter case."""
    for names, cells in regions:
        if label in names:
            return cells
    for names, cells in regions:
        if label.casefold() in map(str.casefold, names):
            return cells
    raise InputError(f"there is no region '{label}'. {suggest(label, (names[0] for names, _ in regions))}")


def _data(habitat: Mesh | Network) -> tuple[Mapping[str, Floats], Mapping[str, Floats]]:
    """The point data and the cell data."""
    return ({}, habitat.columns) if isinstance(habitat, Network) else (habitat.point_data, habitat.cell_data)


def _regions(habitat: Mesh | Network, name: str | None) -> list[tuple[list[str], Ints]]:
    """The names and the cells of each region: the habitat's own, or the values of the data `name`."""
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
