"""The main job: the steady state at each D, against the carrying capacity."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.space import Refinable, Space
from ecodiffuse.errors import SolveError, TooLarge
from ecodiffuse.estimation.estimate import Estimator
from ecodiffuse.estimation.refinement import refine
from ecodiffuse.solvers.consumers import solver_for
from ecodiffuse.solvers.steady import Solution, Steady
from ecodiffuse.studies.curves import Table, curves, verdicts
from ecodiffuse.studies.extremes import density_range
from ecodiffuse.studies.findings import Curve
from ecodiffuse.studies.landmarks import Landmarks, find_landmarks
from ecodiffuse.studies.scan import Scan
from ecodiffuse.studies.watcher import Row, Watcher
from ecodiffuse.timing import stage

EVERY_ROW = 180_000
"""Up to this many samples of the higher degree, times the dimension, each row has its own estimate."""


@dataclass(frozen=True)
class Accuracy:
    degree: int | None = None
    """None is 1, and lets refinement raise it."""
    estimate: bool = True
    tolerance: float | None = None


class Sweep:
    def __init__(self, space: Space, D: Floats, accuracy: Accuracy, watcher: Watcher) -> None:
        self.D, self.watcher, self.notes = D, watcher, list(space.notes)
        self.estimator: Estimator | None = None
        if isinstance(space, Refinable) and accuracy.tolerance:
            self.estimator, notes = refine(
                space, D, accuracy.tolerance, raise_degree=accuracy.degree is None, say=watcher.say
            )
            self.notes += notes
        self.solver = self.estimator.solver if self.estimator else solver_for(space)
        self.space, law = self.solver.space, space.model.law
        if isinstance(space, Refinable) and accuracy.estimate and not self.estimator:
            try:
                self.estimator = Estimator(self.solver)
            except TooLarge:
                self.notes.append("There is too little memory to estimate the error. Use more nodes.")
        self.estimated = bool(self.estimator or (space.exact and accuracy.estimate))
        self.reduced = Steady(self.space, law) if len(law.species) > 1 else None
        self.undershoot = 0.0

    def run(self) -> list[Curve]:
        """A curve for each member."""
        rows = [
            {k: np.array([np.nan if v is None else v]) for k, v in row.items()} for row in self.watcher.rows
        ]
        for solution, error in self._estimated(self.D[len(rows) :]):
            rows.append(row := self._row(solution, error))
            if self.space.members.count == 1:
                self._record(row, solution)
            self.watcher.advance(len(rows) / len(self.D), f"D = {solution.D[0]:.4g}")
        self.watcher.say("locating crossings and peaks")
        table = {name: np.array([row[name] for row in rows]) for name in rows[-1]}
        shared = {
            "unknowns": self.space.unknowns // self.space.members.count,
            "degree": self.space.degree,
            "notes": (*self.notes, *self.solver.notes, *self._remarks()),
        }
        return curves(table, self._landmarks(table), self._limits(), shared)

    @stage("crossings and peaks")
    def _landmarks(self, table: Table) -> list[Landmarks]:
        solver, total, error = self.solver, table["total"], table["error"]
        # A row's noise is not stored, so it is judged anew: a resumed run must find the same landmarks.
        noise = solver.rounding * np.maximum(total, solver.capacity) + np.fmin(
            10 * solver.newton.accuracy * total, error
        )
        noise = error if self.space.exact and self.estimated else noise
        D, *others = np.array([table["D"], table["excess"], noise, error])[:, self.D > 0]
        scan = Scan(solver, np.array([np.log(D), *others]))
        return find_landmarks(scan, self.estimator.error if self.estimator else None)

    def _estimated(self, D: Floats) -> Iterator[tuple[Solution, Any]]:
        """Each solution with its error. On a large mesh some wait for the next estimate."""
        estimator, space = self.estimator, self.space
        sparing = estimator and space.team.sum(len(estimator.space.weights)) * space.dimension > EVERY_ROW
        waiting: list[Solution] = []
        last_D, last_error = 0.0, 0.0
        for d, following in zip(D, [*D[1:], np.inf], strict=False):
            solution = self.solver.solve(d)
            if estimator is None:
                yield solution, solution.noise if self.estimated else np.nan
                continue
            if sparing and following < 10.1 * last_D and len(waiting) < 15 and d not in estimator.errors:
                waiting.append(solution)
                continue
            error = estimator.error(solution)
            for between in waiting:
                shared = 1.5 * max(error, last_error)
                # Near a verdict's edge or an extinction, a row is worth its own estimate.
                marginal = abs(between.total - self.solver.capacity)[0] < 3 * shared
                marginal |= solution.total[0] < 0.1 * between.total[0]
                yield between, estimator.error(between) if marginal else shared
            waiting, last_D, last_error = [], d, error
            yield solution, error

    def _row(self, solution: Solution, error: Any) -> dict[str, Any]:
        solver, space, total = self.solver, self.space, solution.total
        u = solver.density(solution.state)[-1]
        least, most = density_range(space, u, solution.state)
        if (least < 0).any():  # it would be wrong to report, and as wrong to hide
            lacking = space.integral(np.maximum(-u, 0))
            if (lacking > 0.1 * np.maximum(total, solver.capacity)).any():
                raise SolveError(
                    f"at D = {solution.D[0]:.6g} the cells are far too wide for the solution, which turns "
                    "negative. Set accuracy.degree = 1, or an accuracy.tolerance."
                )
            self.undershoot = max(self.undershoot, (-least / (most + TINY)).max())
        excess, error = total - solver.capacity, error + 0 * total
        row = {"D": solution.D, "total": total, "capacity": solver.capacity, "excess": excess, "error": error}
        row |= {
            "verdict": verdicts(excess, error, solution.noise, solver.capacity),
            "min": np.maximum(least, 0),
            "max": most,
        }
        return row | ({"reduced_total": self.reduced.solve(solution.D).total} if self.reduced else {})

    def _record(self, row: Row, solution: Solution) -> None:
        plain = {name: values[0].item() for name, values in row.items()}
        plain["error"] = plain["error"] if self.estimated else None
        self.watcher.offer(plain, self.space, lambda: np.maximum(self.solver.picture(solution), 0))

    def _remarks(self) -> Iterator[str]:
        solver = self.solver
        if self.undershoot > 1e-6:
            yield (
                f"Beside a thin layer, u undershoots zero by up to {self.undershoot:.1g} of its maximum. "
                "Fields and `min` show 0 there. Refine, or use degree 1."
            )
        truer = self.estimator.fine.capacity[0] if self.estimator else solver.capacity[0]
        if abs(truer - solver.capacity[0]) > 0.01 * truer:
            yield f"The cells are too wide for the habitat: its capacity is nearer {truer:.4g}."
        if (solver.critical_D_error > 1e-3 * solver.critical_D).any():
            yield "Some links are so weak that rounding blurs the critical D, and the rows near it."

    def _limits(self) -> dict[str, Floats]:
        """The numbers of the summary, for each member. One that does not exist is not finite."""
        solver, space = self.solver, self.space
        return {
            "measure": space.integral(np.ones(len(space.weights))),
            "capacity": solver.capacity,
            "mixed_total": solver.mixed_total,
            "slope_at_zero": solver.slope_at_zero,
            "critical_D": solver.critical_D,
            "critical_D_error": (self.estimator or solver).critical_D_error,
            **({"reduced_mixed_total": self.reduced.mixed_total} if self.reduced else {}),
        }
