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
from ecodiffuse.report.pictures.maps.crowd import crowd
from ecodiffuse.report.pictures.maps.openings import Openings, find_openings
from ecodiffuse.report.pictures.maps.scales import Scale, density_scale, difference_scale, linear_scale
from ecodiffuse.report.pictures.numerals import number
from ecodiffuse.results.fields import Fields, Snapshot
from ecodiffuse.results.phrases import counted, of_counted
from ecodiffuse.results.result import EvolutionData, InvasionData, Member, StudyData

FEWEST_FRAMES = 5
MOST_MEMBERS = 9
MOST_CELLS = 8_000_000
"""The most points and cells to read over all the frames. It bounds the time that a large mesh takes.

A lattice's points are not counted, since they carry no values.
"""
FEW_PATCHES = 300


class Map(NamedTuple):
    name: str
    quantity: str
    values: Floats
    scale: Scale
    colours: str
    capacity: Floats | None = None
    """K, where it is drawn behind the profile of u."""

    @property
    def title(self) -> str:
        return f"{self.quantity} ({self.scale.name})" if self.scale.name else self.quantity


@dataclass(frozen=True, eq=False)
class Series:
    """One member's fields, sampled on a chart at several steps. Each such step is a frame."""

    member: Member
    chart: Chart
    times: list[float]
    samples: list[dict[str, Floats]]
    openings: Openings | None = None
    """The boundaries and the flow of an open habitat. Only the first member of a family has them."""

    def moment(self, frame: int) -> str:
        whose = "resident's " * isinstance(self.member, InvasionData)
        return f"{whose}{self.member._names[0]} = {number(self.times[frame])}"

    @cached_property
    def capacity_changes(self) -> bool:
        """Whether K differs between the frames, as it does if the formulas depend on t."""
        first, *others = (sample.get("K", np.zeros(0)) for sample in self.samples)
        in_time = isinstance(self.member, EvolutionData)
        return in_time and not all(np.array_equal(first, other, equal_nan=True) for other in others)

    @property
    def telling(self) -> int:
        """The frame to show first: that in which u is half way from its first state to its last.

        If the population is absent at both ends, it is that in which there is most of it.
        """
        densities = (sample[counted(self.member)] for sample in self.samples)
        u = [density.ravel()[:: density.size // 5000 + 1] for density in densities]
        amounts = np.array([np.nansum(now) for now in u])
        if amounts.any() and not amounts[[0, -1]].any():
            return int(amounts.argmax())
        lead = [np.nansum(abs(now - u[0])) - np.nansum(abs(now - u[-1])) for now in u]
        return min(reversed(range(len(u))), key=lambda frame: abs(lead[frame]))

    def maps(self, frame: int) -> list[Map]:
        """K and u keep one scale in every frame. u - K is rescaled in each, so that it always shows."""
        sample, scale = self.samples[frame], self._density_scale
        name = counted(self.member)
        quantity = "consumer u" if self._has_resource else f"density {name}"
        maps = [Map("u", quantity, sample[name], scale, style.DENSITY)]
        if "K" in sample:
            excess = sample[name] - sample["K"]
            if isinstance(self.chart, Profile):
                maps = [
                    maps[0]._replace(quantity=f"{quantity}, and capacity K (dashed)", capacity=sample["K"])
                ]
            else:
                maps.insert(
                    0, Map("K", of_counted(self.member, "capacity K"), sample["K"], scale, style.DENSITY)
                )
            maps.append(
                Map("u - K", f"{name} − K", excess, difference_scale(excess, scale), style.DIFFERENCE)
            )
        for other, own_scale in self._other_scales.items():
            quantity = "resource R" if self._has_resource else f"density {other}"
            quantity += " (∞ at the top)" * bool(np.isinf(sample[other]).any())
            maps.append(Map(other, quantity, sample[other], own_scale, "cividis"))
        return maps

    @property
    def _has_resource(self) -> bool:
        return "R" in self.samples[0] and not self.member.totals

    @cached_property
    def _density_scale(self) -> Scale:
        return self._scale("K", counted(self.member))

    @cached_property
    def _other_scales(self) -> dict[str, Scale]:
        """For each species beside the one that counts."""
        names = ["R"] if self._has_resource else list(self.member.totals)[1 : style.MOST_SPECIES]
        return {name: self._scale(name) for name in names}

    def _scale(self, *names: str) -> Scale:
        """The scale that these fields share. The first one's last frame says which values are typical."""
        fields = [sample[name] for name in names for sample in self.samples[::-1] if name in sample]
        if any(np.isinf(field).any() for field in fields):
            finite = [field[np.isfinite(field)] for field in fields]
            fields = [field for field in finite if field.size] or [np.zeros(1)]
        return linear_scale(fields) if isinstance(self.chart, Profile) else density_scale(fields, fields[0])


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
        series.append(Series(member, surveyor.chart, times, samples, None if series else openings))
    return series


def chart_of(views: Views) -> Chart:
    view = next(views())
    if view.shape == "network":
        if lines.is_placed(view):
            return lines.patch_by_patch(view) if len(view.points) <= FEW_PATCHES else crowd(view)
        return lines.patch_by_patch(view) if len(view.points) <= FEW_PATCHES // 6 else lines.by_number(view)
    if view.on_cells:
        return plane.lattice(views, view)
    if view.shape == "interval":
        return lines.along_line(views) if view.points.shape[1] == 1 else plane.branches(views, view)
    return plane.region(views, view) if view.points.shape[1] == 2 else solid.solid(views)


class _PartitionChanged(Exception):
    """A step has other parts than the chart was made for, as when a run was resumed on other ranks."""


class _Surveyor:
    """Samples every step on the chart of the first, even if the mesh or its partition has changed."""

    def __init__(self, fields: Fields, step: int) -> None:
        self.chart = self._current = self._chart(fields, step)

    def _chart(self, fields: Fields, step: int) -> Chart:
        def views() -> Iterator[View]:
            return (view for view, _ in _filled(fields, step))

        self._signatures, self.cells = [], 0
        for view in views():
            self._signatures.append(_signature(view))
            self.cells += len(view.cells) + (0 if view.on_cells else len(view.points))
        return chart_of(views)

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
    return len(view.points), len(view.cells), crc32(view.points[::7].tobytes() + view.cells[::7].tobytes())
