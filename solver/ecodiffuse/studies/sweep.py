"""The main job: the steady state at each D, against the carrying capacity."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.problem import DiscreteProblem, RefinableProblem
from ecodiffuse.errors import TooLarge
from ecodiffuse.estimation.decision import Decision
from ecodiffuse.estimation.estimator import Estimator
from ecodiffuse.estimation.refinement import Level, Limits
from ecodiffuse.estimation.tolerance import refine_to_tolerance
from ecodiffuse.solvers.bistability import notes_on_other_states
from ecodiffuse.solvers.community import CommunitySolver
from ecodiffuse.solvers.consumers import one_species_solver, solver_for
from ecodiffuse.solvers.open_habitat import OpenHabitatSolver
from ecodiffuse.solvers.steady import Solution
from ecodiffuse.studies.census import census
from ecodiffuse.studies.curves import Columns, curves, verdicts
from ecodiffuse.studies.extremes import density_range
from ecodiffuse.studies.findings import Curve
from ecodiffuse.studies.landmarks import Landmarks, find_landmarks, reconciled
from ecodiffuse.studies.openness import (
    losses_in_row,
    losses_in_table,
    notes_on_idle_entries,
    notes_on_numerical_diffusion,
)
from ecodiffuse.studies.scan import Scan
from ecodiffuse.studies.sensitivity import SENSITIVITY, RowSensitivity, notes_on_derivative, require_regular
from ecodiffuse.studies.thresholds import find_thresholds
from ecodiffuse.studies.watcher import Watcher
from ecodiffuse.timing import stage

NO_MEMORY = "There is too little memory to estimate the error. Use more nodes."
MAY_MISS_FEATURES = (
    "A formula may have a feature too narrow for the error estimate to find. If it has, the "
    "errors and verdicts leave it out. Use a mesh that follows it."
)


@dataclass(frozen=True)
class Accuracy:
    degree: int | None = None
    """None is 1, and lets refinement raise it."""
    estimate: bool = True
    tolerance: float | None = None
    decide: bool = False


class Sweep:
    """Continuation in D, with an error and a verdict for each row, and then the landmarks of the curve."""

    def __init__(
        self,
        problem: DiscreteProblem,
        D: Floats,
        accuracy: Accuracy,
        watcher: Watcher,
        *,
        growth_rate: bool = False,
        sensitivity: str | None = None,
    ) -> None:
        """`sensitivity` is what the user calls the coefficient that the problem's model varies."""
        self.D, self.watcher, self.notes, self.growth_rate = D, watcher, list(problem.notes), growth_rate
        self.may_leak = problem.may_leak
        self.problem, self.solver, self.estimator = problem, solver_for(problem.equation), None
        self.replaced: dict[float, Solution] = {}
        """The solver's own solution, at each D whose row is taken from a finer mesh."""
        self.sensitivity_to = sensitivity
        if sensitivity:
            require_regular(self.solver, "output.sensitivity")
            self.notes += notes_on_derivative(problem, sensitivity)
        if not D[0]:
            self.solver.solve(0)  # it may be refused, which must not wait for a refinement
        if isinstance(problem, RefinableProblem) and accuracy.estimate:
            try:
                self.estimator = self._estimator(Level(problem, self.solver), accuracy)
                self.problem, self.solver = self.estimator.level.problem, self.estimator.solver
            except TooLarge:
                if accuracy.tolerance or accuracy.decide:
                    raise
                self.notes.append(NO_MEMORY)
        self.space, equation = self.solver.space, self.problem.equation
        if self.space.model == "lattice" and accuracy.tolerance:  # its only error is that of solving
            self.solver.newton.aim_at(accuracy.tolerance)
        self.estimated = bool(self.estimator or (self.space.exact and accuracy.estimate))
        self.reduced = None
        """Under a consumer's law, the solver of the logistic model that stands in for them."""
        if equation.species > 1 and equation.reaction.is_consumer:
            self.reduced = one_species_solver(equation.with_reaction(equation.reaction.reduced()))
        self.undershoot = 0.0

    def _estimator(self, level: Level, accuracy: Accuracy) -> Estimator:
        limits, say = Limits.of_machine(level.problem, raise_degree=accuracy.degree is None), self.watcher.say
        if accuracy.tolerance:
            level, notes = refine_to_tolerance(level, self.D, accuracy.tolerance, limits, say)
            estimator = Estimator(level)
            self.notes += notes
        else:
            say("preparing the error estimate")
            estimator = Estimator.with_reference(level, self.D)
        if accuracy.decide:
            decision = Decision(estimator, limits, say)
            estimator, notes = decision(self.D)
            self.replaced = decision.replaced(estimator)
            self.notes += notes
        return estimator

    def run(self) -> list[Curve]:
        """A curve for each member."""
        rows = [
            {k: np.array([np.nan if v is None else v]) for k, v in row.items()} for row in self.watcher.rows
        ]
        sensitivity = RowSensitivity(self.problem, self.solver) if self.sensitivity_to else None
        for solution, error in self._estimated(self.D[len(rows) :]):
            row, fields = self._row(solution, error), dict[str, Floats]()
            if sensitivity:
                gain, fields = sensitivity(solution, field=self.watcher.wants_fields)
                row[SENSITIVITY] = np.array([gain])
            rows.append(row)
            if self.space.components.members.count == 1:
                self._record(row, solution, fields)
            self.watcher.advance(len(rows) / len(self.D), f"D = {solution.D[0]:.4g}")
        self.watcher.say("locating crossings and peaks")
        table = {name: np.array([row[name] for row in rows]) for name in rows[-1]}
        solver = self.solver
        other_states = (
            [*solver.notes.values()] if isinstance(solver, CommunitySolver) else notes_on_other_states(solver)
        )
        landmarks = self._landmarks(table)
        self._add_thresholds(landmarks, table)
        inhabited = bool(table["max"][self.D > 0].any())
        idle = notes_on_idle_entries(self.problem.boundaries, losses_in_table(table), inhabited=inhabited)
        notes = (*self.notes, *idle, *other_states, *self._remarks())
        found = curves(table, landmarks, self._limits(), self.problem, notes)
        return (
            [replace(curve, sensitivity_to=self.sensitivity_to) for curve in found] if sensitivity else found
        )

    def _add_thresholds(self, landmarks: list[Landmarks], table: Columns) -> None:
        solver, moving = self.solver, self.D[self.D > 0]
        if not isinstance(solver, OpenHabitatSolver):
            errors = (self.estimator or solver).critical_D_error
            for marks, D, error in zip(landmarks, solver.critical_D, errors, strict=True):
                if len(moving) and moving[0] < D <= moving[-1]:
                    marks.thresholds, marks.threshold_errors = [float(D)], [float(error)]
            return
        (marks,), inhabited = landmarks, table["max"][self.D > 0, 0] > 0
        persists = dict(zip(moving.tolist(), inhabited.tolist(), strict=True))
        marks.thresholds = find_thresholds(solver, persists, by_rates=self.growth_rate)
        for D in marks.thresholds:
            error = solver.threshold_error(D, solver.eigenvalue(D).noise) if self.space.exact else np.nan
            marks.threshold_errors.append(self.estimator.threshold_error(D) if self.estimator else error)

    @stage("crossings and peaks")
    def _landmarks(self, table: Columns) -> list[Landmarks]:
        solver, total, error = self.solver, table["total"], table["error"]
        # A row's noise is not stored, so it is judged anew: a resumed run must find the same landmarks.
        noise = solver.rounding * np.maximum(total, solver.capacity) + np.fmin(
            10 * solver.newton.amplification * solver.newton.accuracy * total, error
        )
        noise = error if self.space.exact and self.estimated else noise
        points = np.array([table["D"], table["excess"], noise, error])[:, self.D > 0]
        estimator, moving = self.estimator, self.D[self.D > 0]
        for d, solution in self.replaced.items():  # the scan follows the solver's own curve
            assert estimator
            points[[1, 3], moving.searchsorted(d), 0] = (
                estimator.level.excess(solution),
                estimator.error(solution),
            )
        scan = Scan(solver, np.array([np.log(points[0]), *points[1:]]))
        found = find_landmarks(scan, estimator.error if estimator else None)
        if self.replaced:
            return [reconciled(found[0], *(table[name][self.D > 0, 0] for name in ("D", "excess", "error")))]
        return found

    def _estimated(self, D: Floats) -> Iterator[tuple[Solution, Floats | float]]:
        if self.estimator:
            return self.estimator.rows(D)
        solutions = map(self._solve_until_decided if self.space.model == "lattice" else self.solver.solve, D)
        return ((solution, solution.noise if self.estimated else np.nan) for solution in solutions)

    def _solve_until_decided(self, D: float) -> Solution:
        """Without a mesh, closer solving decides any verdict that rounding allows."""
        solver, solution = self.solver, self.solver.solve(D)
        if abs(solution.total - solver.capacity) > solution.noise:
            return solution
        usual = solver.newton.accuracy
        solver.newton.aim_at(0)
        solution, solver.newton.accuracy = solver.solve(D, solution.state), usual
        return solution

    def _row(self, solution: Solution, error: Floats | float) -> Columns:
        solver, total, d = self.solver, solution.total, float(solution.D[0])
        u = solver.density(solution.state)
        least, most = density_range(solver.equation, u[-1], solution.state)
        self.undershoot = max(self.undershoot, (-least / (most + TINY)).max())
        excess = total - solver.capacity
        if self.estimator and d in self.replaced:
            enclosure = self.estimator.enclosures[d]
            excess, error = np.array([enclosure.centre]), enclosure.radius + solution.noise
            total = np.maximum(solver.capacity + excess, 0)  # the coarse cells may miss much of the capacity
        error = error + 0 * total
        row = {"D": solution.D, "total": total, "capacity": solver.capacity, "excess": excess, "error": error}
        row |= {
            "verdict": verdicts(excess, error, solution.noise, solver.capacity),
            "min": np.maximum(least, 0),
            "max": most,
        }
        row |= {"reduced_total": self.reduced.solve(solution.D).total} if self.reduced else {}
        row |= census(solver.equation, u, solution.unbounded)
        others = self._growth_rate(d) | losses_in_row(self.problem, d, solution.state)
        return row | {name: np.array([value]) for name, value in others.items()}

    def _growth_rate(self, D: float) -> dict[str, float]:
        if not self.growth_rate:
            return {}
        found = self.solver.eigenvalue(D)
        error = found.noise if self.estimated else np.nan
        if self.estimator:
            error = self.estimator.growth_rate_error(D, found)
        return {"growth_rate": found.rate, "growth_rate_error": error}

    def _record(self, row: Columns, solution: Solution, fields: dict[str, Floats]) -> None:
        plain = {name: values[0].item() for name, values in row.items()}
        plain |= {name: None for name, value in plain.items() if name.endswith("error") and np.isnan(value)}
        self.watcher.offer(plain, self.problem, float(solution.D[0]), solution.state, floor=0, more=fields)

    def _remarks(self) -> Iterator[str]:
        solver = self.solver
        if self.undershoot > 1e-6:
            yield (
                f"Beside a thin layer, u undershoots zero by up to {self.undershoot:.1g} of its maximum. "
                "Fields and `min` show 0 there. Refine, or use degree 1."
            )
        truer = self.estimator.capacity if self.estimator else solver.capacity[0]
        if abs(truer - solver.capacity[0]) > 0.01 * truer:
            yield f"The cells are too wide for the habitat: its capacity is nearer {truer:.4g}."
        if self.estimator and self.estimator.shares and {*self.D} - {0, *self.estimator.enclosures}:
            yield (
                "The mesh is large, so most errors were estimated at one D a decade. The rows between take "
                "1.5 times the larger of their neighbours', unless that comes near their excess."
            )
        if self.estimator and self.estimator.may_miss_features:
            yield MAY_MISS_FEATURES
        if self.replaced:
            yield (
                f"In {len(self.replaced)} of the rows, the total, excess and error come from a finer mesh. "
                "Their fields and their other columns are those of the coarser one."
            )
        if isinstance(solver, OpenHabitatSolver):
            yield "There is no slope at D = 0, since its formula needs a closed habitat without a flow."
            if not solver.mixes:
                yield "There is no mixed limit, since the flow takes a way that dispersal does not."
        if isinstance(solver, CommunitySolver) and not solver.has_dual:
            yield "The critical D and the slope at D = 0 are not sought for this kind of model."
            if np.isnan(solver.mixed_total[0]):
                yield "There is no mixed limit, since the dynamics do not settle under fast dispersal."
        if (moving := self.D[self.D > 0]).size:
            yield from notes_on_numerical_diffusion(solver.equation, float(moving[0]))
        if (solver.critical_D_error > 1e-3 * solver.critical_D).any():
            yield "Some links are so weak that rounding blurs the critical D, and the rows near it."

    def _limits(self) -> dict[str, Floats]:
        """The numbers of the summary, for each member. One that does not exist is not finite."""
        solver, space = self.solver, self.space
        mixing = np.nan if self.may_leak else 1.0
        return {
            "measure": space.integral(np.ones(len(space.weights))),
            "capacity": solver.capacity,
            "mixed_total": solver.mixed_total * mixing,
            "slope_at_zero": solver.slope_at_zero,
            "critical_D": solver.critical_D,
            "critical_D_error": (self.estimator or solver).critical_D_error,
            **({"reduced_mixed_total": self.reduced.mixed_total * mixing} if self.reduced else {}),
        }
