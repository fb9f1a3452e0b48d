"""The search for the best habitat as a Python function."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, Required, TypedDict, Unpack, overload

from ecodiffuse.api.agreement import together
from ecodiffuse.api.problem import Problem, bounds_of
from ecodiffuse.api.results import Family, Optimization
from ecodiffuse.api.run import StudyRunner
from ecodiffuse.api.types import Habitat, Numbers
from ecodiffuse.model.boundary import BoundaryLike
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.growth import Law
from ecodiffuse.model.species import SpeciesLike, VelocityLike
from ecodiffuse.studies.plan import Plan
from ecodiffuse.studies.sweep import Accuracy

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class _Options(TypedDict, total=False):
    """Keywords that do not affect the type of the result, listed here once for all the overloads."""

    vary: Required[str]
    between: Required[Sequence[CoefficientLike]]
    mean: float | None
    goal: Literal["total", "growth_rate", "yield"]
    starts: int
    seed: int
    preference: CoefficientLike | None
    mobility: CoefficientLike | None
    velocity: VelocityLike | None
    boundary: BoundaryLike | None
    resource_ratio: float | None
    species: SpeciesLike | None
    harvest: CoefficientLike | None
    initial: Mapping[str, CoefficientLike] | None
    layers: Mapping[str, CoefficientLike] | None
    degree: int | None
    estimate: bool
    fields: bool
    comm: "Intracomm | None"


@overload
def optimize(
    habitat: Habitat,
    growth: Law | None = None,
    D: float | Numbers | None = None,
    *,
    parameters: Mapping[str, float] | None = None,
    **options: Unpack[_Options],
) -> Optimization: ...
@overload
def optimize(
    habitat: Habitat,
    growth: Law | None = None,
    D: float | Numbers | None = None,
    *,
    parameters: Mapping[str, Numbers],
    **options: Unpack[_Options],
) -> Family[Optimization]: ...
@overload
def optimize(
    habitat: Habitat,
    growth: Law | None = None,
    D: float | Numbers | None = None,
    *,
    parameters: Mapping[str, float | Numbers] | None,
    **options: Unpack[_Options],
) -> Optimization | Family[Optimization]: ...
def optimize(
    habitat: Habitat,
    growth: Law | None = None,
    D: float | Numbers | None = None,
    *,
    vary: str,
    between: Sequence[CoefficientLike],
    mean: float | None = None,
    goal: Literal["total", "growth_rate", "yield"] = "total",
    starts: int = Plan.starts,
    seed: int = Plan.seed,
    preference: CoefficientLike | None = None,
    mobility: CoefficientLike | None = None,
    velocity: VelocityLike | None = None,
    boundary: BoundaryLike | None = None,
    resource_ratio: float | None = None,
    species: SpeciesLike | None = None,
    harvest: CoefficientLike | None = None,
    initial: Mapping[str, CoefficientLike] | None = None,
    layers: Mapping[str, CoefficientLike] | None = None,
    parameters: Mapping[str, float | Numbers] | None = None,
    degree: int | None = None,
    estimate: bool = True,
    fields: bool = True,
    comm: "Intracomm | None" = None,
) -> Optimization | Family[Optimization]:
    """Find where a coefficient should be high and where low, to make the total, growth or yield greatest.

    The design has one value for each cell, pixel or patch. The problem has many local maxima, so the result
    is the best that several starts led to, and a better one may exist.

    Args:
        habitat: Where the population lives. ``sweep`` lists every kind.
        growth: The growth law with its coefficients, such as ``Verhulst(r=0.5, alpha=1)``.
        D: A positive dispersal rate, or a list of them in any order. Each gets a design of its own.
        vary: The name of a coefficient or a layer, such as ``"r"``, ``"harvest"`` or ``"mobility"``. Its
            given value is the start, and formulas that use it follow it.
        between: Its lower and its upper bound. Both are coefficients, and a place where they are equal is
            fixed. In their formulas every coefficient has its given value.
        mean: The budget: the mean that the design must have over the whole habitat. By default there is none.
        goal: ``"total"`` for the steady population, ``"growth_rate"`` for the rate at which a scarce one
            grows, or ``"yield"`` for the steady integral of ``harvest`` times the density.
        starts: From how many designs to search at each D.
        seed: A whole number that chooses the random patterns among the starts.
        preference: A positive coefficient that draws individuals to where it is high, as for ``sweep``.
        mobility: A coefficient that multiplies D from place to place.
        velocity: A current that carries individuals, as for ``sweep``.
        boundary: The open parts of the habitat's edge, as for ``sweep``.
        resource_ratio: Under a consumer's law, the resource moves at this multiple of D.
        species: In place of ``growth``, as for ``sweep``. The goal is then the total of the first.
        harvest: A coefficient that is subtracted from the growth per head, under a law of one species.
        initial: With several species, a coefficient for the starting density of each.
        layers: Named coefficients that any formula may use.
        parameters: Named numbers that any formula may use. If some are lists, the study is repeated for every
            combination of their values.
        degree: The degree of the finite elements, from 1 to 4. The default is 1.
        estimate: Whether to estimate the error of the goal, for the start and for the best design.
        fields: Whether to keep the maps of the start and the best design, with the density of each.
        comm: The mpi4py communicator whose ranks do the study together, as for ``sweep``.

    Returns:
        An ``Optimization``, or a ``Family`` of them if some parameter is a list. Print it to read the gain.
        Its ``design`` gives the best coefficient at each D, which any other study of the habitat can take.

    Raises:
        InputError: An argument is wrong, the bounds cross, or the budget lies outside them.
        SolveError: No steady state that can be trusted was found at some rate.

    Example:
        A fixed resource supports more if it is gathered in one of two patches.

        >>> import ecodiffuse as ed
        >>> growth = ed.Verhulst(r=0.5, alpha=1)
        >>> found = ed.optimize(ed.patches(2), growth, D=0.2, vary="r", between=[0, 1], mean=0.5)
        >>> found.start.round(3).tolist(), found.best.round(3).tolist()
        ([1.0], [1.206])
    """
    with together(habitat, comm) as given:
        problem = Problem(
            habitat, growth, D, preference, mobility, resource_ratio, initial, parameters or {},
            Accuracy(degree, estimate), layers or {}, given, velocity, boundary, species, harvest,
            bounds=bounds_of(between),
        )  # fmt: skip
        plan = Plan(vary, mean, goal, starts, seed)
    return StudyRunner(Optimization, problem, plan=plan, fields=fields).run()
