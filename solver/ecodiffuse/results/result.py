"""The public results: findings that can show, save and convert themselves."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.communicator import Communicator
from ecodiffuse.errors import InputError, suggest
from ecodiffuse.results import vtk, wording
from ecodiffuse.results.fields import Fields, Part
from ecodiffuse.studies.findings import Curve, History, Trial


@dataclass(frozen=True)
class Origin:
    """What would reproduce a result."""

    case: Mapping[str, Any] | None = None
    """With its defaults filled in. None for a call from Python."""
    versions: Mapping[str, str] = field(default_factory=dict)
    name: str = "ecodiffuse"
    fingerprint: str | None = None
    """Of the case and the files that it reads."""
    files: tuple[Path, ...] = ()
    comm: Communicator = field(default_factory=Communicator)


class Shown:
    _origin: Origin

    @property
    def case(self) -> Mapping[str, Any] | None:
        """The case file as it was resolved, if there was one."""
        return self._origin.case

    @property
    def versions(self) -> Mapping[str, str]:
        return self._origin.versions

    @property
    def _members(self) -> "tuple[Member, ...]":
        raise NotImplementedError

    def save(
        self, directory: str | os.PathLike[str], *, overwrite: bool = False, report: bool = True
    ) -> None:
        """Write what the command line would. Under MPI every rank calls it."""
        from ecodiffuse.results.storage import save

        save(self, directory, overwrite=overwrite, report=report)

    def plot(self) -> Any:
        """The curve, as a Matplotlib figure."""
        from ecodiffuse.report.pictures import plot

        return plot(self)

    def to_pandas(self) -> Any:
        """The table of sweep.csv or history.csv."""
        import pandas as pd

        tables = [pd.DataFrame({**member.parameters, **member._columns}) for member in self._members]
        return pd.concat(tables, ignore_index=True)

    def _repr_html_(self) -> str:
        from ecodiffuse.report.pictures import notebook_html

        return notebook_html(self)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self}>"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Member(Shown):
    parameters: Mapping[str, float] = field(default_factory=dict)
    """The values of the listed parameters, in a family."""
    _fields: Fields | None = None
    _origin: Origin = Origin()

    _study: ClassVar[str]
    _names: ClassVar[tuple[str, ...]]

    @property
    def _members(self) -> "tuple[Member, ...]":
        return (self,)

    @property
    def _columns(self) -> dict[str, list[Any]]:
        count, columns = len(getattr(self, self._names[0])), {}
        for name in self._names:
            values = getattr(self, name)
            if isinstance(values, np.ndarray | tuple):
                columns[name] = values.tolist() if isinstance(values, np.ndarray) else list(values)
            elif not name.endswith("_total"):
                columns[name] = [values] * count
        return columns

    def _at(self, at: float) -> Part:
        if self._fields is None:
            raise InputError(
                "this result has no fields. Run it with fields on, or run one member of the family."
            )
        times = np.array(self._fields.times)
        step = int(abs(times - at).argmin())
        printed = float(f"{times[step]:.4g}")
        if at != printed and not np.isclose(times[step], at, rtol=1e-6, atol=0):
            raise InputError(
                f"there is no field at {self._names[0]} = {at:g}. The nearest is at {times[step]:.9g}."
            )
        return self._fields.whole(step)

    def field(self, at: float, name: str = "u") -> Floats:
        """`u`, `K`, `u - K`, `R` or `N` at one D or time: in each patch, or at the points of `to_pyvista`."""
        values = self._at(at).values
        if name not in values:
            raise InputError(f"there is no field '{name}'. {suggest(name, values)}")
        return values[name]

    def to_pyvista(self, at: float) -> Any:
        """The fields at one D or time, as an UnstructuredGrid."""
        import pyvista

        view, values = self._at(at)
        points, corners, sizes, kinds = vtk.grid(view)
        grid = pyvista.UnstructuredGrid(np.insert(corners, np.cumsum(sizes) - sizes, sizes), kinds, points)
        grid.point_data.update(dict(values))
        grid.set_active_scalars("u")
        return grid


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Member, Curve):
    """The steady state at each D. Its attributes are the columns of sweep.csv and summary.json's keys."""

    theorems: tuple[Trial, ...] = ()

    _study = "sweep"
    _names = ("D", "total", "capacity", "excess", "error", "verdict", "min", "max", "reduced_total")

    def __str__(self) -> str:
        return wording.finding(self)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evolution(Member, History):
    """The population against time. The columns of history.csv are its attributes."""

    _study = "evolve"
    _names = ("t", "total", "min", "max", "resource_total")

    def __str__(self) -> str:
        return wording.course(self)


@dataclass(frozen=True, eq=False, repr=False)
class Family(Shown):
    """One result for each combination of the listed parameters. The last parameter varies fastest."""

    members: tuple[Any, ...]
    _origin: Origin = Origin()

    @property
    def parameters(self) -> dict[str, list[float]]:
        """The values of each listed parameter."""
        names = self.members[0].parameters
        return {
            name: list(dict.fromkeys(member.parameters[name] for member in self.members)) for name in names
        }

    @property
    def _members(self) -> tuple[Member, ...]:
        return self.members

    def __str__(self) -> str:
        return wording.family(self.members)
