"""Where the boundaries and the flow of an open habitat lie on its chart."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.discrete.view import View
from ecodiffuse.model.boundary import FLAGS, BoundaryKind
from ecodiffuse.report.pictures.maps.charts import Chart, Crowd, Patches, Picture, Profile, Stencil
from ecodiffuse.report.pictures.maps.lines import MOST_LINKS
from ecodiffuse.report.pictures.style import spread
from ecodiffuse.results.fields import Snapshot

MARKS_ACROSS, ARROWS_ACROSS = 14, 12
"""So many marks of one kind, or so many arrows, fit along the longer side of a map."""
SHORTEST_ARROW = 0.3
"""As a share of the longest, so that the direction of a slow flow still shows."""
LINK_ARROW = 0.3
"""The share of a link that its arrow covers."""
STILL = 1e-6
"""A flow slower than this share of the fastest gets no arrow."""
ON_FACET = {3: 0.15, 4: 0.02}
"""By a simplex's number of corners: a pixel is on a facet if the opposite corner weighs less than this."""
_EDGES = {"triangle": [[0, 1], [1, 2], [2, 0]], "quadrilateral": [[0, 1], [1, 3], [3, 2], [2, 0]]}


class Stretch(NamedTuple):
    """All of the boundary that has one kind, in the chart's coordinates."""

    shapes: Floats
    """As (shapes, corners, 2): ends or patches with one corner, edges with two, and pixels with four."""
    marks: Floats
    """The places of its symbols. There are none if it is out of sight."""


@dataclass(frozen=True, eq=False)
class Openings:
    boundaries: dict[BoundaryKind, Stretch]
    closed: bool
    """Whether the habitat has an outline in this chart, whose unmarked parts are closed."""
    arrows: Floats
    """As (arrows, 2, 2): the tail and the head of each."""
    speed: float | None
    """The greatest. It is None on a network, whose flow is a rate."""
    inside: Mask
    """The places of the chart that are in the habitat."""

    @property
    def title(self) -> str:
        if not len(self.arrows):
            return "boundaries"
        return "boundaries and flow" if self.boundaries else "flow"


def find_openings(chart: Chart, parts: Iterable[Snapshot]) -> Openings | None:
    """From the parts for which the chart was made. None if there is no flow and every boundary is closed."""
    rest = iter(parts)
    view, values = first = next(rest)
    if not values.keys() & {"boundary", "velocity"}:
        return None
    shapes: dict[BoundaryKind, list[Floats]] = {}
    inside, speed = np.zeros(chart.shape, bool), 0.0
    places, velocities = [], []
    for stencil, (part, values) in zip(chart.stencils, chain([first], rest), strict=True):
        inside.ravel()[stencil.places] = True
        if "boundary" in values:
            flags = values["boundary"].astype(int)
            found, shared = _facets(chart, stencil, part, flags)
            for kind, flag in FLAGS.items():
                if (flags & flag).any():
                    shapes.setdefault(kind, []).append(found[shared & flag > 0])
        if "velocity" in values:
            speed = max(speed, float(np.linalg.norm(values["velocity"], axis=1).max()))
            places.append(_places(chart, stencil, part))
            velocities.append(np.einsum("pkc,pk->pc", values["velocity"][stencil.points], stencil.weights))

    is_network = view.shape == "network"
    arrows: Floats = np.zeros((0, 2, 2))
    if speed and isinstance(chart, Patches):
        arrows = _link_arrows(view)
    elif speed and not (is_network and isinstance(chart, Profile)):  # patches in a row have no directions
        arrows = _arrows(chart, np.concatenate(places), np.concatenate(velocities))
    boundaries = {kind: _stretch(chart, np.concatenate(shapes[kind])) for kind in FLAGS if kind in shapes}
    if not (boundaries or len(arrows)):
        return None
    has_outline = view.points.shape[1] == 2 and view.shape in _EDGES
    return Openings(boundaries, has_outline, arrows, None if is_network else speed, inside)


def _facets(chart: Chart, stencil: Stencil, view: View, flags: Ints) -> tuple[Floats, Ints]:
    """The shapes that may lie on an open boundary, and the flags that the points of each share."""
    if isinstance(chart, Picture) and chart.arrows:
        return _visible_facets(chart, stencil, flags)
    marked = np.flatnonzero(flags)
    if view.on_cells:
        return view.points[view.cells[marked][:, [0, 1, 3, 2]]], flags[marked]
    if view.shape in _EDGES:
        edges = _outer_edges(view, flags)
        return view.points[edges], np.bitwise_and.reduce(flags[edges], axis=1)
    if view.shape == "network" and isinstance(chart, Profile):
        return _flat(chart, marked[:, None].astype(float) + 1)[:, None], flags[marked]
    return _flat(chart, view.points[marked])[:, None], flags[marked]


def _outer_edges(view: View, flags: Ints) -> Ints:
    """Of the cells that touch an open boundary. An edge of two cells only cuts a corner, and is left out."""
    marked = flags[view.cells] > 0
    across = view.points[:, 0]
    # Across a jump the neighbour of a corner cell has unmarked points of its own, at the same places.
    near = (flags > 0) | np.isin(across, across[view.cells[marked.all(axis=1)]])
    chosen = near[view.cells].any(axis=1)
    edges = view.cells[chosen][:, _EDGES[view.shape]].reshape(-1, 2)
    in_corner = np.repeat(marked[chosen].all(axis=1), view.cells.shape[1])
    _, by_number, copies = np.unique(np.sort(edges), axis=0, return_inverse=True, return_counts=True)
    # The two sides of a slit are twins too, and must stay.
    middles = view.points[edges].sum(axis=1)
    _, by_place, twins = np.unique(middles, axis=0, return_inverse=True, return_counts=True)
    cuts = (twins > 1) & (np.bincount(by_place, in_corner) > 0)
    return edges[(copies[by_number] == 1) & ~cuts[by_place]]


def _visible_facets(chart: Picture, stencil: Stencil, flags: Ints) -> tuple[Floats, Ints]:
    """On a surface or a volume: the pixels that show a facet of their cell."""
    corners = np.take_along_axis(stencil.points, stencil.weights.argsort(axis=1), axis=1)
    shared = np.bitwise_and.reduce(flags[corners[:, 1:]], axis=1)
    shown = (stencil.weights.min(axis=1) < ON_FACET[corners.shape[1]]) & (shared > 0)
    return _centres(chart, stencil.places[shown])[:, None], shared[shown]


def _flat(chart: Chart, vectors: Floats) -> Floats:
    """Vectors of the habitat as the chart sees them. A flat chart sees points in the same way."""
    if isinstance(chart, Picture):
        return vectors @ np.array(list(chart.arrows.values())) if chart.arrows else vectors[:, chart.seen]
    return np.pad(vectors, [(0, 0), (0, 2 - vectors.shape[1])])


def _places(chart: Chart, stencil: Stencil, view: View) -> Floats:
    if isinstance(chart, Picture) and not isinstance(chart, Crowd):
        return _centres(chart, stencil.places)
    return _flat(chart, view.points[stencil.points[:, 0]])


def _centres(chart: Picture, pixels: Ints) -> Floats:
    rows, columns = np.divmod(pixels, chart.shape[1])
    shares = np.column_stack([(columns + 0.5) / chart.shape[1], 1 - (rows + 0.5) / chart.shape[0]])
    return chart.box[0] + shares * (chart.box[1] - chart.box[0])


def _side(chart: Chart) -> Floats:
    """The length of the map's longer side, in the units of each of its axes."""
    size = chart.box[1] - chart.box[0]
    if isinstance(chart, Profile):
        return np.repeat(size, 2)
    return size * [max(1, 1 / chart.aspect), max(1, chart.aspect)]


def _stretch(chart: Chart, shapes: Floats) -> Stretch:
    centres = shapes.mean(axis=1)
    is_solid = isinstance(chart, Picture) and bool(chart.arrows)
    # Ends and patches have nothing but their marks, so they lose one only where another would cover it.
    crowding = 4 if shapes.shape[1] == 1 and not is_solid else 1
    return Stretch(shapes, centres[_spaced(centres / _side(chart) * MARKS_ACROSS * crowding)])


def _spaced(points: Floats) -> Ints:
    """Some of the points, which are at least 1 apart and leave no point farther than about 1 from them."""
    fine = np.unique((8 * points).round() @ [1, 1j], return_index=True)[1]
    chosen = []
    while len(fine):
        chosen.append(fine[0])
        fine = fine[np.hypot(*(points[fine] - points[fine[0]]).T) >= 1]
    return np.array(chosen, dtype=int)


def _link_arrows(view: View) -> Floats:
    """An arrow over the middle of each link that carries individuals faster one way than the other."""
    drawn = spread(len(view.cells), MOST_LINKS)
    tails, heads = view.points[view.cells[drawn[drawn < view.directed]].T]
    inset = (1 - LINK_ARROW) / 2 * (heads - tails)
    return np.stack([tails + inset, heads - inset], axis=1)


def _arrows(chart: Chart, places: Floats, velocities: Floats) -> Floats:
    """An arrow at the place nearest the middle of each square of a grid. Its length rises with the speed."""
    step = _side(chart) / ARROWS_ACROSS
    middle = (places.min(axis=0) + places.max(axis=0)) / 2
    counts = np.maximum(np.ceil(np.ptp(places, axis=0) / step - 0.5), 1)
    scaled = (places - middle) / step + (counts - 1) / 2
    squares = np.clip(scaled.round(), 0, counts - 1)
    order = np.argsort(np.hypot(*(scaled - squares).T), kind="stable")
    chosen = order[np.unique(squares[order] @ [1, 1j], return_index=True)[1]]

    speeds, seen = np.linalg.norm(velocities[chosen], axis=1), _flat(chart, velocities[chosen])
    moving = np.hypot(*seen.T) > STILL * speeds.max()
    chosen, speeds, seen = chosen[moving], speeds[moving], seen[moving]
    lengths = 0.8 * np.maximum(speeds / speeds.max(initial=0), SHORTEST_ARROW)
    half = seen * (lengths / np.hypot(*(seen / step).T) / 2)[:, None]
    return np.stack([places[chosen] - half, places[chosen] + half], axis=1)
