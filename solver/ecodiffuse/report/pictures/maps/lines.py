"""Charts of habitats on a line, and of networks small enough to draw patch by patch."""

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.view import View
from ecodiffuse.report.pictures.maps.charts import Patches, Profile, Stencil, Views, axis_labels
from ecodiffuse.report.pictures.maps.legend import Sizes, legend_below
from ecodiffuse.report.pictures.style import spread

MOST_POINTS = 1200
MOST_NAMES = 24
MOST_LINKS = 2000
MOST_PROBES = 300
"""So many patches are enough to estimate the spacing of all."""


def along_line(views: Views) -> Profile:
    """The ends of the cells from left to right, with an empty place between separate pieces."""
    tables = []
    for k, view in enumerate(views()):
        ends = np.take_along_axis(view.cells, view.points[view.cells, 0].argsort(axis=1), axis=1)
        tables.append(np.stack([view.points[ends, 0], np.full(ends.shape, k), ends], axis=2))
    cells = np.concatenate(tables)
    cells = cells[cells[:, 0, 0].argsort()]
    low, high = cells[0, 0, 0], cells[-1, 1, 0]
    apart = np.flatnonzero(cells[1:, 0, 0] - cells[:-1, 1, 0] > 1e-4 * (high - low))
    ends = cells.reshape(-1, 3)
    ends = np.insert(ends, 2 * apart + 2, [np.nan, -1, 0], axis=0)
    ends = ends[np.r_[True, (ends[1:] != ends[:-1]).any(axis=1)]]
    gaps = np.flatnonzero(ends[:, 1] < 0)
    x, part, point = ends[np.unique(np.r_[spread(len(ends), MOST_POINTS), gaps - 1, gaps, gaps + 1])].T
    stencils = [
        Stencil.copying(np.flatnonzero(part == k), point[part == k].astype(int)) for k in range(len(tables))
    ]
    box = np.array([[low], [high]])
    return Profile(shape=x.shape, stencils=stencils, box=box, labels=axis_labels(view, "x"), x=x)


def by_number(view: View) -> Profile:
    patches = spread(len(view.points), MOST_POINTS)
    stencil, box = Stencil.copying(np.arange(len(patches)), patches), np.array([[1.0], [len(view.points)]])
    return Profile(shape=patches.shape, stencils=[stencil], box=box, labels=("patch",), x=patches + 1.0)


def is_placed(view: View) -> bool:
    """Patches that were given no coordinates stand on the unit circle."""
    return not (np.allclose(view.points[0], [-1, 0]) and np.allclose(np.hypot(*view.points.T), 1))


def patch_by_patch(view: View) -> Patches:
    points, count = view.points, len(view.points)
    size = float(np.ptp(points, axis=0).max()) or 1.0
    gap = spacing(points, 0.25)
    radii = np.full(count, np.clip(0.3 * gap, size / 70, size / (4 if count < 3 else 8)))
    # The largest disc may overlap its neighbours, which are drawn on top of it.
    sizes = Sizes.of(view.areas, size / 150, float(np.clip(0.45 * gap, size / 25, size / 10)))
    if sizes and view.areas is not None:
        radii = sizes.radii(view.areas)
    names = [name if len(name) < 15 else f"{name[:13]}…" for name in view.ids]
    room = 1.1 * radii.max() + size * (0.15 if count <= MOST_NAMES else 0.01)
    box = np.array([points.min(axis=0) - room, points.max(axis=0) + room])
    legend = legend_below(box, view.frame.unit if is_placed(view) else None, sizes)
    letter = np.ptp(legend.box, axis=0).max() * np.array([0.022, 0.05])
    return Patches(
        shape=(count,),
        stencils=[Stencil.copying(np.arange(count), np.arange(count))],
        box=legend.box,
        labels=axis_labels(view, "xy") if is_placed(view) else (),
        legend=legend,
        points=points,
        radii=radii,
        links=_links(view, radii.max()),
        names=names,
        captions=_captions(points, names, radii, letter) if count <= MOST_NAMES else {},
    )


def _links(view: View, radius: float) -> Floats:
    """The ends of each stroke. A directed link has two more, for an arrowhead at its middle."""
    chosen = spread(len(view.cells), MOST_LINKS)
    links = view.points[view.cells[chosen]]
    start, end = (links[chosen < view.directed] @ np.array([1, 1j])).T
    back = 0.45 * radius * np.exp(1j * np.angle(start - end))
    tip = (start + end - back) / 2
    barbs = np.concatenate([np.column_stack([tip, tip + back * np.exp(turn)]) for turn in (0.5j, -0.5j)])
    return np.concatenate([links, np.stack([barbs.real, barbs.imag], axis=2)])


def _captions(points: Floats, names: list[str], radii: Floats, letter: Floats) -> dict[int, Floats]:
    """Each goes below its patch, or else above, unless it would cover a patch or another label."""
    centres, halves, captions = list(points), [np.full(2, radius) for radius in radii], {}
    for patch, name in enumerate(names):
        half = letter * [len(f"{name}: 0.000"), 1] / 2
        for side in (-1, 1):
            centre = points[patch] + [0, side * (radii[patch] + 1.3 * half[1])]
            if (abs(centres - centre) >= halves + half).any(axis=1).all():
                captions[patch], centres, halves = centre, [*centres, centre], [*halves, half]
                break
    return captions


def spacing(points: Floats, quantile: float) -> float:
    """A quantile of the distance from a patch to its nearest neighbour."""
    places = points @ np.array([1, 1j])
    probes = spread(len(places), MOST_PROBES)
    nearest = [np.delete(abs(places - places[k]), k).min(initial=np.inf) for k in probes]
    return float(np.sort(nearest)[int(quantile * len(nearest))])
