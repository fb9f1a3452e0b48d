"""A chart is the places at which every field is sampled: along a line, in patches, or in pixels."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.discrete.view import View
from ecodiffuse.habitat.mesh import MEASURE
from ecodiffuse.report.pictures.maps.legend import Legend
from ecodiffuse.results.fields import Snapshot

PIXELS = 180_000
"""The usual number of pixels in a picture, which is about what a saved map has room for."""
FINE = 3 * PIXELS
"""The number of pixels for many dots or lines, which is about what an enlarged map has room for."""
_UNMAPPED = {"u - K", "boundary", "flux", "velocity"}
"""These fields follow from others, or are not shown in colours."""
_DIMENSIONS = {"interval": 1, "triangle": 2, "quadrilateral": 2, "tetrahedron": 3, "hexahedron": 3}
_POWERS = {1: "", 2: "²", 3: "³"}

type Views = Callable[[], Iterator[View]]
"""A function that yields each rank's part of a habitat, starting again at every call."""


class Stencil(NamedTuple):
    """How one part's points, or the cells of a lattice, give the values at some of a chart's places."""

    places: Ints
    points: Ints
    weights: Floats

    @classmethod
    def copying(cls, places: Ints, points: Ints) -> "Stencil":
        return cls(places, points[:, None], np.ones((len(points), 1)))


@dataclass(kw_only=True, eq=False)
class Chart:
    shape: tuple[int, ...]
    stencils: list[Stencil]
    """A stencil for each rank's part of the habitat."""
    box: Floats
    """The lowest and the highest corner."""
    labels: tuple[str, ...] = ()
    """The labels of the axes, or none if the coordinates are arbitrary."""
    remark: str = ""
    legend: Legend | None = None
    detailed: bool = False
    """Whether the map has fine detail, and is therefore saved larger."""

    @property
    def most_frames(self) -> int:
        """How many frames can be drawn in about a third of a second. A family's members share them."""
        return 41

    @property
    def aspect(self) -> float:
        """Width over height, as drawn."""
        return 1.5

    def sample(self, parts: Iterable[Snapshot]) -> dict[str, Floats]:
        """Each field's values at the chart's places. They are NaN outside the habitat."""
        samples: dict[str, Floats] = {}
        for (places, points, weights), (_, values) in zip(self.stencils, parts, strict=True):
            for name in values.keys() - _UNMAPPED:
                if name not in samples:
                    samples[name] = np.full(self.shape, np.nan)
                samples[name].ravel()[places] = np.einsum("pk,pk->p", values[name][points], weights)
        return samples

    def transfer(self, values: Floats, other: "Chart") -> Floats:
        """Move values to another chart of the same habitat. Only a profile's places depend on the mesh."""
        return values


@dataclass(kw_only=True, eq=False)
class Profile(Chart):
    x: Floats

    @property
    def most_frames(self) -> int:
        return int(np.clip(50_000 // len(self.x), 41, 189))

    def transfer(self, values: Floats, other: Chart) -> Floats:
        if other is self or not isinstance(other, Profile):
            return values
        inside = np.isfinite(self.x)
        x, values = self.x[inside], values[inside]
        # At a jump the interpolation takes the later value, so the left side comes from a mirror image.
        is_left = np.r_[other.x[1:] == other.x[:-1], False]
        return np.where(is_left, np.interp(-other.x, -x[::-1], values[::-1]), np.interp(other.x, x, values))


@dataclass(kw_only=True, eq=False)
class Patches(Chart):
    points: Floats
    radii: Floats
    links: Floats
    """The two ends of each stroke."""
    names: list[str]
    captions: dict[int, Floats]
    """The middle of the label of each patch that has room for one."""

    @property
    def most_frames(self) -> int:
        return int(np.clip(5000 // len(self.points), 21, 189))

    @property
    def aspect(self) -> float:
        return float(np.divide(*(self.box[1] - self.box[0])))

    @property
    def order(self) -> Ints:
        """The patches from the largest to the smallest, so that none is drawn over a smaller one."""
        return np.argsort(-self.radii, kind="stable")


@dataclass(kw_only=True, eq=False)
class Picture(Chart):
    """A chart of pixels, whose first row is at the top."""

    shadow: Floats | None = None
    """How much each pixel is darkened, from 0 to 1."""
    arrows: dict[str, Floats] = field(default_factory=dict)
    """For a habitat in three dimensions, the direction of each axis in the picture."""
    seen: tuple[int, ...] = (0, 1)
    """For a flat picture, the coordinates that run across it and up it."""
    crisp: bool = False
    """Whether pixels must not be blended with their neighbours."""

    @property
    def most_frames(self) -> int:
        return 21 if self.detailed else 41

    @property
    def aspect(self) -> float:
        return self.shape[1] / self.shape[0]

    def paint[T: np.generic](self, values: NDArray[T], blank: float) -> NDArray[T]:
        """The picture of the values at the places. A pixel that shows no place is `blank`."""
        return values


@dataclass(kw_only=True, eq=False)
class Crowd(Picture):
    """A picture whose places are patches, so that each counts once in the colour scale."""

    owners: Ints
    """The patch that each pixel shows, or -1."""

    @property
    def aspect(self) -> float:
        return self.owners.shape[1] / self.owners.shape[0]

    def paint[T: np.generic](self, values: NDArray[T], blank: float) -> NDArray[T]:
        return np.append(values, np.array(blank, values.dtype))[self.owners]


def axis_labels(view: View, names: Iterable[str]) -> tuple[str, ...]:
    return tuple(f"{name} ({view.frame.unit})" if view.frame.unit else name for name in names)


def extent_unit(view: View) -> str:
    """The unit of the habitat's size, in words that can follow "per"."""
    if view.shape == "network":
        return "patch"
    dimension = _DIMENSIONS[view.shape]
    return view.frame.unit + _POWERS[dimension] if view.frame.unit else f"unit {MEASURE[dimension]}"


def bounds(views: Views) -> Floats:
    corners = np.concatenate([[view.points.min(axis=0), view.points.max(axis=0)] for view in views()])
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def simplices(view: View) -> Ints:
    """The cells, with quadrilaterals and hexahedra cut along their long diagonals."""
    cuts = {
        "quadrilateral": [[0, 1, 3], [0, 2, 3]],
        "hexahedron": [[0, a, a + b, 7] for a in (1, 2, 4) for b in (1, 2, 4) if a != b],
    }
    return np.concatenate([view.cells[:, cut] for cut in cuts.get(view.shape, [slice(None)])])
