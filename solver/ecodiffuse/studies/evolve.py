"""The time-dependent problem at one D."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from numbers import Integral, Real

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.errors import Breakdown, InputError, SolveError
from ecodiffuse.solvers.backends import algebra_for
from ecodiffuse.solvers.bistability import LeastState
from ecodiffuse.solvers.consumers import solver_for
from ecodiffuse.solvers.dynamics import reachable
from ecodiffuse.solvers.start import initial_density, initial_state
from ecodiffuse.studies.census import YIELD, census, total_column, totals_in_table
from ecodiffuse.studies.extremes import density_range
from ecodiffuse.studies.findings import History
from ecodiffuse.studies.openness import (
    loss_column,
    losses_in_row,
    losses_in_table,
    notes_on_idle_entries,
    notes_on_numerical_diffusion,
)
from ecodiffuse.studies.watcher import Watcher
from ecodiffuse.timing import stage

MOST_OUTPUTS = 100_000
_BLOW_UP = 1e100
_STALLED_AFTER = 2000
"""Steps in a row that together cover less than a millionth of the time gone by."""
_SAME_TIME = 1e-12
"""Of the whole run. A stop that is this near to an output is moved there."""


@dataclass(frozen=True)
class Schedule:
    end: float
    outputs: int = 21
    tolerance: float = 1e-6
    stop_at_steady: bool = False

    def __post_init__(self) -> None:
        if not (isinstance(self.end, Real) and 1e-100 < self.end < 1e100):
            raise InputError(f"time.end: it must be a positive number, not {self.end!r}.")
        if not (isinstance(self.outputs, Integral) and 2 <= self.outputs <= MOST_OUTPUTS):
            raise InputError(
                f"time.outputs: it counts t = 0 and the end, and must be from 2 to {MOST_OUTPUTS:,}."
            )
        if not (isinstance(self.tolerance, Real) and 1e-13 <= self.tolerance <= 0.1):
            raise InputError("time.tolerance: it is a relative error, and must be from 1e-13 to 0.1.")


class Evolve:
    def __init__(self, problem: DiscreteProblem, D: float, schedule: Schedule, watcher: Watcher) -> None:
        self.problem, self.D, self.schedule, self.watcher = problem, np.array([D]), schedule, watcher
        self.equation, self.space, self.rows = problem.equation, problem.equation.space, list(watcher.rows)
        self.start = initial_state(self.equation)
        if self.equation.reaction.is_community and (self.space.degree or 1) > 1:
            self._require_no_spread()
        if schedule.stop_at_steady and self.equation.in_time:
            raise InputError("time.stop_at_steady: a model that depends on t has no steady state. Remove it.")

    def _require_no_spread(self) -> None:
        """Above degree 1 the mass matrix couples the nodes, so a species that does not move would spread."""
        equation, free = self.equation, reachable(self.equation, self.start)
        for name, motion, own in zip(equation.reaction.names, equation.motions, free, strict=True):
            if not motion.moves and self.space.comm.any(own) and self.space.comm.any(~own):
                raise InputError(
                    f"accuracy.degree: {name} does not move and is absent in places, which only degree 1 "
                    "can keep so. Lower it, or give a start that is positive everywhere."
                )

    def run(self) -> History:
        space, watcher = self.space, self.watcher
        t, state = (watcher.rows and watcher.restore(self._addresses)) or (0.0, self.start)
        self.rows = self.rows[: len(watcher.rows)]  # restoring drops the rows after its checkpoint
        if not self.rows:
            self._record(t, state)
        steady_at = self._follow(t, state)
        table = {name: np.array([row[name] for row in self.rows]) for name in self.rows[-1]}
        notes = [*self.problem.notes, *notes_on_numerical_diffusion(self.equation, float(self.D[0]))]
        loss = losses_in_table(table)
        notes += notes_on_idle_entries(self.problem.boundaries, loss, inhabited=bool(table["max"].any()))
        if (undershoot := -table["min"].min() / (table["max"].max() + TINY)) > 10 * self.schedule.tolerance:
            notes.append(
                f"The density undershoots zero by up to {undershoot:.1g} of its maximum; it is not clipped. "
                "Refine the mesh, or use degree 1."
            )
        if self._front_is_too_thin():
            notes.append(
                "The invasion front, of width √(D/r), is thinner than the cells, so it runs too fast. "
                "Refine the mesh until the totals no longer change."
            )
        rests = self.equation.reaction.is_community and not self.equation.speeds.all()
        if (rests or self.equation.has_emigration) and not (space.exact or self.equation.continuous):
            notes.append(
                "Where a coefficient jumps, a density may jump too, which the elements follow only to first "
                "order. Refine the mesh until the totals no longer change."
            )
        if self.schedule.stop_at_steady and steady_at is None:
            notes.append("The steady state was not reached. Raise time.end.")
        capacity = float(space.integral(self.equation.at(table["t"][-1]).reaction.capacity)[0])
        totals = totals_in_table(table)
        others = ["capacity", YIELD, *map(total_column, totals), *map(loss_column, loss)]
        return History(
            **{name: values for name, values in table.items() if name not in others},
            capacities=table.get("capacity"),
            totals=totals,
            yield_=table.get(YIELD),
            loss=loss,
            is_open=self.equation.is_open,
            boundaries=self.problem.boundaries,
            D=float(self.D[0]),
            measure=float(space.comm.sum(space.weights.sum())),
            capacity=capacity,
            unknowns=space.unknowns,
            degree=space.degree,
            model=space.model,
            steady_at=steady_at,
            notes=tuple(notes),
        )

    def _front_is_too_thin(self) -> bool:
        space, equation = self.space, self.equation
        if space.exact or (not self.D[0] * equation.speeds[-1] and space.degree == 1):
            return False
        empty = self.start[-1] < 1e-3 * space.components.expand(space.components.max(self.start[-1]))
        growth = space.multiplication(
            -equation.reaction.linearise(equation.density(self.start))[1][-1, -1]
        ).diagonal
        thin = empty & (growth > equation.speeds[-1] * self.D[0] * equation.dispersal.diagonal)
        return bool(
            space.comm.sum(space.lumped_mass @ thin) > 0.05 * space.comm.sum(space.lumped_mass @ empty)
        )

    @stage("time steps")
    def _follow(self, t: float, state: Floats) -> float | None:
        """The time at which the steady state was reached, if the run is to stop there."""
        schedule, watcher = self.schedule, self.watcher
        outputs = [time for time in np.linspace(0, schedule.end, schedule.outputs).tolist() if time > t]
        if self._is_steady(state):
            return t
        if not outputs:
            return None
        K = self.equation.reaction.capacity
        usual = self.space.comm.max(K[np.isfinite(K)].max(initial=0))
        first, mark = max(float(self.equation.sizes(self.start).max()), usual) or 1.0, t
        steps = self._steps(t, state, list(outputs))
        try:
            for count, (t, state) in enumerate(steps, 1):
                if not self.equation.sizes(state).max() < _BLOW_UP * first + TINY:
                    raise Breakdown("the population grew beyond any bound")
                if count % _STALLED_AFTER == 0:
                    if t - mark < 1e-6 * t:
                        raise Breakdown("the time steps became too short to make progress")
                    mark = t
                steady = self._is_steady(state)
                if steady or t == outputs[0]:
                    outputs.pop(0)
                    self._record(t, state)
                elif watcher.checkpoint_is_due():
                    watcher.checkpoint(t, self._addresses, state)
                watcher.advance(t / schedule.end, f"t = {t:.4g}")
                if steady:
                    return t
        except Breakdown as error:
            self.equation.at(outputs[0])  # a coefficient may have been on its way to a fault
            grew = self.equation.sizes(state).max() > 100 * first
            cause = (
                "F stays positive as u grows" if grew else "F is not smooth, or time.tolerance is too small"
            )
            raise SolveError(
                f"the run ended at t = {t:.6g}: {error}. The likely cause is that {cause}."
            ) from None
        return None

    def _steps(self, t: float, state: Floats, outputs: list[float]) -> Iterator[tuple[float, Floats]]:
        """A step ends at each output and each stop of the calendar. After a jump the method restarts."""
        equation, schedule, algebra = self.equation, self.schedule, algebra_for(self.equation)
        if not equation.in_time:
            yield from algebra.integrate(equation, self.D, state, [t, *outputs], schedule.tolerance)
            return
        close, wanted = _SAME_TIME * schedule.end, np.array([t, *outputs])
        for stops, inside in self.problem.calendar.seasons(schedule.end):
            nearest = wanted[np.minimum(wanted.searchsorted(stops - close), len(wanted) - 1)]
            stops = np.where(abs(nearest - stops) <= close, nearest, stops)
            times = np.union1d(stops, wanted[(stops[0] < wanted) & (wanted < stops[-1])])
            if later := times[times > t].tolist():
                season = replace(equation, in_time=partial(_within, equation, *inside))
                steps = algebra.integrate(season, self.D, state, [t, *later], schedule.tolerance)
                for t, state in steps:
                    yield t, state

    @cached_property
    def _addresses(self) -> Floats:
        return self.problem.addresses()

    @cached_property
    def _destinations(self) -> tuple[list[Floats], float]:
        """The greatest and least steady states, where the population can reach, and how near is there."""
        space, solver = self.space, solver_for(self.equation)
        reached = space.components.of_points.expand(
            space.components.downstream(space.components.max(self.start[-1])) > 0
        )
        states = [solver.density(solver.solve(self.D).state)[-1] * reached]
        if not (solver.unique or solver.follows_dynamics):
            states.append(LeastState(solver).density(self.D) * reached)
        scale = (
            max(space.integral(states[0])[0], solver.capacity[0])
            or space.integral(self.equation.density(self.start)[-1])[0]
        )
        return states, max(self.schedule.tolerance, 1e-8) * scale

    def _is_steady(self, state: Floats) -> bool:
        if not self.schedule.stop_at_steady:
            return False
        (destinations, near), u = self._destinations, self.equation.density(state)[-1]
        return any(self.space.integral(abs(u - steady))[0] <= near for steady in destinations)

    def _record(self, t: float, state: Floats) -> None:
        space, u = self.space, self.equation.density(state)
        least, most = density_range(self.equation, u[-1], state)
        row = {"t": t, "total": space.integral(u[-1])[0], "min": least[0], "max": most[0]}
        if len(u) > 1 and not self.equation.reaction.is_community:
            row["resource_total"] = space.integral(u[0])[0]
        if self.equation.in_time:
            row["capacity"] = space.integral(self.equation.at(t).reaction.capacity)[0]
        row |= {name: values[0] for name, values in census(self.equation.at(t), u).items()}
        row |= losses_in_row(self.problem, float(self.D[0]), state, t)
        if t == 0 and self.equation.is_open:  # before a hostile edge has taken its share
            given = np.array(
                [initial_density(self.equation, self.equation.reaction, i) for i in range(len(u))]
            )
            row |= {name: values[0] for name, values in census(self.equation, given).items()}
            row["total"] = space.integral(given[-1])[0]
        self.rows.append(row := {name: float(value) for name, value in row.items()})
        self.watcher.offer(row, self.problem, float(self.D[0]), state, t=t)
        self.watcher.checkpoint(t, self._addresses, state)


def _within(equation: Equation, earliest: float, latest: float, t: float) -> Equation:
    return equation.at(min(max(t, earliest), latest))
