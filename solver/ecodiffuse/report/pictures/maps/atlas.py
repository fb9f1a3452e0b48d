"""The fields of a result, sampled on a chart at some of its steps."""

from collections.abc import Iterator
from zlib import crc32

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.view import View
from ecodiffuse.report.pictures import style
from ecodiffuse.report.pictures.maps import lines, plane, solid
from ecodiffuse.report.pictures.maps.charts import Chart, Views, extent_unit
from ecodiffuse.report.pictures.maps.crowd import crowd
from ecodiffuse.report.pictures.maps.openings import find_openings
from ecodiffuse.report.pictures.maps.series import SERIES, Series
from ecodiffuse.results.fields import Fields, Snapshot
from ecodiffuse.results.phrases import counted
from ecodiffuse.results.result import StudyData

FEWEST_FRAMES = 5
MOST_MEMBERS = 9
MOST_CELLS = 8_000_000
"""The most points and cells to read over all the frames. It bounds the time that a large mesh takes.

A lattice's points are not counted, since they carry no values.
"""
FEW_PATCHES = 300


def survey(result: StudyData) -> list[Series]:
    """Sample the fields of a few evenly spaced members, among those whose fields were kept."""
    members = [(member, member._fields) for member in result._members if member._fields]
    members = [members[k] for k in style.spread(len(members), MOST_MEMBERS)]
    if not members:
        return []
    surveyor = _Surveyor(members[0][1], 0)
    frames = min(surveyor.chart.most_frames, MOST_CELLS // surveyor.cells) // len(members)
    series: list[Series] = []
    openings = find_openings(surveyor.chart, _filled(members[0][1], 0))
    for member, fields in members:
        steps = style.spread(len(fields.times), max(frames, FEWEST_FRAMES))
        samples = [surveyor.sample(fields, step, counted(member)) for step in steps]
        times = [fields.times[step] for step in steps]
        kind = SERIES[member._study]
        series.append(
            kind(member, surveyor.chart, times, samples, surveyor.extent, None if series else openings)
        )
    return series


def chart_of(views: Views, renderings: solid.Renderings | None = None) -> Chart:
    view = next(views())
    if view.shape == "network":
        if lines.is_placed(view):
            return lines.patch_by_patch(view) if len(view.points) <= FEW_PATCHES else crowd(view)
        return lines.patch_by_patch(view) if len(view.points) <= FEW_PATCHES // 6 else lines.by_number(view)
    if view.on_cells:
        return plane.lattice(views, view)
    if view.shape == "interval":
        return lines.along_line(views) if view.points.shape[1] == 1 else plane.branches(views, view)
    if view.points.shape[1] == 2:
        return plane.region(views, view)
    return solid.solid(views, {} if renderings is None else renderings)


class _PartitionChanged(Exception):
    """A step has other parts than the chart was made for, as with other ranks or another design."""


class _Surveyor:
    """Samples every step on the chart of the first, even if the mesh or its partition has changed."""

    def __init__(self, fields: Fields, step: int) -> None:
        self._renderings: solid.Renderings = {}
        self.chart = self._current = self._chart(fields, step)

    def _chart(self, fields: Fields, step: int) -> Chart:
        def views() -> Iterator[View]:
            return (view for view, _ in _filled(fields, step))

        self._signatures, self.cells = [], 0
        for view in views():
            self._signatures.append(_signature(view))
            self.extent = extent_unit(view)
            self.cells += len(view.cells) + (0 if view.on_cells else len(view.points))
        return chart_of(views, self._renderings)

    def sample(self, fields: Fields, step: int, density: str) -> dict[str, Floats]:
        """`density` names a field that is finite throughout the habitat."""
        try:
            sample = self._current.sample(self._checked(fields, step))
        except _PartitionChanged:
            self._current = self._chart(fields, step)
            sample = self._current.sample(_filled(fields, step))
        sample = {name: self._current.transfer(values, self.chart) for name, values in sample.items()}
        inside = np.isfinite(sample[density])
        if not np.array_equal(np.isfinite(sample["K"]), inside):
            del sample["K"]  # growth without a limit
        for values in sample.values():
            values[inside & np.isnan(values)] = np.inf  # an infinite value that had a weight of zero
        return sample

    def _checked(self, fields: Fields, step: int) -> Iterator[Snapshot]:
        expected = iter(self._signatures)
        for part in _filled(fields, step):
            if _signature(part.view) != next(expected, None):
                raise _PartitionChanged
            yield part


def _filled(fields: Fields, step: int) -> Iterator[Snapshot]:
    return (part for part in fields.parts(step) if len(part.view.points))


def _signature(view: View) -> tuple[int, int, int]:
    return len(view.points), len(view.cells), crc32(view.cells.tobytes(), crc32(view.points[::7].tobytes()))
