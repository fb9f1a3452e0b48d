"""The unit of length for a new case."""

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.case.drafts.draft import Line
from ecodiffuse.habitat.mesh import Frame

NO_UNIT = "unit of length"
_LEAST_FOR_KILOMETRES = 3000
"""In metres: the width of a habitat from which on kilometres give the handier numbers."""


def choose_unit(points: Floats, frame: Frame) -> str | None:
    """For a habitat with these points in metres. There is none without a coordinate system."""
    if frame.crs is None:
        return None
    return (
        "km" if (np.nanmax(points, axis=0) - np.nanmin(points, axis=0)).max() > _LEAST_FOR_KILOMETRES else "m"
    )


def unit_lines(unit: str | None) -> list[Line]:
    return [Line("unit", unit, 'Either "m" or "km".')] if unit else []


def measure(unit: str | None, dimension: int) -> str:
    """What a density counts individuals in."""
    return (
        f"{unit}{' ²³'[dimension - 1]}".strip()
        if unit
        else f"unit of {('length', 'area', 'volume')[dimension - 1]}"
    )
