"""The studies as Python functions: immutable values in, a result out."""

from collections.abc import Mapping
from typing import Any

from ecodiffuse.api.problem import Problem
from ecodiffuse.api.run import Run
from ecodiffuse.model.growth import Law
from ecodiffuse.studies.evolve import Schedule
from ecodiffuse.studies.sweep import Accuracy


def sweep(
    habitat: Any,
    growth: Law,
    D: Any,
    *,
    preference: Any = None,
    mobility: Any = None,
    resource_ratio: float | None = None,
    initial: Mapping[str, Any] | None = None,
    parameters: Mapping[str, Any] | None = None,
    degree: int | None = None,
    estimate: bool = True,
    tolerance: float | None = None,
    decide: bool = False,
    fields: bool = True,
    theorems: bool = False,
) -> Any:
    """The stable steady state at each D, as a Result; or as a Family, if some parameter is a list.

    The arguments are the case file's keys of the same names. A coefficient is a number, a formula, an array,
    a function of the coordinates x[0], x[1], …, or a Regions, Field or Raster. With `decide`, the mesh is
    refined until every verdict is decided. With `theorems`, the result also says which statements of the
    theory apply, and whether the solution bears them out.
    """
    accuracy = Accuracy(degree, estimate or theorems, tolerance, decide)
    problem = Problem(
        habitat, growth, D, preference, mobility, resource_ratio, initial, parameters or {}, accuracy
    )
    return Run(problem, theorems=theorems, fields=fields)()


def evolve(
    habitat: Any,
    growth: Law,
    D: float,
    *,
    end: float,
    outputs: int = Schedule.outputs,
    tolerance: float = Schedule.tolerance,
    stop_at_steady: bool = False,
    initial: Any = None,
    preference: Any = None,
    mobility: Any = None,
    resource_ratio: float | None = None,
    parameters: Mapping[str, Any] | None = None,
    degree: int | None = None,
    fields: bool = True,
) -> Any:
    """The population from t = 0 to `end`, as an Evolution; or as a Family, if some parameter is a list.

    `initial` is a coefficient, or one for each species as in {"R": 1, "N": 0.1}. `tolerance` bounds the
    relative error of each time step.
    """
    initial = initial if initial is None or isinstance(initial, Mapping) else {"u": initial}
    problem = Problem(
        habitat, growth, D, preference, mobility, resource_ratio, initial, parameters or {}, Accuracy(degree)
    )
    return Run(problem, Schedule(end, outputs, tolerance, stop_at_steady), fields=fields)()
