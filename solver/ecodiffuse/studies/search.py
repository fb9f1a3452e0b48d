"""The search for the best design at one D: local ascents from several starts."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.errors import SolveError
from ecodiffuse.solvers.ascent import STAGES, Evaluate, Evaluation, Feasible, ascend, exchange, is_stationary
from ecodiffuse.solvers.patterns import patterns
from ecodiffuse.studies.objective import GRADIENT_ACCURACY, Objective

_SCREENED = 4
"""So many patterns are evaluated for each start, and the best of them become the starts."""
_FASTER = (16, 4)
"""Continuation comes down through these multiples of D."""
_NOISE = 10 * GRADIENT_ACCURACY
"""A smaller share of a gradient says nothing."""
_INSIDE = 1e-9
"""Of a typical value. The goal is evaluated this far within the bounds, where √p has a slope."""
_MOST_REVIVALS = 4
_POLISH = 20
"""For each start, the best design gets up to so many more evaluations. One within its bounds needs them."""


class Search:
    """`given` is the case's design, and `rate` a typical rate of growth. `tick` hears of each evaluation."""

    def __init__(
        self, objective: Objective, feasible: Feasible, given: Floats, D: float,
        *, starts: int, seed: int, rate: float, tick: Callable[[], None],
    ) -> None:  # fmt: skip
        self.objective, self.feasible, self.D, self.count, self.seed = objective, feasible, D, starts, seed
        self.rate, self.tick = rate, tick
        self.given = feasible.nearest(feasible.fractions(given))
        typical = feasible.integral(abs(self.given)) / feasible.comm.sum(feasible.volumes.sum())
        margin = _INSIDE * np.minimum(feasible.widths, typical or np.inf)
        self._inside = feasible.low + margin, feasible.high - margin

    def at(self, D: float) -> Evaluate:
        low, high = self._inside

        def evaluate(design: Floats, near: Evaluation | None) -> Evaluation:
            self.tick()
            try:
                return self.objective(np.clip(design, low, high), D, near)._replace(design=design)
            except SolveError:  # the search steps back from such a design
                return Evaluation(design, -np.inf, np.zeros(len(design)))

        return evaluate

    @cached_property
    def own(self) -> Evaluation:
        """Of the given design, once it is made feasible."""
        return self.at(self.D)(self.given, None)

    def extend(self, ends: list[Floats], previous: Floats | None) -> Iterator[None]:
        """Add the design that each remaining start leads to. `previous` is the best at the last D."""
        evaluate, comm = self.at(self.D), self.feasible.comm
        for start in islice(self._starts(previous), len(ends), self.count):
            found = self._revived(ascend(evaluate, self.feasible, evaluate(start(), None)))
            is_new = all(comm.any(found.design != other) for other in ends)
            ends.append((exchange(evaluate, self.feasible, found) if is_new else found).design)
            yield

    def _revived(self, best: Evaluation) -> Evaluation:
        """A component that is empty while others live has no gradient. So it is tried at its best bound."""
        evaluate, feasible = self.at(self.D), self.feasible
        for _ in range(_MOST_REVIVALS):
            signs, fractions = self.objective.revival(best), feasible.fractions(best.design)
            favoured = np.where(signs * feasible.widths == 0, fractions, signs > 0)
            if not feasible.comm.any(favoured != fractions):
                break
            found = ascend(evaluate, feasible, evaluate(feasible.nearest(favoured), None), STAGES[-1:])
            if found.value <= best.value + STAGES[-1].tolerance * abs(best.value):
                break
            best = found
        return best

    def best(self, ends: list[Floats]) -> tuple[Floats, Floats]:
        """The best design, and the goal at each end. Each is solved afresh, as an ascent only continues."""
        evaluate, values, best = self.at(self.D), [], self.own
        for design in ends:
            values.append((found := evaluate(design, None)).value)
            best = found if found.value > best.value else best
        if best.value == -np.inf:
            raise SolveError(
                f"no design had a steady state at D = {self.D:.6g}. Try the case with `ecodiffuse sweep`."
            )
        last = STAGES[-1]._replace(most_evaluations=_POLISH * self.count)
        design, (low, high) = ascend(evaluate, self.feasible, best, [last]).design, self._inside
        on_bounds = np.select([design < low, design > high], [self.feasible.low, self.feasible.high], design)
        return on_bounds, np.array(values)

    def _starts(self, previous: Floats | None) -> Iterator[Callable[[], Floats]]:
        """Each is worked out only when it is called, so that a resumed run can pass over it."""
        if not is_stationary(self.feasible, self.own, _NOISE):  # as an even design is
            yield lambda: self.given
        yield lambda: self.screened[0]
        if previous is not None:
            yield lambda: previous
        yield self._from_faster_dispersal
        for design in self.screened[1:]:
            yield lambda design=design: design  # type: ignore[misc]

    def _from_faster_dispersal(self) -> Floats:
        """Continuation in D. Fast dispersal has few local maxima, since far places feel each other."""
        design = self._patterned(min(1, len(self._patterns) - 1))
        for factor in _FASTER:
            evaluate = self.at(factor * self.D)
            design = ascend(evaluate, self.feasible, evaluate(design, None)).design
        return design

    @cached_property
    def _patterns(self) -> Floats:
        objective = self.objective
        noise = objective.problem.places.noise(self.seed, self.feasible.comm)[objective.of_points]
        return patterns(objective.problem.equation, self.D, self.rate, noise)

    def _patterned(self, k: int) -> Floats:
        """The crests of a pattern are filled. Without a budget they get as much as the given design has."""
        feasible, objective = self.feasible, self.objective
        space = objective.problem.equation.space
        sums = np.bincount(
            objective.of_points, space.at_points(self._patterns[k]) * space.weights, len(self.given)
        )
        if feasible.budget is None:
            share = np.clip(feasible.integral(self.given - feasible.low) / (feasible.room + TINY), 0.1, 0.9)
            feasible = feasible.with_budget(feasible.integral(feasible.low) + float(share) * feasible.room)
        # Of its two signs, the one that the gradient favours. An even habitat favours neither.
        lean, scale = feasible.comm.sum(
            [float(self._slope @ sums), float(abs(self.own.gradient) @ abs(sums))]
        )
        return feasible.filled((-1 if lean < -_NOISE * scale else 1) * sums / feasible.volumes)

    @cached_property
    def _slope(self) -> Floats:
        return self.feasible.unconstrained(self.own.gradient)[0] * (self.feasible.widths > 0)

    @cached_property
    def screened(self) -> list[Floats]:
        """The best first. Half of those that are tried cover all scales, and the rest lie beside the best."""
        evaluate, count = self.at(self.D), len(self._patterns)
        most = min(count, _SCREENED * self.count)
        values: dict[int, float] = {}
        waiting = ((np.arange(most // 2) + 0.5) * count // max(most // 2, 1)).astype(int).tolist()
        while len(values) < most:
            best = max(values, key=values.__getitem__, default=0)
            k = (
                waiting.pop(0)
                if waiting
                else min(set(range(count)) - values.keys(), key=lambda k: abs(k - best))
            )
            values[k] = evaluate(self._patterned(k), self.own).value
        return [
            self._patterned(k) for k in sorted(values, key=values.__getitem__, reverse=True)[: self.count]
        ]
