"""Which figures a result has."""

from collections.abc import Callable
from functools import partial

from ecodiffuse.report.pictures import family
from ecodiffuse.report.pictures.curve import curve_figure
from ecodiffuse.report.pictures.growth import growth_figure
from ecodiffuse.report.pictures.harvest import yield_figure
from ecodiffuse.report.pictures.history import history_figure
from ecodiffuse.report.pictures.invasion import invasion_figure
from ecodiffuse.report.pictures.optimum import optimum_figure
from ecodiffuse.report.pictures.sensitivity import sensitivity_figure
from ecodiffuse.report.pictures.species import species_figure
from ecodiffuse.report.pictures.style import Sheet
from ecodiffuse.results.result import (
    EvolutionData,
    FamilyData,
    InvasionData,
    OptimizationData,
    StudyData,
    SweepData,
)


def figures(result: StudyData) -> dict[str, Callable[[], Sheet]]:
    """A function that draws each figure, by the name of its file. The main figure comes first."""
    first = result._members[0]
    if isinstance(first, InvasionData):
        return {"invasion": partial(invasion_figure, result)}
    if isinstance(first, OptimizationData):
        return {"optimum": partial(optimum_figure, result)}
    drawings = _totals(result)
    if len(first.totals) > 1 and not isinstance(result, EvolutionData):  # its history has every species
        drawings["species"] = partial(species_figure, result)
    if first.yield_ is not None:
        drawings["yield"] = partial(yield_figure, result)
    if isinstance(first, SweepData) and first.growth_rate is not None:
        drawings["growth"] = partial(growth_figure, result)
    if isinstance(first, SweepData) and first.sensitivity is not None:
        drawings["sensitivity"] = partial(sensitivity_figure, result)
    return drawings


def _totals(result: StudyData) -> dict[str, Callable[[], Sheet]]:
    if isinstance(result, SweepData):
        return {"curve": partial(curve_figure, result)}
    if isinstance(result, EvolutionData):
        return {"history": partial(history_figure, result)}
    assert isinstance(result, FamilyData)
    if not isinstance(result.members[0], SweepData):
        return {"history": partial(family.curves_figure, result)}
    overview = {1: {"limits": family.limits_figure}, 2: {"patterns": family.patterns_figure}}
    drawings = {"curve": family.curves_figure, **overview.get(len(family.varying(result)), {})}
    return {name: partial(drawing, result) for name, drawing in drawings.items()}
