"""The results that users hold: the data of a study, with methods that draw, convert and save it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ecodiffuse.api.types import PathLike
from ecodiffuse.arrays import Floats
from ecodiffuse.communicator import Communicator
from ecodiffuse.errors import InputError, suggest
from ecodiffuse.report import pictures
from ecodiffuse.results import storage, vtk
from ecodiffuse.results.fields import Fields, Snapshot
from ecodiffuse.results.loading import read_members
from ecodiffuse.results.result import (
    EvolutionData,
    FamilyData,
    InvasionData,
    Member,
    ResolvedCase,
    StudyData,
    SweepData,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame
    from pyvista import UnstructuredGrid

    from ecodiffuse.discrete.fem.exporting import Function


class _StudyMethods(StudyData):
    """What a Result, an Evolution and a Family can all do."""

    @property
    def case(self) -> ResolvedCase | None:
        """The tables of the case file with their defaults filled in, or None if there was no case file."""
        return self._origin.case

    @property
    def versions(self) -> Mapping[str, str]:
        """The versions of ecodiffuse, Python and the libraries that computed this result, by name."""
        return self._origin.versions

    def save(self, directory: PathLike, *, overwrite: bool = False, report: bool = True) -> None:
        """Write the files that the command line would, so that ``load_result`` can open them later.

        These are the table (sweep.csv or history.csv), summary.json, the fields for ParaView, the figures
        and report.html. Under MPI every rank must make the call.

        Args:
            directory: Where the files go. It is created if need be, and other files in it are left alone.
            overwrite: Whether to replace different results that the directory already holds.
            report: Whether to draw the figures and report.html, which takes a few seconds.

        Raises:
            InputError: The directory cannot be written to, another run is writing there, or it holds
                different results and ``overwrite`` is not set.

        Example:
            >>> import ecodiffuse as ed
            >>> result = ed.sweep(ed.patches(2), ed.PearlVerhulst(r=[1, 2], K=[0.5, 1.5]), D=[0.1, 10])
            >>> result.save("two-ponds", report=False)
            >>> ed.load_result("two-ponds").verdict
            ('above', 'below')
        """
        comm = self._origin.comm
        if not self._origin.writes:
            return
        saved = storage.save(self, Path(directory), overwrite=overwrite)
        if report and comm.rank == 0:
            pictures.draw(_restored(saved), Path(directory))

    def plot(self) -> "Figure":
        """Draw the total population against D, or against time. A family has a curve for each member.

        Returns:
            A Matplotlib figure. It shows itself in a notebook, and its ``savefig`` writes it to a file.

        Example:
            >>> import ecodiffuse as ed
            >>> result = ed.sweep(ed.patches(2), ed.PearlVerhulst(r=[1, 2], K=[0.5, 1.5]), D=[0.1, 10])
            >>> result.plot().savefig("curve.png")
        """
        return pictures.plot(self)

    def to_pandas(self) -> "DataFrame":
        """Return the table of sweep.csv or history.csv.

        Returns:
            A data frame with a row for each D or time. The members of a family follow one another, and
            each listed parameter has a column.

        Example:
            >>> import ecodiffuse as ed
            >>> result = ed.sweep(ed.patches(2), ed.PearlVerhulst(r=[1, 2], K=[0.5, 1.5]), D=[0.1, 10])
            >>> list(result.to_pandas().columns)
            ['D', 'total', 'capacity', 'excess', 'error', 'verdict', 'min', 'max']
        """
        import pandas as pd

        tables = [pd.DataFrame({**member.parameters, **member._columns}) for member in self._members]
        return pd.concat(tables, ignore_index=True)

    def _repr_html_(self) -> str:
        return pictures.notebook_html(self)


class _MemberMethods(_StudyMethods, Member):
    """What a Result and an Evolution can do with their fields."""

    def field(self, at: float, name: str = "u") -> Floats:
        """Return the density, or another field, at one dispersal rate or time.

        Args:
            at: One of the values of ``D`` after a sweep, or of ``t`` after a run in time. It may be rounded
                to four significant digits, as the command line prints it.
            name: ``"u"`` for the density, ``"K"`` for the local carrying capacity, or ``"u - K"``. With two
                species there are also ``"R"``, the resource, and ``"N"``, the consumer. An open habitat has
                ``"flux"`` and ``"velocity"``, with a row for each point, and ``"boundary"``.

        Returns:
            A value for each patch, for each pixel of a lattice row by row, or on a mesh for each point of the
            grid that ``to_pyvista`` gives. Under MPI, a result that is in memory holds only the rank's own
            part.

        Raises:
            InputError: The fields were not kept, or there is none with this name or at this value.

        Example:
            >>> import ecodiffuse as ed
            >>> result = ed.sweep(ed.patches(2), ed.PearlVerhulst(r=[1, 2], K=[0.5, 1.5]), D=[0, 10])
            >>> result.field(0).round(3).tolist()
            [0.5, 1.5]
        """
        values = self._snapshot(at).values
        if name not in values:
            raise InputError(f"there is no field '{name}'. {suggest(name, values)}")
        return values[name]

    def to_pyvista(self, at: float) -> "UnstructuredGrid":
        """Return the habitat with all its fields at one dispersal rate or time, for PyVista.

        Args:
            at: One of the values of ``D`` or ``t``, as for ``field``.

        Returns:
            A grid whose point data are the fields. A patch is a vertex, and a link is a line. On a
            lattice each pixel is a cell, and the fields are cell data.

        Raises:
            InputError: The fields were not kept, or there is none at this value.

        Example:
            >>> import ecodiffuse as ed
            >>> result = ed.sweep(ed.patches(3), ed.PearlVerhulst(r=1, K=[1, 2, 3]), D=1)
            >>> sorted(result.to_pyvista(1).point_data.keys())
            ['K', 'u', 'u - K']
        """
        import pyvista

        view, values = self._snapshot(at)
        points, corners, sizes, kinds = vtk.grid(view)
        grid = pyvista.UnstructuredGrid(np.insert(corners, np.cumsum(sizes) - sizes, sizes), kinds, points)
        (grid.cell_data if view.on_cells else grid.point_data).update(
            {name: vtk.in_space(own) for name, own in values.items()}
        )
        grid.set_active_scalars("u")
        return grid

    def to_dolfinx(self, at: float) -> "Function":
        """Return the density at one dispersal rate or time as a DOLFINx function, for your own UFL forms.

        Under MPI every rank of the study must make the call.

        Args:
            at: One of the values of ``D`` or ``t``, as for ``field``.

        Returns:
            A function in the Lagrange space of the result's degree. The space is discontinuous if the density
            jumps, as it does at a fence or on a lattice. If the habitat was a DOLFINx mesh and was not
            refined, the function is on that mesh. Otherwise its mesh is new, and that of a result from
            ``load_result`` is whole on each process.

        Raises:
            InputError: The habitat is a network of patches, the fields were not kept, or there is none at
                this value.

        Example:
            >>> import ecodiffuse as ed
            >>> u = ed.sweep(ed.Interval(1, 4), ed.Verhulst(r=2, alpha=1), D=1).to_dolfinx(1)
            >>> u.x.array.round(9).tolist()
            [2.0, 2.0, 2.0, 2.0, 2.0]
        """
        if self.model == "patches":
            raise InputError("patches have no mesh. `field` gives the density in each of them.")
        comm = self._origin.comm
        if comm.mpi is None:
            Communicator.world()  # DOLFINx needs MPI to be loaded first
        from ecodiffuse.discrete.fem.exporting import as_function

        fields, step = self._step(at)
        view, values = fields.share(step, comm.rank)
        return as_function(view, values["u"], comm)

    def evaluate(self, at: float, points: ArrayLike) -> Floats:
        """Return the density at any points of the habitat.

        Under MPI every rank of the study must make the call. Each may give points of its own.

        Args:
            at: One of the values of ``D`` or ``t``, as for ``field``.
            points: One row for each point, in the habitat's coordinates. On a line, a list of numbers will
                do.

        Returns:
            The density at each point, or NaN if the point is outside the habitat.

        Raises:
            InputError: The points have the wrong shape, or ``to_dolfinx`` would fail.

        Example:
            >>> import ecodiffuse as ed
            >>> result = ed.sweep(ed.Rectangle(1, 4), ed.Verhulst(r="1 + x", alpha=1), D=0)
            >>> result.evaluate(0, [[0.3, 0.5], [2, 2]]).round(9).tolist()
            [1.3, nan]
        """
        function = self.to_dolfinx(at)
        from ecodiffuse.discrete.fem.exporting import values_at

        with self._origin.comm.shared_errors():
            rows = _rows_of_points(points, function.function_space.mesh.ufl_domain().geometric_dimension)
        return values_at(function, rows)

    def _snapshot(self, at: float) -> Snapshot:
        fields, step = self._step(at)
        return fields.whole(step)

    def _step(self, at: float) -> tuple[Fields, int]:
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
        return self._fields, step


def _rows_of_points(points: ArrayLike, axes: int) -> Floats:
    """DOLFINx's habit of giving every point three coordinates is allowed."""
    with suppress(TypeError, ValueError):
        rows = np.asarray(points, dtype=float)
        rows = (
            rows.reshape(-1, axes) if not rows.size or (rows.ndim < 2 and axes == 1) else np.atleast_2d(rows)
        )
        if rows.ndim == 2 and axes <= rows.shape[1] <= 3 and np.isfinite(rows).all():
            return np.pad(rows, [(0, 0), (0, 3 - rows.shape[1])])
    raise InputError(f"points: give one row of {axes} finite coordinate(s) for each point.")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(_MemberMethods, SweepData):
    """The steady state at each dispersal rate, and how its total compares with the carrying capacity.

    ``sweep`` and ``load_result`` make it. Printing it states the finding in a sentence, and in a notebook it
    shows its curve. Each array, and ``verdict``, has one entry for each value of ``D``.

    Attributes:
        D: The dispersal rates, each once and in rising order.
        total: The total population: the integral of the density u, or its sum over patches. With two
            species it is the consumer's.
        capacity: The total carrying capacity, which is the integral of max(K, 0).
        excess: The total minus the capacity.
        error: How far each excess may be from its exact value, or None if that was not estimated.
        verdict: ``"above"`` or ``"below"`` where the excess is larger than its error, ``"equal"`` where
            both are under 1e-11 of capacity, and otherwise ``"undecided"``. Without an estimate of the error
            it is the sign of the excess.
        min: The lowest density in the habitat.
        max: The highest density in the habitat.
        reduced_total: With two species, the total of the logistic model that they reduce to. Otherwise None.
        totals: With ``species``, the total of each by its name. Otherwise it is empty.
        yield_: With a ``harvest``, the integral of harvest times u. Otherwise None.
        growth_rate: The rate at which a scarce population grows, if that was asked for. Otherwise None.
        growth_rate_error: How far each growth rate may be from its exact value, or None if that is unknown.
        loss: For each entry of ``boundary`` that is not closed, by its number from 1: how many individuals
            leave through it in a unit of time.
        is_open: Whether the habitat has a flow, or individuals can leave it.
        boundaries: What each entry of ``boundary`` selected, with its ``kind``, ``label`` and ``measure``.
        mixed_total: The limit of the total as D grows without bound, or None with a note that says why not.
        reduced_mixed_total: The same limit for the reduced logistic model, or None with one species.
        slope_at_zero: The derivative of the total with respect to D at D = 0. It is None on a mesh whose
            habitat jumps, has sinks, or is too steep for the cells, and in an open habitat.
        crossings: Each D at which the excess changes sign. Crossings and peaks are sought between the
            smallest positive D and the largest, however sparse the list.
        crossing_errors: The uncertainty in the D of each crossing, or None for each without an estimate.
        undecided_crossings: Each D of a change of sign that the error could explain.
        peaks: The local maxima of the total. Each has a ``D`` and a ``total``.
        signs: The sign of the excess, 1 or -1, before, between and after the crossings.
        pattern: The name of that sequence of signs: ``"gain"``, ``"loss"``, ``"gain-then-loss"``,
            ``"loss-then-gain"``, ``"alternating"``, ``"neutral"`` or ``"undecided"``.
        critical_D: The rate above which the population dies out, or None if there is no such rate.
        critical_D_error: The uncertainty in that rate, or None if the mesh is too coarse to bound it.
        thresholds: Each D within the range of the sweep at which the growth rate changes sign.
        threshold_errors: The uncertainty in each, or None where it is unknown.
        theorems: The statements of the theory, if they were asked for. Each has a ``name``, a ``statement``,
            an ``outcome`` (``"confirmed"``, ``"contradicted"``, ``"undecided"`` or ``"not applicable"``), a
            ``reason``, what was ``predicted`` and ``computed``, and an ``error``.
        measure: The habitat's length, area or volume, or its number of patches.
        unknowns: The number of unknowns that were solved for, after any refinement of the mesh.
        degree: The degree of the finite elements, or None on patches and lattices.
        model: Which model was solved: ``"continuum"``, ``"lattice"`` or ``"patches"``.
        notes: Cautions to read before trusting the numbers, such as that the mesh is poor.
        parameters: In a family, this member's value of each listed parameter. Otherwise it is empty.

    Example:
        >>> import ecodiffuse as ed
        >>> result = ed.sweep(ed.patches(2), ed.PearlVerhulst(r=[1, 2], K=[0.5, 1.5]), D=[0.01, 100])
        >>> print(result)
        The total exceeds capacity for D < 1.2, by at most 2.3%, and is below it for D > 1.2.
        >>> result.pattern, round(result.crossings[0], 3), round(result.mixed_total, 3)
        ('gain-then-loss', 1.2, 1.8)
    """


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Evolution(_MemberMethods, EvolutionData):
    """The population through time, at one dispersal rate.

    ``evolve`` and ``load_result`` make it. Printing it says where the total began and ended, and in a
    notebook it shows its curve. Each array has one entry for each value of ``t``.

    Attributes:
        t: The times of the outputs, starting at 0.
        total: The total population: the integral of the density u, or its sum over patches. With two
            species it is the consumer's.
        min: The lowest density in the habitat.
        max: The highest density in the habitat.
        resource_total: With two species, the total of the resource. Otherwise None.
        totals: With ``species``, the total of each by its name. Otherwise it is empty.
        yield_: With a ``harvest``, the integral of harvest times u. Otherwise None.
        D: The dispersal rate.
        capacity: The total carrying capacity, which is the integral of max(K, 0). It is infinite if nothing
            limits growth. If formulas use t, it is that of the last time.
        capacities: If formulas use t, the capacity that each time's coefficients would give. Otherwise None.
        steady_at: The time at which the run reached the steady state and stopped, if it was asked to stop
            there and did. Otherwise None.
        loss: For each entry of ``boundary`` that is not closed, by its number from 1: how many individuals
            leave through it in a unit of time.
        is_open: Whether the habitat has a flow, or individuals can leave it.
        boundaries: What each entry of ``boundary`` selected, with its ``kind``, ``label`` and ``measure``.
        measure: The habitat's length, area or volume, or its number of patches.
        unknowns: The number of unknowns that were solved for.
        degree: The degree of the finite elements, or None on patches and lattices.
        model: Which model was solved: ``"continuum"``, ``"lattice"`` or ``"patches"``.
        notes: Cautions to read before trusting the numbers, such as that the density fell below zero.
        parameters: In a family, this member's value of each listed parameter. Otherwise it is empty.

    Example:
        >>> import ecodiffuse as ed
        >>> growth = ed.PearlVerhulst(r=1, K=2)
        >>> course = ed.evolve(ed.patches(3), growth, D=1, initial=0.1, end=20, outputs=3)
        >>> course.t.tolist(), course.total.round(2).tolist()
        ([0.0, 10.0, 20.0], [0.3, 5.99, 6.0])
    """


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Invasion(_MemberMethods, InvasionData):
    """Whether a rare invader can grow among the residents, for each pair of dispersal rates.

    ``invade`` and ``load_result`` make it. Printing it says where the evolution of dispersal leads, and in a
    notebook it shows the pairwise invasibility plot. Each array, and ``verdict``, has one entry for each
    pair, sorted by ``D`` and then by ``invader_D``. The fields are those of the resident at each ``D``.

    Attributes:
        D: The resident's dispersal rate.
        invader_D: The invader's dispersal rate.
        growth_rate: The rate at which the invader grows while it is rare.
        error: How far each growth rate may be from its exact value, or None if that was not estimated.
        verdict: ``"invades"`` or ``"fails"`` where the growth rate is larger than its error, ``"neutral"``
            where it is zero as nearly as it can be solved for, and otherwise ``"undecided"``.
        competition: The multiple of the resident's density that the invader feels.
        selection: At the least D where it is decided, 1 if a slightly faster mutant invades and -1 if a
            slightly slower one does. It is 0 if all mutants are neutral, and None if it is nowhere decided.
        singular_D: Each D within the residents' range at which that selection changes direction. Like
            ``selection``, it is for mutants that compete as the residents do.
        singular_errors: The uncertainty in each, or None for each without an estimate.
        singular_kinds: For each, ``attracts`` says whether evolution leads to it, and ``invadable`` whether
            nearby rates can invade it. That is None if the error leaves it open.
        total: The resident's total population.
        min: The resident's lowest density.
        max: The resident's highest density.
        totals: Always empty. ``sweep`` gives this, ``yield_`` and ``loss`` for the same residents.
        yield_: Always None.
        loss: Always empty.
        capacity: The total carrying capacity, which is the integral of max(K, 0).
        is_open: Whether the habitat has a flow, or individuals can leave it.
        boundaries: What each entry of ``boundary`` selected, with its ``kind``, ``label`` and ``measure``.
        measure: The habitat's length, area or volume, or its number of patches.
        unknowns: The number of unknowns that were solved for.
        degree: The degree of the finite elements, or None on patches and lattices.
        model: Which model was solved: ``"continuum"``, ``"lattice"`` or ``"patches"``.
        notes: Cautions to read before trusting the numbers.
        parameters: In a family, this member's value of each listed parameter. Otherwise it is empty.

    Example:
        >>> import ecodiffuse as ed
        >>> table = ed.invade(ed.patches(2), ed.Verhulst(r=[1, 2], alpha=1), D=[0.1, 1])
        >>> table.invader_D.tolist(), table.verdict
        ([0.1, 1.0, 0.1, 1.0], ('neutral', 'fails', 'invades', 'neutral'))
    """


@dataclass(frozen=True, eq=False, repr=False)
class Family[M: Result | Evolution | Invasion](_StudyMethods, FamilyData[M]):
    """The results of one study for every combination of the parameters that were given as lists.

    ``sweep`` makes a ``Family[Result]``, and ``evolve`` a ``Family[Evolution]``. Printing a family of sweeps
    says how many members show each pattern. The property ``parameters`` gives the listed values.

    Attributes:
        members: A ``Result`` or an ``Evolution`` for each combination, with the last parameter varying
            fastest. Each member's own ``parameters`` says which combination it is.

    Example:
        >>> import ecodiffuse as ed
        >>> growth = ed.PearlVerhulst(r="K**p", K=[1, 2])
        >>> family = ed.sweep(ed.patches(2), growth, D=[0.1, 1], parameters={"p": [0, 2]})
        >>> family.parameters
        {'p': [0.0, 2.0]}
        >>> [member.pattern for member in family.members]
        ['loss', 'gain']
    """


type StudyResult = Result | Evolution | Invasion | Family[Result] | Family[Evolution] | Family[Invasion]


def load_result(directory: PathLike) -> StudyResult:
    """Open the results that a command, a ``Case`` or ``save`` left in a directory.

    The fields stay on disk until they are used. A run that was stopped opens too, with the rows that it had
    finished and a note that says so.

    Args:
        directory: The directory that holds summary.json.

    Returns:
        A ``Result`` for a sweep, an ``Evolution`` for a run in time, an ``Invasion``, or a ``Family`` of
        them.

    Raises:
        InputError: The directory holds no results, they are damaged, or a later release wrote them in a
            format that this one does not know.

    Example:
        >>> import ecodiffuse as ed
        >>> result = ed.sweep(ed.patches(2), ed.PearlVerhulst(r=[1, 2], K=[0.5, 1.5]), D=[0.1, 10])
        >>> result.save("ponds", report=False)
        >>> ed.load_result("ponds").pattern
        'gain-then-loss'
    """
    return _restored(read_members(Path(directory)))


def assemble[M: Result | Evolution | Invasion](kind: type[M], members: Sequence[Member]) -> M | Family[M]:
    """Give the members of one study their public class. Members that have parameters form a family."""
    public = tuple(kind(**vars(member)) for member in members)
    return Family(public, _origin=public[0]._origin) if public[0].parameters else public[0]


def _restored(members: Sequence[Member]) -> StudyResult:
    if isinstance(members[0], SweepData):
        return assemble(Result, members)
    return (
        assemble(Invasion, members) if isinstance(members[0], InvasionData) else assemble(Evolution, members)
    )
