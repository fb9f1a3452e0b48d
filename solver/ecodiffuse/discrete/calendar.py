"""The times at which a run must stop, so that no step passes over a season or a sudden change.

Interval arithmetic in t encloses each operation of the formulas, at a few places, over a span of time. The
run is bisected, first to find every jump and then until no operation changes much within a span. So a pulse
is found however short it is, and a time stepper's own control of the error does the rest.
"""

from collections.abc import Iterator, Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats, Mask
from ecodiffuse.communicator import Communicator
from ecodiffuse.errors import InputError
from ecodiffuse.model.formula import JUMPS, Formula
from ecodiffuse.model.intervals import Expansion, Interval, enclose, expand

_ALL_PLACES = 300
"""Up to so many places that differ are all examined."""
_PLACES = 24
"""Of more, so many are spread over the habitat, and those with an extreme coefficient are added."""
_ON_THEIR_OWN = 5
"""Of those, so many are also examined one by one, to see whether each has its own timing."""
_NARROWEST = 2.0**-42
"""Of the whole run: the span to which a jump is narrowed, which is some hundreds of roundings."""
_MOST_CHANGE = 0.5
"""Within a span, of an operation's range over the whole run. A sine then gets at least six spans a period."""
_NEGLIGIBLE = 1e-4
"""Of an operation's size. A smaller change does not divide a span."""
MOST_SPANS = 400_000
_SPANS_AT_ONCE = 512


class Season(NamedTuple):
    """The time between two jumps."""

    stops: Floats
    """From its start to its end."""
    inside: tuple[float, float]
    """A time is held between these, so that rounding does not take it across a jump."""


class Calendar:
    """`formulas` are in t, in earlier ones among them, and in the fixed `values` of some places."""

    def __init__(
        self, formulas: Mapping[str, Formula], values: Mapping[str, Floats], *, complete: bool
    ) -> None:
        count = max(map(len, values.values()), default=0)
        self.formulas, self.values = formulas, {name: np.resize(own, count) for name, own in values.items()}
        self.count, self.complete = max(count, 1), complete
        """The number of places, and whether every other place is like one of them."""

    @classmethod
    def sampled(
        cls, formulas: Mapping[str, Formula], *groups: Mapping[str, Floats], comm: Communicator
    ) -> "Calendar":
        """At some places, which are the same on every rank. The values in one group share their places."""
        sampled, complete = dict[str, Floats](), True
        for group in filter(None, groups):
            rows = np.unique(np.column_stack(list(group.values())), axis=0)
            if (count := comm.sum(len(rows))) > _ALL_PLACES:
                extremes = [*rows.argmin(axis=0), *rows.argmax(axis=0)] if len(rows) else []
                rows = rows[np.union1d(np.arange(0, len(rows), 1 + count // _PLACES), extremes).astype(int)]
                complete = False
            sampled |= dict(zip(group, np.concatenate(comm.allgather(rows)).T, strict=True))
        return cls(formulas, sampled, complete=complete)

    def joined(self, other: "Calendar") -> "Calendar":
        """With another's formulas, whose coefficients have other names and may be at other places."""
        both = self.complete and other.complete
        return Calendar({**self.formulas, **other.formulas}, {**self.values, **other.values}, complete=both)

    def _operations(self, spans: Floats) -> Iterator[tuple[Floats, Floats, Floats, Mask]]:
        """Each operation's low, middle and high, and whether it jumps, as (operations, spans, places)."""
        places = self.count
        for low, high in (own.T for own in np.array_split(spans, 1 + len(spans) // _SPANS_AT_ONCE)):
            found: list[tuple[Floats, Floats, Floats, Mask]] = []

            def apply(name: str, *arguments: Expansion, found: list = found) -> Expansion:
                result = expand(name, *arguments)
                steps = result.interval
                if name == "%":
                    steps = enclose("floor", enclose("/", *(argument.interval for argument in arguments)))
                jumps = (steps.low != steps.high) & (name == "%" or name in JUMPS)
                found.append((result.interval.low, result.centre, result.interval.high, jumps))
                return result

            tiled = {name: np.tile(own, len(low)) for name, own in self.values.items()}
            known = {name: Expansion(Interval.point(own), own) for name, own in tiled.items()}
            known["t"] = Expansion.variable(Interval(np.repeat(low, places), np.repeat(high, places)), 0, 1)
            for name, formula in self.formulas.items():
                known[name] = formula.fold(known, Expansion.number, apply)
            rows = [[np.broadcast_to(x, len(low) * places) for x in own] for own in found]
            least, middle, most, jumps = np.reshape(rows, (len(rows), 4, len(low), places)).swapaxes(0, 1)
            yield least, middle, most, jumps > 0

    def seasons(self, end: float) -> list[Season]:
        """If each place has its own timing, one that was not examined may have its pulse at any time.

        No step is then longer than the shortest span that a place typically has on its own.
        """
        seasons = self._seasons(end)
        if self.complete:
            return seasons
        spans = [
            np.concatenate([np.diff(stops) for stops, _ in self._at_place(k)._seasons(end)])
            for k in np.linspace(0, self.count - 1, _ON_THEIR_OWN + 2).astype(int)[1:-1]
        ]
        pulses = [own[1:-1].min() for own in spans if len(own) > 2]
        if not pulses or sum(len(stops) - 1 for stops, _ in seasons) <= 1.5 * max(map(len, spans)):
            return seasons
        ticks = np.arange(0, end, max(0.9 * float(np.median(pulses)), end / MOST_SPANS))
        return [
            Season(np.union1d(stops, ticks[(stops[0] < ticks) & (ticks < stops[-1])]), inside)
            for stops, inside in seasons
        ]

    def _at_place(self, k: int) -> "Calendar":
        return Calendar(
            self.formulas, {name: own[k : k + 1] for name, own in self.values.items()}, complete=True
        )

    def _seasons(self, end: float) -> list[Season]:
        jumps = self._jumps(end)
        insides = np.r_[0, jumps.ravel(), end].reshape(-1, 2)
        edges = np.r_[0, jumps.mean(axis=1), end]
        lasting = insides[:, 1] > insides[:, 0]
        insides, edges = insides[lasting], np.r_[0, edges[1:][lasting][:-1], end]
        stops = np.sort(self._stops(insides, end))
        return [
            Season(np.r_[a, stops[stops.searchsorted(a) : stops.searchsorted(b)], b], (low, high))
            for (a, b), (low, high) in zip(pairwise(edges), insides.tolist(), strict=True)
        ]

    def _jumps(self, end: float) -> Floats:
        """A narrow span round each, in order."""
        spans = np.array([[0.0, end]])
        while len(spans) and spans[0, 1] - spans[0, 0] > _NARROWEST * end:
            spans = _halves(spans)
            spans = spans[np.concatenate([jumps.any(axis=(0, 2)) for *_, jumps in self._operations(spans)])]
        return spans

    @np.errstate(all="ignore")
    def _stops(self, spans: Floats, end: float) -> Floats:
        """The range of each operation is that of its values so far, so an unseen pulse looks huge."""
        stops, least, most = [np.zeros(0)], np.array(np.nan), np.array(np.nan)
        while len(spans):
            for _, middle, *_ in self._operations(_halves(spans)):
                least = np.fmin(least, np.fmin.reduce(middle, axis=1, keepdims=True))
                most = np.fmax(most, np.fmax.reduce(middle, axis=1, keepdims=True))
            allowed = _MOST_CHANGE * (most - least) + _NEGLIGIBLE * np.maximum(-least, most) + 1e-30
            wide = [(high - low > allowed).any(axis=(0, 2)) for low, _, high, _ in self._operations(spans)]
            spans = spans[np.concatenate(wide) & (spans[:, 1] - spans[:, 0] > _NARROWEST * end)]
            stops.append(spans.mean(axis=1))
            spans = _halves(spans)
        return np.concatenate(stops)


def _halves(spans: Floats) -> Floats:
    if len(spans) > MOST_SPANS:
        raise InputError(
            f"time.end: the formulas in t change more than {MOST_SPANS:,} times before it. Shorten the run."
        )
    middles = spans.mean(axis=1)
    return np.column_stack([spans[:, 0], middles, middles, spans[:, 1]]).reshape(-1, 2)
