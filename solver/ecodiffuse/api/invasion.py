"""The study of invasion as a Python function."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypedDict, Unpack, overload

from ecodiffuse.api.agreement import together
from ecodiffuse.api.problem import Problem, dispersal_rates
from ecodiffuse.api.results import Family, Invasion
from ecodiffuse.api.run import StudyRunner
from ecodiffuse.api.types import Habitat, Numbers
from ecodiffuse.model.boundary import BoundaryLike
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.growth import Law
from ecodiffuse.model.species import VelocityLike
from ecodiffuse.studies.invade import Challenge
from ecodiffuse.studies.sweep import Accuracy

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class _Options(TypedDict, total=False):
    """Keywords that do not affect the type of the result, listed here once for all the overloads."""

    invader_D: float | Numbers | None
    competition: float
    preference: CoefficientLike | None
    mobility: CoefficientLike | None
    velocity: VelocityLike | None
    boundary: BoundaryLike | None
    harvest: CoefficientLike | None
    layers: Mapping[str, CoefficientLike] | None
    degree: int | None
    estimate: bool
    tolerance: float | None
    decide: bool
    fields: bool
    comm: "Intracomm | None"


@overload
def invade(
    habitat: Habitat,
    growth: Law,
    D: float | Numbers,
    *,
    parameters: Mapping[str, float] | None = None,
    **options: Unpack[_Options],
) -> Invasion: ...
@overload
def invade(
    habitat: Habitat,
    growth: Law,
    D: float | Numbers,
    *,
    parameters: Mapping[str, Numbers],
    **options: Unpack[_Options],
) -> Family[Invasion]: ...
@overload
def invade(
    habitat: Habitat,
    growth: Law,
    D: float | Numbers,
    *,
    parameters: Mapping[str, float | Numbers] | None,
    **options: Unpack[_Options],
) -> Invasion | Family[Invasion]: ...
def invade(
    habitat: Habitat,
    growth: Law,
    D: float | Numbers,
    *,
    parameters: Mapping[str, float | Numbers] | None = None,
    invader_D: float | Numbers | None = None,
    competition: float = 1.0,
    preference: CoefficientLike | None = None,
    mobility: CoefficientLike | None = None,
    velocity: VelocityLike | None = None,
    boundary: BoundaryLike | None = None,
    harvest: CoefficientLike | None = None,
    layers: Mapping[str, CoefficientLike] | None = None,
    degree: int | None = None,
    estimate: bool = True,
    tolerance: float | None = None,
    decide: bool = False,
    fields: bool = True,
    comm: "Intracomm | None" = None,
) -> Invasion | Family[Invasion]:
    """Find which rates of dispersal can invade which, and where the evolution of dispersal leads.

    The residents disperse at the rate ``D``, and are at their steady state u*. A rare invader disperses at
    the rate ``invader_D``, and grows per head at F(``competition`` u*). It is like them in everything else.

    Args:
        habitat: Where the population lives. ``sweep`` lists every kind.
        growth: A growth law of one species, such as ``Verhulst(r="1 + x", alpha=1)``.
        D: The residents' dispersal rate, or a list of them in any order.
        parameters: Named numbers that any formula may use. If some are lists, the study is repeated for every
            combination of their values.
        invader_D: The invader's dispersal rate, or a list of them. The default is the residents' list.
        competition: The multiple of the residents' density that the invader feels. Below 1 they compete
            weakly.
        preference: A positive coefficient that draws individuals to where it is high. It cannot depend on u.
        mobility: A coefficient that multiplies both rates from place to place.
        velocity: A current that carries residents and invaders alike, as for ``sweep``.
        boundary: The open parts of the habitat's edge, as for ``sweep``.
        harvest: A coefficient that is subtracted from the growth per head of both.
        layers: Named coefficients that any formula may use.
        degree: The degree of the finite elements, from 1 to 4. The default is 1.
        estimate: Whether to estimate the error of each growth rate, which includes that of the residents.
        tolerance: If it is given, the mesh is refined until each error is at most this fraction of the
            greatest growth per head in the empty habitat.
        decide: Whether to refine the mesh until every verdict is decided.
        fields: Whether to keep the residents' density at each ``D``.
        comm: The mpi4py communicator whose ranks do the study together, as for ``sweep``.

    Returns:
        An ``Invasion``, or a ``Family`` of them if some parameter is a list. Print it to read where evolution
        leads. Its ``plot`` draws the pairwise invasibility plot.

    Raises:
        InputError: An argument is wrong. The message names it, and says what to change.
        SolveError: No steady state or growth rate that can be trusted was found at some rate.

    Example:
        In a closed habitat that is uneven, the slower disperser wins.

        >>> import ecodiffuse as ed
        >>> table = ed.invade(ed.patches(2), ed.Verhulst(r=[1, 2], alpha=1), D=[0.1, 1, 10])
        >>> table.selection, table.singular_D
        (-1, ())
    """
    with together(habitat, comm) as given:
        problem = Problem(
            habitat, growth, D, preference, mobility, parameters=parameters or {},
            accuracy=Accuracy(degree, estimate, tolerance, decide), layers=layers or {}, given_comm=given,
            velocity=velocity, boundary=boundary, harvest=harvest,
        )  # fmt: skip
        rates = problem.rates if invader_D is None else dispersal_rates("invasion.D", invader_D)
        challenge = Challenge(rates, competition)
    return StudyRunner(Invasion, problem, challenge=challenge, fields=fields).run()
