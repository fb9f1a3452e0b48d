"""Local maximisation of a goal over designs that lie within bounds and keep to a budget.

The method is the spectral projected gradient (Birgin, Martínez and Raydan 2000). Where the goal is concave,
Barzilai and Borwein's rule sets the step. Where it is convex the step is as long as can be, and the
projection then fills the places whose gradient is above a threshold. tests/benchmarks/optimisers.py compares
it with the methods of SciPy and TAO.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.communicator import Communicator
from ecodiffuse.roots import find_roots

_LONGEST = 1e6
"""A step moves a typical place by at most so many times the distance between its bounds."""
_REMEMBERED = 5
"""A step must improve on the worst of so many last values (Grippo, Lampariello and Lucidi)."""
_SUFFICIENT = 1e-4
"""The share of the predicted gain that the line search demands."""
_FEW_PLACES, _MOST_EXCHANGES = 100, 100
"""Among so few free places, exchanges are tried until so many in a row have failed."""
_LEAST_GAIN = 1e-10


class Stage(NamedTuple):
    softening: float
    """ε over the gradient's size. See `ascend`."""
    most_evaluations: int
    tolerance: float
    """The least gain of a step, as a share of the goal."""


STAGES = (Stage(1.0, 20, 1e-6), Stage(0.3, 20, 1e-6), Stage(0.0, 30, 1e-9))


class Evaluation(NamedTuple):
    design: Floats
    value: float
    """Minus infinity if it could not be found."""
    gradient: Floats
    """What the goal gains for each unit of the design's integral that is added in each place."""
    state: Floats | None = None
    noise: float = 0.0
    """Values that are closer than this cannot be told apart."""


type Evaluate = Callable[[Floats, Evaluation | None], Evaluation]
"""From a design, and perhaps the evaluation of a nearby one."""


@dataclass(frozen=True, eq=False)
class Feasible:
    """The designs with low ≤ p ≤ high and, if there is a budget, ∫ p = budget."""

    low: Floats
    high: Floats
    volumes: Floats
    budget: float | None
    comm: Communicator

    @cached_property
    def widths(self) -> Floats:
        return self.high - self.low

    @cached_property
    def room(self) -> float:
        return self.integral(self.widths)

    def with_budget(self, budget: float) -> "Feasible":
        return replace(self, budget=budget)

    def tightened(self) -> "Feasible":
        """The same designs, with no bound farther out than the whole budget could take a place."""
        if self.budget is None:
            return self
        to_spend, to_spare = self.budget - self.integral(self.low), self.integral(self.high) - self.budget
        if min(to_spend, to_spare) <= 0:
            return self
        low = np.maximum(self.low, self.high - to_spare / self.volumes)
        return replace(self, low=low, high=np.minimum(self.high, self.low + to_spend / self.volumes))

    def integral(self, values: Floats) -> float:
        return self.comm.sum(float(self.volumes @ values))

    def fractions(self, design: Floats) -> Floats:
        """How far each place is from its lower bound to its upper. It is 0 in a fixed place."""
        return (design - self.low) / np.where(self.widths > 0, self.widths, np.inf)

    def nearest(self, fractions: Floats) -> Floats:
        """The design with these fractions, less the constant that meets the budget, cut off at 0 and 1."""
        if self.budget is not None and self.room:
            weights, free = self.volumes * self.widths, fractions[self.widths > 0]
            wanted = float(np.clip(self.budget - self.integral(self.low), 0, self.room))

            def surplus(shift: Floats) -> Floats:
                return np.array([self.comm.sum(float(weights @ np.clip(fractions - shift, 0, 1))) - wanted])

            a = self.comm.min(np.array([free.min(initial=np.inf) - 1]))
            b = self.comm.max(np.array([free.max(initial=-np.inf)]))
            fractions = fractions - find_roots(
                surplus, a, b, np.array([self.room - wanted]), -np.array([wanted]), 1e-13
            )
        return np.where(fractions >= 1, self.high, self.low + self.widths * np.maximum(fractions, 0))

    def unconstrained(self, gradient: Floats) -> tuple[Floats, float]:
        """The gradient less the mean that a budget makes idle, and its typical size."""
        if self.budget is not None:
            gradient = gradient - self.integral(self.widths * gradient) / (self.room + TINY)
        return gradient, float(np.sqrt(self.integral(self.widths * gradient**2) / (self.room + TINY)))

    def filled(self, priorities: Floats) -> Floats:
        """The places of the greatest priority are at their upper bound, and the others at their lower."""
        centred, size = self.unconstrained(priorities)
        return self.nearest(_LONGEST * centred / (size + TINY))


def ascend(
    evaluate: Evaluate, feasible: Feasible, start: Evaluation, stages: Sequence[Stage] = STAGES
) -> Evaluation:
    """The best design that is met on the way to a local maximum.

    The edge of a fragment would stick to the cells, since a cell gains only by being filled as a whole. So
    the first stages add ε/2 ∫ (high - low) x (1 - x) to the goal, where x is the fraction of the way between
    the bounds. That blurs the edges, and lets them move (graduated optimisation).
    """
    best = now = start
    for softening, most, tolerance in stages:
        epsilon = softening * feasible.unconstrained(now.gradient)[1]
        for tried, current in islice(_projected_gradient(evaluate, feasible, now, epsilon, tolerance), most):
            best, now = tried if tried.value > best.value else best, current
    return best


def is_stationary(feasible: Feasible, at: Evaluation, accuracy: float) -> bool:
    """Whether no feasible change gains anything at first order, for a gradient of this relative accuracy."""
    gain = feasible.integral(at.gradient * (feasible.filled(at.gradient) - at.design))
    return gain <= accuracy * feasible.integral(abs(at.gradient) * feasible.widths)


def _projected_gradient(
    evaluate: Evaluate, feasible: Feasible, now: Evaluation, epsilon: float, tolerance: float
) -> Iterator[tuple[Evaluation, Evaluation]]:
    """After each evaluation: that one, and the iterate."""

    def softened(at: Evaluation) -> tuple[float, Floats]:
        x = feasible.fractions(at.design)
        bonus = epsilon / 2 * feasible.integral(feasible.widths * x * (1 - x))
        return at.value + bonus, at.gradient + epsilon * (0.5 - x)

    value, gradient = softened(now)
    values, length = [value], 1 / (feasible.unconstrained(gradient)[1] + TINY)
    while True:
        direction, size = feasible.unconstrained(gradient)
        length = min(length, _LONGEST / (size + TINY))
        target = feasible.nearest(feasible.fractions(now.design) + length * direction)
        step, share = target - now.design, 1.0
        slope = feasible.integral(direction * step)
        while True:
            if share * slope <= max(tolerance * max(abs(value), abs(values[0])), now.noise):
                return
            tried = evaluate(target if share == 1 else now.design + share * step, now)
            reached, further = softened(tried)
            if reached >= min(values[-_REMEMBERED:]) + _SUFFICIENT * share * slope:
                break
            yield tried, now
            # The top of the parabola through both values, within the usual safeguards.
            share *= float(np.clip(share * slope / (2 * (share * slope + value - reached)), 0.1, 0.5))
        moved = tried.design - now.design
        curvature = feasible.integral(moved * (gradient - further))
        distance = feasible.integral(
            moved * (feasible.fractions(tried.design) - feasible.fractions(now.design))
        )
        length = distance / curvature if curvature > 0 else np.inf
        now, value, gradient = tried, reached, further
        values.append(value)
        yield now, now


def exchange(evaluate: Evaluate, feasible: Feasible, best: Evaluation) -> Evaluation:
    """Among few places, nearly every choice of them is a local maximum. So pairs of them swap values."""
    comm, free = feasible.comm, np.flatnonzero(feasible.widths)
    counts = comm.allgather(len(free))
    if feasible.budget is None or sum(counts) > _FEW_PLACES:
        return best
    own = slice(first := sum(counts[: comm.rank]), first + len(free))
    while True:
        fractions = feasible.fractions(best.design)
        x, gradient = (np.concatenate(comm.allgather(values[free])) for values in (fractions, best.gradient))
        pairs = np.argwhere(x[:, None] - x > 0.5)
        for i, j in pairs[np.argsort(gradient[pairs] @ [1, -1], kind="stable")[:_MOST_EXCHANGES]]:
            swapped = x.copy()
            swapped[[i, j]] = x[[j, i]]
            fractions[free] = swapped[own]
            tried = evaluate(feasible.nearest(fractions), best)
            if tried.value > best.value + _LEAST_GAIN * abs(best.value) + best.noise:
                best = tried
                break
        else:
            return best
