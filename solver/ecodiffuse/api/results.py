"""The results that users hold: the data of a study, with methods that draw, convert and save it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ecodiffuse.api.field_methods import FieldMethods
from ecodiffuse.api.types import PathLike
from ecodiffuse.habitat.design import Design
from ecodiffuse.report import pictures
from ecodiffuse.results import storage
from ecodiffuse.results.loading import read_members
from ecodiffuse.results.result import (
    EvolutionData,
    FamilyData,
    InvasionData,
    Member,
    OptimizationData,
    ResolvedCase,
    StudyData,
    SweepData,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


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

        These are the table, such as sweep.csv, with summary.json, the fields for ParaView, any designs, the
        figures and report.html. Under MPI every rank must make the call.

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
        """Return the study's table, such as that of sweep.csv.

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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(_StudyMethods, FieldMethods, SweepData):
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
        sensitivity: What the total gains for each unit of a coefficient that is added everywhere, if that was
            asked for. Otherwise None. It is the integral of the field ``"sensitivity"``.
        sensitivity_to: The name of that coefficient, or None.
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
class Evolution(_StudyMethods, FieldMethods, EvolutionData):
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
class Invasion(_StudyMethods, FieldMethods, InvasionData):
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


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Optimization(_StudyMethods, FieldMethods, OptimizationData):
    """The best design that was found at each dispersal rate, and what it gains over the start.

    ``optimize`` and ``load_result`` make it. Printing it gives the greatest gain. Each array has one entry
    for each value of ``D``. The fields are those of the best design, with the start beside them.

    Attributes:
        D: The dispersal rates, each once and in rising order.
        start: The goal with the coefficient as it was given.
        best: The goal with the best design that was found. A better design may exist.
        error: How far ``best`` may be from that design's exact goal, or None if that was not estimated.
        gain: ``best`` minus ``start``.
        gain_error: The sum of the errors of both, or None.
        spread: How far apart the goals were that the starts reached.
        fragment_width: About how many cells or pixels wide the design's fragments are. Under 3, the design
            depends on the cells. One that touches the edge counts with its mirror image. It is NaN on
            patches, and for a level design.
        vary: The name of the coefficient.
        goal: ``"total"``, ``"growth_rate"`` or ``"yield"``.
        mean: The budget, or None.
        starts: The most starts from which the search was made at each D.
        total: The total population with the best design.
        min: Its lowest density.
        max: Its highest density.
        totals: With ``species``, the total of each by its name. Otherwise it is empty.
        yield_: With a ``harvest``, the integral of harvest times u. Otherwise None.
        loss: For each entry of ``boundary`` that is not closed, by its number from 1: how many individuals
            leave through it in a unit of time.
        capacity: The total carrying capacity of the start.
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
        >>> growth = ed.PearlVerhulst(r=1, K=2)
        >>> found = ed.optimize(ed.patches(2), growth, D=1, vary="harvest", between=[0, 1], goal="yield")
        >>> found.best.round(6).tolist()
        [1.0]
    """

    def design(self, at: float) -> Design:
        """Return the best coefficient at one dispersal rate, which any study of the same habitat can take.

        Args:
            at: One of the values of ``D``, as for ``field``.

        Returns:
            The design, with a value for each cell, pixel or patch. Under MPI every rank gets the whole of it.

        Raises:
            InputError: There is no row at this value.

        Example:
            >>> import ecodiffuse as ed
            >>> ponds, growth = ed.patches(2), ed.Verhulst(r=0.5, alpha=1)
            >>> found = ed.optimize(ponds, growth, D=0.2, vary="r", between=[0, 1], mean=0.5)
            >>> ed.sweep(ponds, ed.Verhulst(r=found.design(0.2), alpha=1), D=[0.2, 9]).total.round(3).tolist()
            [1.206, 1.026]
        """
        assert self._designs is not None
        return self._designs[self._position(at, self.D, "design")]


@dataclass(frozen=True, eq=False, repr=False)
class Family[M: Result | Evolution | Invasion | Optimization](_StudyMethods, FamilyData[M]):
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


type StudyResult = (
    Result
    | Evolution
    | Invasion
    | Optimization
    | Family[Result]
    | Family[Evolution]
    | Family[Invasion]
    | Family[Optimization]
)


def load_result(directory: PathLike) -> StudyResult:
    """Open the results that a command, a ``Case`` or ``save`` left in a directory.

    The fields stay on disk until they are used. A run that was stopped opens too, with the rows that it had
    finished and a note that says so.

    Args:
        directory: The directory that holds summary.json.

    Returns:
        A ``Result`` for a sweep, an ``Evolution`` for a run in time, an ``Invasion``, an ``Optimization``,
        or a ``Family`` of them.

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


def assemble[M: Result | Evolution | Invasion | Optimization](
    kind: type[M], members: Sequence[Member]
) -> M | Family[M]:
    """Give the members of one study their public class. Members that have parameters form a family."""
    public = tuple(kind(**vars(member)) for member in members)
    return Family(public, _origin=public[0]._origin) if public[0].parameters else public[0]


def _restored(members: Sequence[Member]) -> StudyResult:
    if isinstance(members[0], SweepData):
        return assemble(Result, members)
    if isinstance(members[0], OptimizationData):
        return assemble(Optimization, members)
    return (
        assemble(Invasion, members) if isinstance(members[0], InvasionData) else assemble(Evolution, members)
    )
