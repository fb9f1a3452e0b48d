"""The fields of a result, sampled on a chart at some of its steps."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple
from zlib import crc32

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.view import View
from ecodiffuse.report.pictures import style
from ecodiffuse.report.pictures.maps import lines, plane, solid
from ecodiffuse.report.pictures.maps.charts import Chart, Profile, Views
from ecodiffuse.report.pictures.numerals import number
from ecodiffuse.results.fields import Fields, Snapshot
from ecodiffuse.results.result import Member, StudyData

FEWEST_FRAMES = 5
MOST_MEMBERS = 9
MOST_CELLS = 8_000_000
"""The most points and cells to read over all the frames. It bounds the time that a large mesh takes."""
FEW_PATCHES = 300


class Map(NamedTuple):
    name: str
    title: str
    values: Floats
    low: float
    high: float
    colours: str
    capacity: Floats | None = None
    """K, where it is drawn behind the profile of u."""


@dataclass(frozen=True, eq=False)
class Series:
    """One member's fields, sampled on a chart at several steps. Each such step is a frame."""

    member: Member
    chart: Chart
    times: list[float]
    samples: list[dict[str, Floats]]

    def moment(self, frame: int) -> str:
        return f"{self.member._names[0]} = {number(self.times[frame])}"

    @property
    def telling(self) -> int:
        """The frame to show first: that in which u is half way from its first state to its last."""
        u = [sample["u"].ravel()[:: sample["u"].size // 5000 + 1] for sample in self.samples]
        lead = [np.nansum(abs(now - u[0])) - np.nansum(abs(now - u[-1])) for now in u]
        return min(reversed(range(len(u))), key=lambda frame: abs(lead[frame]))

    def maps(self, frame: int) -> list[Map]:
        """K and u keep one scale in every frame. u - K is rescaled in each, so that it always shows."""
        sample, (low, high) = self.samples[frame], self._ranges["u"]
        title = "consumer u" if "R" in sample else "density u"
        maps = [Map("u", title, sample["u"], low, high, style.DENSITY)]
        if "K" in sample:
            excess = sample["u"] - sample["K"]
            reach = max(np.nanmax(abs(excess)), 1e-9 * high)
            if isinstance(self.chart, Profile):
                maps = [maps[0]._replace(title=f"{title}, and capacity K (dashed)", capacity=sample["K"])]
            else:
                maps.insert(0, Map("K", "capacity K", sample["K"], low, high, style.DENSITY))
            maps.append(Map("u - K", "u − K", excess, -reach, reach, style.DIFFERENCE))
        if "R" in sample:
            maps.append(Map("R", "resource R", sample["R"], *self._ranges["R"], "cividis"))
        return maps

    @cached_property
    def _ranges(self) -> dict[str, tuple[float, float]]:
        ranges = {}
        for name, sharing in {"u": ("u", "K"), "R": ("R",)}.items():
            if fields := [sample[key] for sample in self.samples for key in sharing if key in sample]:
                low, high = float(min(map(np.nanmin, fields))), float(max(map(np.nanmax, fields)))
                ranges[name] = (low, high) if high - low > 1e-6 * high else (0.0, high or 1.0)
        return ranges


def survey(result: StudyData) -> list[Series]:
    """Sample the fields of a few evenly spaced members, among those whose fields were kept."""
    members = [(member, member._fields) for member in result._members if member._fields]
    members = [members[k] for k in style.spread(len(members), MOST_MEMBERS)]
    if not members:
        return []
    surveyor = _Surveyor(members[0][1], 0)
    frames = min(surveyor.chart.most_frames, MOST_CELLS // surveyor.cells) // len(members)
    series = []
    for member, fields in members:
        steps = style.spread(len(fields.times), max(frames, FEWEST_FRAMES))
        samples = [surveyor.sample(fields, step) for step in steps]
        series.append(Series(member, surveyor.chart, [fields.times[step] for step in steps], samples))
    return series


def chart_of(views: Views) -> Chart:
    view = next(views())
    if view.shape == "network":
        if lines.is_placed(view):
            return lines.patch_by_patch(view) if len(view.points) <= FEW_PATCHES else plane.crowd(view)
        return lines.patch_by_patch(view) if len(view.points) <= FEW_PATCHES // 6 else lines.by_number(view)
    if view.shape == "interval":
        return lines.along_line(views) if view.points.shape[1] == 1 else plane.branches(views)
    return plane.region(views) if view.points.shape[1] == 2 else solid.solid(views)


class _PartitionChanged(Exception):
    """A step has other parts than the chart was made for, as when a run was resumed on other ranks."""


class _Surveyor:
    """Samples every step on the chart of the first, even if the mesh or its partition has changed."""

    def __init__(self, fields: Fields, step: int) -> None:
        self.chart = self._current = self._chart(fields, step)

    def _chart(self, fields: Fields, step: int) -> Chart:
        def views() -> Iterator[View]:
            return (view for view, _ in _filled(fields, step))

        self._signatures = [_signature(view) for view in views()]
        self.cells = sum(points + cells for points, cells, _ in self._signatures)
        return chart_of(views)

    def sample(self, fields: Fields, step: int) -> dict[str, Floats]:
        try:
            sample = self._current.sample(self._checked(fields, step))
        except _PartitionChanged:
            self._current = self._chart(fields, step)
            sample = self._current.sample(_filled(fields, step))
        sample = {name: self._current.transfer(values, self.chart) for name, values in sample.items()}
        if not np.array_equal(np.isfinite(sample["K"]), np.isfinite(sample["u"])):
            del sample["K"]  # growth without a limit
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
    return len(view.points), len(view.cells), crc32(view.points[::7].tobytes())
