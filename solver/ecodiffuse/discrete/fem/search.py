"""The search for features of formulas that are narrow enough to fall between the probes of a quadrature.

It is branch and bound with interval arithmetic. On a box, a formula lies in an interval [a, b]. On a ring of
points round the box, it takes values in [m, M]. A slope, a step or a broad hill shows on the ring as well as
in the box, but a peak or a wall that is narrower than the box does not. So a box is suspect if

    max(b - M, m - a) > _OVERSHOOT (M - m) + _TOLERANCE × the size of the coefficient,

and it is divided until the feature is wider than its parts, or until their intervals exclude it.
A fixed grid of tiles is tested first, so that a habitat without such features costs the same on any mesh.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property, partial, reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ecodiffuse.arrays import TINY, Floats, Ints, Mask
from ecodiffuse.discrete.fem.coefficients import MeshCoefficients
from ecodiffuse.discrete.fem.domain import Domain
from ecodiffuse.discrete.fem.points import inset
from ecodiffuse.discrete.fem.simplices import Leaves, lattice
from ecodiffuse.habitat.coefficients import FormulaCoefficient, RasterCoefficient
from ecodiffuse.model.formula import JUMPS, Formula, operate
from ecodiffuse.model.intervals import Expansion, Interval, expand

MOST_LEAVES = 200_000
"""The search adds no more leaves than this, over all ranks. They take a second or two."""
NARROWEST = 1e-10
"""Of the habitat's extent: no narrower leaf is divided, since rounding would soon blur its corners."""
_TILES = {1: 1024, 2: 64, 3: 16}
"""Along the habitat's longest side, by the number of coordinates. They take about 50 ms."""
_TOLERANCE = 0.01
"""Of a coefficient's size. A lower feature is not sought, or intervals that are too wide would be chased."""
_OVERSHOOT = 0.5
"""Of the spread on the ring. The top of a broad hill rises above its ring by less."""
_OVERSHOOT_AT_AN_EDGE = 4.0
"""The same where part of the ring has no value, so that sqrt(x) at x = 0 is not taken for a feature."""
_RINGS = 3
"""A point of one ring may hit a wall by chance, so a box is suspect if any of this many rings says so."""
_HARMLESS_CONTRAST = 1e3
"""A lower feature that is narrower than NARROWEST, such as the tip of a wedge, cannot matter."""
_EXTRA_LEVELS = 2
"""A feature is found when it is about as wide as a leaf. These levels then integrate it to about 1%."""
_MOST_EXTRA_LEAVES = 50_000
"""Enough for those levels in a few small features. A long wall does without them."""
_BULGE = 0.05
"""Of its width: how far a curved leaf is taken to reach beyond the points of its lattice."""
_BOXES_AT_ONCE = 4096
"""Few enough that their rings stay in the processor's cache."""
_INEQUALITIES = frozenset({"<", "<=", ">", ">="})
_WATCHED = JUMPS | {"and", "or", "exp", "/"}
"""Operations that make features. They are tested too, since the rest of a formula may mask what they make."""


class Features(NamedTuple):
    """This rank's cells, divided where they hold a narrow feature."""

    coarse: Leaves
    """Those that are still to be probed."""
    fine: Leaves
    """Those that need only be cut along their jumps."""
    unresolved: bool
    """The search reached a limit while some box was suspect."""

    @classmethod
    def none(cls, domain: Domain, unresolved: bool = False) -> "Features":
        whole = Leaves.whole(domain.cells, domain.corners)
        return cls(whole, whole[np.zeros(0, dtype=int)], unresolved)


class BoxTests(NamedTuple):
    """Each as (formulas, boxes)."""

    suspect: Mask
    may_vary: Mask
    """By more than the tolerance, according to its interval."""
    least_spread: Floats
    greatest_spread: Floats
    """Of its values on a ring. It is 0 unless they vary by more than the tolerance."""


@dataclass(frozen=True)
class Search:
    """All ranks search together and share one budget, so that the leaves do not depend on their number."""

    coefficients: MeshCoefficients
    scales: Mapping[str, float]
    """The size of each coefficient."""
    resolution: float
    """Of the habitat's extent. The probes find what is wider."""

    @property
    def domain(self) -> Domain:
        return self.coefficients.domain

    def __call__(self, sampled: Mapping[str, Floats]) -> Features:
        """`sampled` has the coefficients at the centres of the cells."""
        domain, comm = self.domain, self.domain.comm
        if not self._formulas or not (tiles := self._suspect_tiles(sampled)).any():
            return Features.none(domain)
        whole = Leaves.whole(domain.cells, domain.corners)
        leaves, found, unresolved = self._branch_and_bound(whole, tiles)
        leaves = leaves[found[leaves.cells]]  # the other cells stay whole
        done = [whole[~found[whole.cells]]]
        for _ in range(_EXTRA_LEVELS):
            divide = self._widths(leaves) < self.resolution
            with comm.shared_errors():
                divide[divide] = self._examine(leaves[divide]).may_vary.any(axis=0)
            if comm.sum(divide.sum()) * 2**domain.dimension > _MOST_EXTRA_LEAVES:
                break
            leaves = Leaves.join([leaves[~divide], leaves[divide].divide()])
        # On a line the probes follow a rough place to any depth, once a leaf shows it.
        fine = (self._widths(leaves) < self.resolution / 2) & (domain.dimension > 1)
        return Features(Leaves.join([*done, leaves[~fine]]), leaves[fine], unresolved)

    def _branch_and_bound(self, leaves: Leaves, tiles: Mask) -> tuple[Leaves, Mask, bool]:
        """The leaves, the cells in which they found a feature, and whether a limit stopped the search."""
        comm, found = self.domain.comm, np.zeros(len(self.domain.cells), dtype=bool)
        done: list[Leaves] = []
        added, unresolved = 0, False
        # The spread of a smooth formula shrinks with the box. If it grows instead, a feature has shown.
        expected = np.full((len(self._formulas), len(leaves)), np.inf)
        while True:
            with comm.shared_errors():
                boxes = self._boxes(leaves)
                near = self._overlaps(boxes, tiles)
                done.append(leaves[~near])
                leaves, expected = leaves[near], expected[:, near]
                findings, widths = self._examine(leaves), self._widths(leaves)
                shown = (findings.greatest_spread > (1 + _OVERSHOOT) * expected).any(axis=0)
                found[leaves.cells[shown & (widths < self.resolution)]] = True
                # In a leaf that is larger than a tile, other variation may mask what the tile showed.
                large = np.ptp(boxes[..., near], axis=0).max(axis=0) > self._tile_width
                divide = (findings.suspect | (large & findings.may_vary)).any(axis=0)
                if (narrowest := divide & (widths < NARROWEST)).any():
                    unresolved |= bool(self._examine(leaves[narrowest], _HARMLESS_CONTRAST).suspect.any())
                    divide &= ~narrowest
            count = int(comm.sum(divide.sum()))
            added += count * (2**leaves.dimension - 1)
            if not count or added > MOST_LEAVES:
                return Leaves.join([*done, leaves]), found, comm.any(unresolved or count > 0)
            done.append(leaves[~divide])
            expected = np.where(findings.suspect, findings.least_spread, np.inf)
            expected = np.repeat(expected[:, divide], 2**leaves.dimension, axis=1)
            leaves = leaves[divide].divide()

    @cached_property
    def _coordinates(self) -> str:
        return "xyz"[: len(self.domain.geometry.values)]

    @cached_property
    def _formulas(self) -> dict[str, Formula]:
        """By the key of their part, each after those that it names. Empty if all are constant."""
        given = self.coefficients.given
        formulas = {
            key: part.formula
            for name in given.order(self._coordinates)
            for key, part in given.parts.items()
            if key.partition("/")[0] == name and isinstance(part, FormulaCoefficient)
        }
        constant = all(
            name in given.model.parameters for formula in formulas.values() for name in formula.names
        )
        return {} if constant else formulas

    @cached_property
    def _data_names(self) -> list[str]:
        """The coefficients that formulas name, and that are not formulas themselves."""
        named = {name for formula in self._formulas.values() for name in formula.names}
        return sorted(
            (named & self.coefficients.given.order(self._coordinates).keys()) - self._formulas.keys()
        )

    def _data(self, values: Mapping[str, Floats]) -> dict[str, Floats]:
        """Under a law that has no coefficient K, that name means its capacity."""
        law = self.coefficients.given.model.law
        return {name: values[name] if name in values else law.capacity(values) for name in self._data_names}

    @cached_property
    def _tile_width(self) -> float:
        return float(np.ptp(self.domain.bounds, axis=0).max()) / _TILES[len(self._coordinates)]

    def _suspect_tiles(self, sampled: Mapping[str, Floats]) -> Mask:
        """The same on all ranks. Their neighbours count too, in case all rings of one hit a wall."""
        comm, bounds, width = self.domain.comm, self.domain.bounds, self._tile_width
        shape = np.maximum(np.ceil(np.ptp(bounds, axis=0) / width), 1).astype(int)
        low = bounds[0, :, None] + width * np.indices(tuple(shape)).reshape(len(shape), -1)
        boxes = np.array([low, np.minimum(low + width, bounds[1, :, None])])
        ranges = {
            name: np.array([comm.min(values.min(initial=np.inf)), comm.max(values.max(initial=-np.inf))])
            for name, values in self._data(sampled).items()
        }
        suspect = np.zeros(low.shape[1], dtype=bool)
        # The whole range of the data may mask a feature, so each of its ends is also tried alone.
        for ends in ([0, 1], [0, 0], [1, 1]) if ranges else ([0, 1],):
            data = {name: Interval(*both[ends]) for name, both in ranges.items()}
            suspect |= self._test(boxes, data, lambda _: np.array(True), _TOLERANCE).suspect.any(axis=0)
        return ndimage.maximum_filter(suspect.reshape(shape), size=3)

    def _overlaps(self, boxes: Floats, tiles: Mask) -> Mask:
        """Which boxes meet a marked tile, by inclusion and exclusion on a summed-area table."""
        table = np.pad(tiles, (1, 0)).astype(int)
        for axis in range(tiles.ndim):
            table = table.cumsum(axis)
        places = (boxes - self.domain.bounds[0, :, None]) / self._tile_width
        first, last = np.clip(places.astype(int), 0, np.array(tiles.shape)[:, None] - 1)
        counts = np.zeros(boxes.shape[2], dtype=int)
        for lower in product((False, True), repeat=tiles.ndim):
            counts += (-1) ** sum(lower) * table[tuple(np.where(np.c_[list(lower)], first, last + 1))]
        return counts > 0

    def _widths(self, leaves: Leaves) -> Floats:
        """As fractions of the habitat's extent."""
        extent = np.linalg.norm(np.ptp(self.domain.bounds, axis=0))
        return self.domain.widths[leaves.cells] * leaves.volumes ** (1 / leaves.dimension) / extent

    def _boxes(self, leaves: Leaves) -> Floats:
        """The bounding boxes, as (low and high, coordinates, leaves)."""
        domain, boxes = self.domain, []
        points = lattice(leaves.dimension, 1 if domain.affine else 2 * domain.geometry.element.degree)
        for chunk in leaves.at(points).chunks():
            x = np.ascontiguousarray(domain.geometry(chunk).transpose(2, 0, 1))
            low, high = x.min(axis=0), x.max(axis=0)
            margin = 0 if domain.geometry.element.degree == 1 else _BULGE * (high - low).max(axis=0)
            boxes.append([low - margin, high + margin])
        return np.concatenate(boxes, axis=2)

    def _examine(self, leaves: Leaves, tolerance: float = _TOLERANCE) -> BoxTests:
        """Test the boxes round these leaves. Data take the range that they have at the corners."""
        findings = np.zeros((4, len(self._formulas), len(leaves)))
        corners, rows = inset(lattice(leaves.dimension, 1)), _BOXES_AT_ONCE
        for start in range(0, len(leaves), rows):
            part, data = leaves[np.arange(start, min(start + rows, len(leaves)))], {}
            sampled = self.coefficients.evaluate(part.at(corners))[0] if self._data_names else {}
            for name, values in self._data(sampled).items():
                values = np.broadcast_to(values, len(part) * len(corners)).reshape(len(part), -1)
                if isinstance(self.coefficients.given.named.get(name), RasterCoefficient):
                    values = values[:, :1]  # pixels take no values in between
                data[name] = Interval(values.min(axis=1), values.max(axis=1))
            applies = partial(self._applies, part.cells)
            findings[..., start : start + rows] = self._test(self._boxes(part), data, applies, tolerance)
        return BoxTests(findings[0] > 0, findings[1] > 0, findings[2], findings[3])

    def _applies(self, cells: Ints, key: str) -> Mask:
        """The cells in which a part gives the coefficient. The part "K/2" is the third choice of Regions."""
        regions, _, choice = key.rpartition("/")
        if not regions:
            return np.ones(len(cells), dtype=bool)
        if regions not in self.coefficients.attached:  # the classes of a raster may share any cell
            return self._applies(cells, regions)
        return self._applies(cells, regions) & (
            np.asarray(self.coefficients.attached[regions])[cells] == int(choice)
        )

    @np.errstate(all="ignore")
    def _test(
        self, boxes: Floats, data: Mapping[str, Interval], applies: Callable[[str], Mask], tolerance: float
    ) -> BoxTests:
        given, (low, high) = self.coefficients.given, boxes
        offsets = _ring_offsets(len(low))
        rings = (low + high)[:, None, None] / 2 + offsets[..., None] * (high - low).max(axis=0)
        known = {name: _Quantity.number(float(value)) for name, value in given.model.parameters.items()}
        for k, axis in enumerate(self._coordinates):
            known[axis] = _Quantity(Expansion.variable(Interval(low[k], high[k]), k, len(low)), rings[k])
        for name, ends in data.items():  # each point of a ring is taken with both ends of the data
            known[name] = _Quantity(
                Expansion.variable(ends, len(low), len(low)), np.reshape(ends, (2, 1, 1, -1))
            )
        suspect, may_vary = np.zeros((2, len(self._formulas), low.shape[1]), dtype=bool)
        least, greatest = np.zeros((2, *suspect.shape))
        for k, (key, formula) in enumerate(self._formulas.items()):
            known[key] = value = formula.fold(known, _Quantity.number, _Quantity.of)
            name, hidden = key.partition("/")[0], value.hidden
            positive = name in given.divisors
            scale = 0.0 if positive else self.scales[name]
            for quantity in (value, value.reciprocal()) if positive else (value,):
                hidden = hidden | (quantity.exceeds_rings(scale, tolerance) & value.telling)
            varies = applies(key) & _differ(*value.form.interval, scale, tolerance)
            suspect[k], may_vary[k] = varies & hidden, varies
            ends = value.ring_ranges()
            # A positive coefficient's spread is that of its logarithm.
            spreads = np.log((ends.high + TINY) / (ends.low + TINY)) if positive else ends.high - ends.low
            least[k] = spreads.min(axis=0)
            greatest[k] = varies * (spreads * _differ(*ends, scale, tolerance)).max(axis=0)
        return BoxTests(suspect, may_vary, least, greatest)


class _Quantity(NamedTuple):
    """A formula or a part of one, on each box and round it."""

    form: Expansion
    rings: Floats
    """It broadcasts to (ends of the data, points, rings, boxes)."""
    jumps: Interval = Interval.point(np.nan)
    """The least and the greatest label of the jumps that may cross the box. NaN if there is none."""
    hidden: Mask = np.array(False)
    """Whether a watched operation that led to it exceeds its rings."""

    @classmethod
    def number(cls, value: float) -> "_Quantity":
        return cls(Expansion.number(value), np.asarray(value, dtype=float))

    @classmethod
    def of(cls, name: str, *arguments: "_Quantity") -> "_Quantity":
        forms, rings, jumps, hidden = zip(*arguments, strict=True)
        labels = [label for both in jumps for label in both]
        inherited = Interval(reduce(np.fmin, labels), reduce(np.fmax, labels))
        result = cls(expand(name, *forms), operate(name, *rings), inherited, reduce(np.logical_or, hidden))
        if name in _WATCHED:
            exceeds = result.exceeds_rings(1.0, _TOLERANCE) & (result.telling | (name in _INEQUALITIES))
            result = result._replace(hidden=result.hidden | exceeds)
        return result.with_jump(*arguments) if name in JUMPS else result

    def with_jump(self, *arguments: "_Quantity") -> "_Quantity":
        """The label is |a - b| at the box's centre, so x < 0.5 and x >= 0.5 count as one jump."""
        a, *b = (argument.form.centre for argument in arguments)
        gap = abs(a - sum(b))
        label = np.where(self.form.interval.low < self.form.interval.high, gap, np.nan)
        return self._replace(jumps=Interval(np.fmin(self.jumps.low, label), np.fmax(self.jumps.high, label)))

    @property
    def telling(self) -> Mask:
        """Not where just one jump crosses the box, which is tested by itself.

        The interval of (x < 0.5) + 2*(x >= 0.5) is too wide there, however small the box.
        """
        return self.jumps.low != self.jumps.high

    def reciprocal(self) -> "_Quantity":
        low, high, rings = (1 / np.maximum(x, TINY) for x in (*self.form.interval, self.rings))
        return _Quantity(Expansion(Interval(high, low), 1 / self.form.centre), rings)

    def ring_ranges(self) -> Interval:
        """As (rings, boxes), over the points at which there is a value."""
        values = np.array(self.rings, ndmin=4, copy=None)
        return Interval(np.fmin.reduce(values, axis=(0, 1)), np.fmax.reduce(values, axis=(0, 1)))

    def exceeds_rings(self, scale: float, tolerance: float) -> Mask:
        least, greatest = self.ring_ranges()
        at_an_edge = np.isnan(np.array(self.rings, ndmin=4, copy=None)).any(axis=(0, 1))
        allowed = np.where(at_an_edge, _OVERSHOOT_AT_AN_EDGE, _OVERSHOOT) * (greatest - least)
        allowed += tolerance * np.maximum(scale, np.maximum(-least, greatest))
        low, high = self.form.interval
        return (np.maximum(high - greatest, least - low) > allowed).any(axis=0)


def _differ(low: Floats, high: Floats, scale: float, tolerance: float) -> Mask:
    size = np.maximum(scale, np.minimum(abs(low), abs(high)))
    return (high - low > tolerance * size) | np.isinf(high - low)


@cache
def _ring_offsets(dimension: int) -> Floats:
    """From a box's centre, in its widths, as (coordinates, points, rings).

    A ring has a point beyond each corner, edge and face, so it shows more of a flat jump than the box holds.
    The distances are irregular, so that no wall runs through a point of the ring at every level.
    """
    directions = np.array([d for d in product((-1, 0, 1), repeat=dimension) if any(d)]).T
    distances = np.random.default_rng(0).uniform(0.75, 1.5, (*directions.shape, _RINGS))
    return directions[..., None] * distances
