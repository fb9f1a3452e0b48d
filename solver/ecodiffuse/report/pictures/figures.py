"""Which figures a result has."""

from collections.abc import Callable
from typing import Any

from ecodiffuse.report.pictures import family
from ecodiffuse.report.pictures.curve import curve_figure
from ecodiffuse.report.pictures.history import history_figure
from ecodiffuse.report.pictures.style import Sheet
from ecodiffuse.results.result import Family, Result, Shown


def figures(result: Shown) -> dict[str, Callable[[Any], Sheet]]:
    """By the names of their files, the main one first."""
    sweep = isinstance(result._members[0], Result)
    if not isinstance(result, Family):
        return {"curve": curve_figure} if sweep else {"history": history_figure}
    if not sweep:
        return {"history": family.curves_figure}
    overview = {1: {"limits": family.limits_figure}, 2: {"patterns": family.patterns_figure}}
    return {"curve": family.curves_figure, **overview.get(len(family.varying(result)), {})}
