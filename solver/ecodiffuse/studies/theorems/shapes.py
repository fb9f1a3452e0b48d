"""The shapes for which a growth rate has a closed form, recognised from the cells of a mesh."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.studies.theorems.evidence import Evidence, NotApplicable, require

if TYPE_CHECKING:
    from ecodiffuse.discrete.survey import Survey

ALIKE = 1e-9
"""Lengths and speeds that are measured on a mesh count as equal within this fraction."""
_ROUND = 0.01
"""An edge counts as a circle if its distance from the centre varies by less than this fraction."""
_BESSEL_ZERO = 2.404825557695773
"""The first zero of J₀."""


class Shape(NamedTuple):
    """A habitat each of whose sides is hostile or closed."""

    words: str
    eigenvalue: float
    """The least of -Δ."""
    uncertainty: float = ALIKE
    """Of the eigenvalue, as a fraction of it."""


def survey_of(evidence: Evidence) -> "Survey":
    require(evidence.space.model == "continuum", "The closed form is for a continuous habitat.")
    from ecodiffuse.discrete.survey import Survey  # a network must not load DOLFINx

    return Survey(evidence.problem)


def interval_length(evidence: Evidence, survey: "Survey") -> float:
    """Of a connected habitat. A line that bends is an interval too, so long as it does not branch."""
    is_line = evidence.space.dimension == 1 and not survey.branches
    require(is_line and len(survey.facets.measures) == 2, "The habitat is not an interval.")
    return evidence.curve.measure


def hostile_shape(evidence: Evidence, survey: "Survey") -> Shape:
    """Of a connected habitat with a hostile edge and no leak."""
    facets, dimension = survey.facets, evidence.space.dimension
    if dimension == 1:
        length, ends = interval_length(evidence, survey), int(facets.hostile.sum())
        hostile = "two hostile ends" if ends == 2 else "one hostile end"
        return Shape(f"an interval of length {length:.6g} with {hostile}", _along_an_axis(length, ends))
    low, high = survey.bounds
    spanned = high - low > ALIKE * (high - low).max()
    if spanned.sum() == dimension and not survey.branches:
        points, sides = (facets.points - low)[..., spanned], (high - low)[spanned]
        if shape := _box(points, facets.hostile, sides, evidence.curve.measure):
            return shape
        if dimension == 2 and (shape := _disc(points, facets.measures, evidence.curve.measure)):
            require(facets.hostile.all(), "Only a part of the rim is hostile.")
            return shape
    raise NotApplicable("The habitat is not an interval, a disc, or a rectangle or a box along the axes.")


def _along_an_axis(length: float, hostile_ends: int) -> float:
    """A closed end is a mirror, which doubles the length. Between two of them the mode is level."""
    return (hostile_ends * np.pi / (2 * length)) ** 2


def _box(points: Floats, hostile: Mask, sides: Floats, measure: float) -> Shape | None:
    """It fills its bounding box, and has no edge within it, such as a slit. Its modes separate by axis."""
    # As (near or far side, facets, axes).
    on_side = np.array([(abs(points / sides - end) <= ALIKE).all(axis=1) for end in (0, 1)])
    if not on_side.any(axis=(0, 2)).all() or abs(measure / sides.prod() - 1) > len(sides) * ALIKE:
        return None
    kills, keeps = ((on_side & chosen[:, None]).any(axis=1) for chosen in (hostile, ~hostile))
    require(not (kills & keeps).any(), "Only a part of some side is hostile.")
    name, size = "rectangle" if len(sides) == 2 else "box", " by ".join(f"{side:.6g}" for side in sides)
    words = f"a {name} of {size} that is hostile on {kills.sum()} of its {kills.size} sides"
    return Shape(words, sum(map(_along_an_axis, sides.tolist(), kills.sum(axis=0).tolist())), 4 * ALIKE)


def _disc(points: Floats, lengths: Floats, area: float) -> Shape | None:
    """It lies between two discs. A larger habitat has a smaller eigenvalue, so theirs enclose its own."""
    centre = lengths @ points.mean(axis=1) / lengths.sum()
    distances = np.linalg.norm(points - centre, axis=2)
    inner, outer, radius = distances.min(), distances.max(), float(np.sqrt(area / np.pi))
    if not (outer < (1 + _ROUND) * inner and (1 - ALIKE) * inner <= radius <= (1 + ALIKE) * outer):
        return None
    words = f"a disc of radius {radius:.6g} with a hostile rim"
    return Shape(words, (_BESSEL_ZERO / radius) ** 2, float((outer / inner) ** 2 - 1) + ALIKE)
