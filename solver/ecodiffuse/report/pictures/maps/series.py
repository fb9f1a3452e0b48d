"""Which maps each kind of study shows, on which scales, and what is said beside them."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.report.pictures import style
from ecodiffuse.report.pictures.maps.charts import Chart, Profile
from ecodiffuse.report.pictures.maps.openings import Openings
from ecodiffuse.report.pictures.maps.scales import (
    Scale,
    density_scale,
    difference_scale,
    linear_scale,
    signed_scale,
)
from ecodiffuse.report.pictures.numerals import number, with_error
from ecodiffuse.results.optimum import goal_name, most_gaining_row
from ecodiffuse.results.phrases import counted, of_counted
from ecodiffuse.results.result import EvolutionData, Member, OptimizationData, SweepData
from ecodiffuse.results.tables import StudyName
from ecodiffuse.studies.optimize import START_DENSITY, design_fields
from ecodiffuse.studies.sensitivity import SENSITIVITY


class Map(NamedTuple):
    name: str
    quantity: str
    values: Floats
    scale: Scale
    colours: str
    capacity: Floats | None = None
    """K, where it is drawn behind the profile of u."""
    unit: str = ""

    @property
    def is_signed(self) -> bool:
        """Whether zero is in the middle of the scale."""
        return self.colours == style.DIFFERENCE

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
    extent: str
    """What a density is counted per, such as "km²" or "patch"."""
    openings: Openings | None = None
    """The boundaries and the flow of an open habitat. Only the first member of a family has them."""

    abreast: ClassVar[int | None] = None
    """How many maps stand in a row, if they are to be compared in rows."""

    def moment(self, frame: int) -> str:
        return f"{self.member._names[0]} = {number(self.times[frame])}"

    def caption(self, frame: int) -> str:
        """What the page says beside the moment."""
        member = self.member
        total = number(member.total[self._row(frame)], 6)
        return f"{of_counted(member, 'total')}{':' * bool(member.totals)} {total}"

    def headline(self, frame: int) -> str:
        """What stands above the maps in a figure."""
        return self.moment(frame)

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
        name, quantity = counted(self.member), self._density_name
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
            maps.append(Map(other, quantity, sample[other], own_scale, style.OTHER))
        return maps

    def _row(self, frame: int) -> int:
        return int(abs(self.member._axis - self.times[frame]).argmin())

    @property
    def _density_name(self) -> str:
        return "consumer u" if self._has_resource else f"density {counted(self.member)}"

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


class SweepSeries(Series):
    """The steady states, and the sensitivity if it was asked for."""

    member: SweepData

    def caption(self, frame: int) -> str:
        return f"{super().caption(frame)}, {self.member.verdict[self._row(frame)]}"

    def maps(self, frame: int) -> list[Map]:
        """The sensitivity is rescaled in each frame, since near a threshold it dwarfs that of the others."""
        maps, name = super().maps(frame), self.member.sensitivity_to
        if name is None or (values := self.samples[frame].get(SENSITIVITY)) is None:
            return maps
        scale = signed_scale(values, is_linear=isinstance(self.chart, Profile))
        unit = f"{counted(self.member) if self.member.totals else 'individuals'} gained"
        unit += f" per unit of {name} added per {self.extent}"
        return [*maps, Map(SENSITIVITY, f"sensitivity to {name}", values, scale, style.DIFFERENCE, unit=unit)]


class ResidentSeries(Series):
    """The steady states that invaders meet."""

    def moment(self, frame: int) -> str:
        return f"resident's {super().moment(frame)}"


class DesignSeries(Series):
    """The start beside the best design, above the density that each supports."""

    member: OptimizationData
    abreast = 2

    @property
    def telling(self) -> int:
        """The frame nearest to the row that the finding names."""
        row = most_gaining_row(self.member)
        return min(range(len(self.times)), key=lambda frame: abs(self._row(frame) - row))

    def caption(self, frame: int) -> str:
        table, row = self.member, self._row(frame)
        gain = with_error(table.gain[row], None if table.gain_error is None else table.gain_error[row])
        change = f"from {number(table.start[row], 5)} to {number(table.best[row], 5)}"
        return f"{goal_name(table)} {change}, a gain of {gain}"

    def headline(self, frame: int) -> str:
        return f"{self.moment(frame)}: {self.caption(frame)}"

    def maps(self, frame: int) -> list[Map]:
        """Each pair keeps one scale in every frame."""
        sample, vary, u = self.samples[frame], self.member.vary, self._density_name
        start, best = (sample[name] for name in design_fields(vary))
        designs, densities = (self._design_scale, style.OTHER), (self._density_scale, style.DENSITY)
        return [
            Map("start", f"{vary} at the start", start, *designs),
            Map("best", f"best {vary} found", best, *designs),
            Map(START_DENSITY, f"{u} at the start", sample[START_DENSITY], *densities),
            Map("u", f"{u} with the best", sample[counted(self.member)], *densities),
        ]

    @cached_property
    def _design_scale(self) -> Scale:
        """It is linear, as the budget is."""
        return linear_scale([own[name] for own in self.samples for name in design_fields(self.member.vary)])

    @cached_property
    def _density_scale(self) -> Scale:
        return self._scale(counted(self.member), START_DENSITY)


SERIES: dict[StudyName, type[Series]] = {
    "sweep": SweepSeries,
    "evolve": Series,
    "invade": ResidentSeries,
    "optimize": DesignSeries,
}
