"""The studies as Python functions: immutable values in, a result out."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, TypedDict, Unpack, overload

from ecodiffuse.api.agreement import together
from ecodiffuse.api.problem import Problem
from ecodiffuse.api.results import Evolution, Family, Result
from ecodiffuse.api.run import StudyRunner
from ecodiffuse.api.types import Habitat, Numbers
from ecodiffuse.model.boundary import BoundaryLike
from ecodiffuse.model.coefficient import CoefficientLike
from ecodiffuse.model.growth import Law
from ecodiffuse.model.species import SpeciesLike, VelocityLike
from ecodiffuse.studies.evolve import Schedule
from ecodiffuse.studies.sweep import Accuracy

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class _Options(TypedDict, total=False):
    """Keywords that do not affect the type of the result, listed here once for all the overloads."""

    preference: CoefficientLike | None
    mobility: CoefficientLike | None
    velocity: VelocityLike | None
    boundary: BoundaryLike | None
    resource_ratio: float | None
    species: SpeciesLike | None
    harvest: CoefficientLike | None
    layers: Mapping[str, CoefficientLike] | None
    degree: int | None
    fields: bool
    comm: "Intracomm | None"


class _SweepOptions(_Options, total=False):
    initial: Mapping[str, CoefficientLike] | None
    estimate: bool
    tolerance: float | None
    decide: bool
    theorems: bool
    growth_rate: bool
    sensitivity: str | None


class _EvolveOptions(_Options, total=False):
    outputs: int
    tolerance: float
    stop_at_steady: bool
    initial: CoefficientLike | Mapping[str, CoefficientLike] | None


@overload
def sweep(
    habitat: Habitat,
    growth: Law | None = None,
    D: float | Numbers | None = None,
    *,
    parameters: Mapping[str, float] | None = None,
    **options: Unpack[_SweepOptions],
) -> Result: ...
@overload
def sweep(
    habitat: Habitat,
    growth: Law | None = None,
    D: float | Numbers | None = None,
    *,
    parameters: Mapping[str, Numbers],
    **options: Unpack[_SweepOptions],
) -> Family[Result]: ...
@overload
def sweep(
    habitat: Habitat,
    growth: Law | None = None,
    D: float | Numbers | None = None,
    *,
    parameters: Mapping[str, float | Numbers] | None,
    **options: Unpack[_SweepOptions],
) -> Result | Family[Result]: ...
def sweep(
    habitat: Habitat,
    growth: Law | None = None,
    D: float | Numbers | None = None,
    *,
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
    tolerance: float | None = None,
    decide: bool = False,
    fields: bool = True,
    theorems: bool = False,
    growth_rate: bool = False,
    sensitivity: str | None = None,
    comm: "Intracomm | None" = None,
) -> Result | Family[Result]:
    """Find the steady state at each dispersal rate, and compare its total with the carrying capacity.

    The population grows locally by the law ``growth`` and disperses at the rate ``D``. Nothing leaves the
    habitat unless ``boundary`` opens it. At each rate the result says whether the stable population is above
    or below the habitat's total carrying capacity, and it locates the rates at which that changes.

    A coefficient is a quantity that may vary from place to place. Give it as a number, as a formula such as
    ``"2 + cos(pi*x)"``, as a list with a value for each patch or cell, as a function of the coordinates
    ``x[0]``, ``x[1]`` and ``x[2]``, or as a ``Regions``, ``Field`` or ``Raster``. A DOLFINx ``Constant`` will
    do, and so will a ``Function`` on the habitat's own DOLFINx mesh.

    Args:
        habitat: Where the population lives. For a continuous habitat use ``Interval``, ``Rectangle``,
            ``Box``, ``Disc``, ``Sphere``, ``read_mesh``, ``Outline``, ``Lines`` or ``RasterHabitat``, or give
            a ``Mesh`` or a mesh of DOLFINx, meshio or PyVista. For patches use ``patches``, ``network`` or
            ``read_network``.
        growth: The growth law with its coefficients, such as ``PearlVerhulst(r=1, K="1 + x")``. The others
            are ``Verhulst``, ``Monod``, ``Custom``, ``MacArthur`` and ``Batch``.
        D: A dispersal rate, or a list of them in any order. It is the diffusion coefficient in a continuous
            habitat, and multiplies the rate of each link between patches. It may be 0.
        preference: A positive coefficient that draws individuals to where it is high: it is u/preference
            that diffuses. ``"K"`` gives balanced dispersal, and the default is no preference. Under a
            consumer's law it is the consumer's. A formula in ``u`` makes emigration depend on crowding.
        mobility: A coefficient that multiplies D from place to place. The default is 1, and 0 is a fence.
        velocity: A current that carries individuals: a list with a coefficient for each axis, one coefficient
            on a line, or vector data of the mesh. On a network it is a rate along the edges.
        boundary: The open parts of the habitat's edge, as a list of entries such as
            ``{"on": "right", "kind": "hostile"}``. The other kinds are ``"outflow"``, ``"closed"`` and
            ``"leaky"``, which has a ``leak`` and a ``permeability``. An entry selects by names or numbers in
            ``on``, by a formula in ``where``, or else everything, and later entries win. On a DOLFINx mesh,
            ``tags`` gives the facets' tags that ``on`` refers to.
        resource_ratio: Under a consumer's law, the resource moves at this multiple of D. The default is 0.
        species: In place of ``growth``: an entry for each of any number of species, as in
            ``{"u": {"F": "1 - u - v/2"}, "v": {"F": "1 - u/2 - v", "speed": 3}}``. ``F`` is the growth per
            head, as a formula in all of them. An entry may also have a ``supply``, a ``speed``, which is its
            multiple of D, and its own ``preference``, ``mobility`` and ``velocity``. The first one's total
            counts.
        harvest: A coefficient that is subtracted from the growth per head, under a law of one species.
        initial: With several species, a coefficient for the starting density of each, as in
            ``{"R": 1, "N": 0.1}``. The sweep gives the state that the dynamics reach from there. ``Batch``
            and ``species`` need it, and a law of one species does not use it.
        layers: Named coefficients that any formula may use, as in ``{"height": ed.Raster("dem.tif")}``.
        parameters: Named numbers that any formula may use, as in ``{"p": 0.5}``. If some are lists, the
            sweep is repeated for every combination of their values.
        degree: The degree of the finite elements, from 1 to 4. The default is 1, which refinement may raise.
            In a smooth habitat a high degree on few cells is by far the fastest. Patches do not use it.
        estimate: Whether to estimate the error of each total. Without the estimate the sweep is quicker, but
            a verdict is only the sign of the computed difference.
        tolerance: If it is given, the mesh is refined until the error is at most this fraction of capacity.
        decide: Whether to refine the mesh until every verdict is decided, which means that the difference
            between total and capacity is larger than its error.
        fields: Whether to keep the density at each rate, for maps, ``Result.field`` and
            ``Result.to_pyvista``. Turn it off to save memory. A family of more than 64 members on at most 64
            patches may be solved all at once, and then keeps no fields.
        theorems: Whether to report which published theorems apply, and whether the solution bears them out.
            It turns ``estimate`` on.
        growth_rate: Whether to find, at each D, the rate at which a scarce population grows.
        sensitivity: The name of a coefficient or a layer, such as ``"K"`` or ``"mobility"``. The field
            ``"sensitivity"`` then says how much the total gains for each unit of it that is added at each
            place. Formulas that use it follow it.
        comm: The mpi4py communicator whose ranks do the study together. All of them must make the same call.
            The default is that of a DOLFINx mesh, ``COMM_WORLD`` for any other mesh or a lattice, and each
            process by itself on patches.

    Returns:
        A ``Result``, or a ``Family`` of them if some parameter is a list. Print it to read the finding. Its
        ``total``, ``error`` and ``verdict`` have an entry for each rate, and it has ``plot``, ``to_pandas``
        and ``save``.

    Raises:
        InputError: An argument is wrong. The message names it, and says what to change.
        SolveError: No steady state that can be trusted was found at some rate, as when species cycle.

    Example:
        In these two patches, slow dispersal raises the total and fast dispersal lowers it.

        >>> import numpy as np
        >>> import ecodiffuse as ed
        >>> growth = ed.PearlVerhulst(r=[1, 2], K=[0.5, 1.5])
        >>> result = ed.sweep(ed.patches(2), growth, D=np.geomspace(0.01, 100, 5))
        >>> print(result)
        The total exceeds capacity for D < 1.2, by at most 2.3%, and is below it for D > 1.2.
        >>> result.verdict
        ('above', 'above', 'above', 'below', 'below')

        Along a stream, the outcome depends on how the growth rate rises with the capacity.

        >>> stream = ed.Interval(size=1, cells=20)
        >>> growth = ed.PearlVerhulst(r="K**p", K="2 + cos(pi*x)")
        >>> family = ed.sweep(stream, growth, D=[0.1, 1], parameters={"p": [0, 1]}, degree=2)
        >>> [member.pattern for member in family.members]
        ['loss', 'gain']
    """
    with together(habitat, comm) as given:
        accuracy = Accuracy(degree, estimate or theorems, tolerance, decide)
        problem = Problem(
            habitat, growth, D, preference, mobility, resource_ratio, initial, parameters or {}, accuracy,
            layers or {}, given, velocity, boundary, species, harvest,
        )  # fmt: skip
    return StudyRunner(
        Result, problem, theorems=theorems, fields=fields, growth_rate=growth_rate, sensitivity=sensitivity
    ).run()


@overload
def evolve(
    habitat: Habitat,
    growth: Law | None = None,
    D: float | None = None,
    *,
    end: float,
    parameters: Mapping[str, float] | None = None,
    **options: Unpack[_EvolveOptions],
) -> Evolution: ...
@overload
def evolve(
    habitat: Habitat,
    growth: Law | None = None,
    D: float | None = None,
    *,
    end: float,
    parameters: Mapping[str, Numbers],
    **options: Unpack[_EvolveOptions],
) -> Family[Evolution]: ...
@overload
def evolve(
    habitat: Habitat,
    growth: Law | None = None,
    D: float | None = None,
    *,
    end: float,
    parameters: Mapping[str, float | Numbers] | None,
    **options: Unpack[_EvolveOptions],
) -> Evolution | Family[Evolution]: ...
def evolve(
    habitat: Habitat,
    growth: Law | None = None,
    D: float | None = None,
    *,
    end: float,
    outputs: int = Schedule.outputs,
    tolerance: float = Schedule.tolerance,
    stop_at_steady: bool = False,
    initial: CoefficientLike | Mapping[str, CoefficientLike] | None = None,
    preference: CoefficientLike | None = None,
    mobility: CoefficientLike | None = None,
    velocity: VelocityLike | None = None,
    boundary: BoundaryLike | None = None,
    resource_ratio: float | None = None,
    species: SpeciesLike | None = None,
    harvest: CoefficientLike | None = None,
    layers: Mapping[str, CoefficientLike] | None = None,
    parameters: Mapping[str, float | Numbers] | None = None,
    degree: int | None = None,
    fields: bool = True,
    comm: "Intracomm | None" = None,
) -> Evolution | Family[Evolution]:
    """Follow a population through time as it grows and disperses.

    The model is that of ``sweep``, at one dispersal rate. Any formula may use the time ``t``. The time
    steps are chosen automatically, and never pass over a season or a sudden change.

    A coefficient is a quantity that may vary from place to place. Give it as a number, as a formula such as
    ``"2 + cos(pi*x)"``, as a list with a value for each patch or cell, as a function of the coordinates
    ``x[0]``, ``x[1]`` and ``x[2]``, or as a ``Regions``, ``Field`` or ``Raster``. A DOLFINx ``Constant`` will
    do, and so will a ``Function`` on the habitat's own DOLFINx mesh.

    Args:
        habitat: Where the population lives, such as ``Interval(1, 50)``, ``read_mesh("island.msh")`` or
            ``patches(5)``. ``sweep`` lists every kind.
        growth: The growth law with its coefficients, such as ``PearlVerhulst(r=1, K="1 + x")``.
        D: The dispersal rate. It is the diffusion coefficient in a continuous habitat, and multiplies the
            rate of each link between patches.
        end: The time at which to stop. The run starts at time 0.
        outputs: The number of evenly spaced times at which to record the population, counting 0 and the end.
        tolerance: The relative error that is allowed in each time step, from 1e-13 to 0.1.
        stop_at_steady: Whether to stop early, once the population is within ``tolerance`` of its steady
            state. The result's ``steady_at`` then gives the time.
        initial: A coefficient for the density at time 0, which by default is a tenth of the local carrying
            capacity. With several species give one for each, as in ``{"R": 1, "N": 0.1}``.
        preference: A positive coefficient that draws individuals to where it is high: it is u/preference
            that diffuses. ``"K"`` gives balanced dispersal, and the default is no preference. Under a
            consumer's law it is the consumer's. A formula in ``u`` makes emigration depend on crowding.
        mobility: A coefficient that multiplies D from place to place. The default is 1, and 0 is a fence.
        velocity: A current that carries individuals: a list with a coefficient for each axis, one coefficient
            on a line, or vector data of the mesh. On a network it is a rate along the edges.
        boundary: The open parts of the habitat's edge, as a list of entries such as
            ``{"on": "right", "kind": "hostile"}``. The other kinds are ``"outflow"``, ``"closed"`` and
            ``"leaky"``, which has a ``leak`` and a ``permeability``. An entry selects by names or numbers in
            ``on``, by a formula in ``where``, or else everything, and later entries win. On a DOLFINx mesh,
            ``tags`` gives the facets' tags that ``on`` refers to.
        resource_ratio: Under a consumer's law, the resource moves at this multiple of D. The default is 0.
        species: In place of ``growth``: an entry for each of any number of species, as in
            ``{"u": {"F": "1 - u - v/2"}, "v": {"F": "1 - u/2 - v", "speed": 3}}``. ``F`` is the growth per
            head, as a formula in all of them. An entry may also have a ``supply``, a ``speed``, which is its
            multiple of D, and its own ``preference``, ``mobility`` and ``velocity``. The first one's total
            counts.
        harvest: A coefficient that is subtracted from the growth per head, under a law of one species.
        layers: Named coefficients that any formula may use, as in ``{"height": ed.Raster("dem.tif")}``.
        parameters: Named numbers that any formula may use, as in ``{"p": 0.5}``. If some are lists, the run
            is repeated for every combination of their values.
        degree: The degree of the finite elements, from 1 to 4. The default is 1. Patches do not use it.
        fields: Whether to keep the density at each output, for maps, ``Evolution.field`` and
            ``Evolution.to_pyvista``. Turn it off to save memory.
        comm: The mpi4py communicator whose ranks do the study together. All of them must make the same call.
            The default is that of a DOLFINx mesh, ``COMM_WORLD`` for any other mesh or a lattice, and each
            process by itself on patches.

    Returns:
        An ``Evolution``, or a ``Family`` of them if some parameter is a list. Its ``t`` and ``total`` have
        an entry for each output, and it has ``plot``, ``to_pandas`` and ``save``.

    Raises:
        InputError: An argument is wrong. The message names it, and says what to change.
        SolveError: The population could not be followed to the end, as when it grows without bound.

    Example:
        A population that starts in one of three patches spreads until it fills them all.

        >>> import ecodiffuse as ed
        >>> growth = ed.PearlVerhulst(r=1, K=2)
        >>> course = ed.evolve(ed.patches(3), growth, D=0.5, initial=[0.1, 0, 0], end=30)
        >>> print(course)
        The total goes from 0.1 to 6 by t = 30, which is 100% of capacity.
        >>> course.field(30).round(3).tolist()
        [2.0, 2.0, 2.0]
    """
    initial = initial if initial is None or isinstance(initial, Mapping) else {"u": initial}
    with together(habitat, comm) as given:
        problem = Problem(
            habitat, growth, D, preference, mobility, resource_ratio, initial, parameters or {},
            Accuracy(degree), layers or {}, given, velocity, boundary, species, harvest, has_time=True,
        )  # fmt: skip
        schedule = Schedule(end, outputs, tolerance, stop_at_steady)
    return StudyRunner(Evolution, problem, schedule, fields=fields).run()
