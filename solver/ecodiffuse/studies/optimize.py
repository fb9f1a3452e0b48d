"""Where the habitat should go: at each D, the design that does best within the bounds and the budget."""

from collections.abc import Iterator
from math import isfinite

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.estimation.goals import Appraiser
from ecodiffuse.studies.census import YIELD, census, totals_in_table
from ecodiffuse.studies.extremes import density_range
from ecodiffuse.studies.findings import OptimumTable
from ecodiffuse.studies.objective import Objective
from ecodiffuse.studies.openness import losses_in_row, losses_in_table, notes_on_numerical_diffusion
from ecodiffuse.studies.plan import ROUNDING, Plan, feasible_designs, require_variable, typical_rate
from ecodiffuse.studies.search import Search
from ecodiffuse.studies.sensitivity import notes_on_derivative, require_regular
from ecodiffuse.studies.sweep import NO_MEMORY
from ecodiffuse.studies.watcher import Row, Watcher
from ecodiffuse.timing import stage

START_DENSITY = "start u"
_START = "#start"
"""Among the designs of the best problem: the start, which is there only to be shown."""
_LEVEL = 0.05
"""A design has no fragments if its contrast is under this share of half the greatest that its mean allows."""


def design_fields(vary: str) -> tuple[str, str]:
    """The names of the fields that hold the start and the best design."""
    return f"start {vary}", f"best {vary}"


class Optimize:
    """`name` is that of the plan's coefficient in the code."""

    def __init__(
        self, problem: DiscreteProblem, D: Floats, plan: Plan, name: str, watcher: Watcher, *, estimate: bool
    ) -> None:
        self.problem, self.D, self.plan, self.name, self.watcher = problem, D, plan, name, watcher
        self.estimate, self.comm = estimate, problem.equation.space.comm
        require_variable(problem, name, plan)
        self.bounds, self.given = feasible_designs(problem, plan), problem.means(name)
        self.feasible = self.bounds.tightened()
        self.trial = problem.with_designs({name: self.given}, varied=name)
        self.rate = typical_rate(self.trial, self.feasible, plan)
        self.objective = Objective(self.trial, plan.goal)
        self.start = Appraiser(problem, plan.goal, D, estimate=estimate)
        require_regular(self.start.solver, "optimize.vary")

    def run(self) -> OptimumTable:
        watcher, places, rows = self.watcher, self.trial.places, list(self.watcher.rows)
        previous = places.values_of(watcher.designs[len(rows) - 1]) if rows else None
        for D in self.D[len(rows) :].tolist():
            previous, spread = self._best(D, len(rows), previous)
            watcher.say(f"evaluating the best design at D = {D:.4g}")
            watcher.keep_design(len(rows), places.whole_design(previous, self.comm))
            rows.append(self._row(D, previous, spread))
        return self._table(rows)

    @stage("optimisation")
    def _best(self, D: float, done: int, previous: Floats | None) -> tuple[Floats, float]:
        """With how far the goals that the starts reached lie apart."""
        plan, watcher, addresses = self.plan, self.watcher, self.trial.places.addresses
        found = watcher.restore(addresses, drop_later_rows=False)
        ends = list(found[1]) if found and found[0] == D else []

        def tick() -> None:
            begun = min(len(ends) + 1, plan.starts)
            share = (done + len(ends) / (plan.starts + 1)) / len(self.D)
            watcher.advance(share, f"D = {D:.4g}, start {begun} of {plan.starts}")

        search = Search(
            self.objective, self.feasible, self.given, D,
            starts=plan.starts, seed=plan.seed, rate=self.rate, tick=tick,
        )  # fmt: skip
        for _ in search.extend(ends, previous):
            watcher.checkpoint(D, addresses, np.array(ends))
        best, values = search.best(ends)
        reached = np.maximum(values[np.isfinite(values)], -np.inf if plan.goal == "growth_rate" else 0)
        return best, float(np.ptp(reached)) if len(reached) else 0.0

    def _row(self, D: float, design: Floats, spread: float) -> Row:
        """The design is set up afresh, as it would be in a case that reads it."""
        problem = self.problem.with_designs({self.name: design, _START: self.given})
        appraiser = Appraiser(problem, self.plan.goal, np.array([D]), estimate=self.estimate)
        start, best, solver = self.start(D), appraiser(D), appraiser.solver
        state = best.solution.state
        u = solver.density(state)
        least, most = density_range(solver.equation, u[-1], state)
        numbers = {
            "D": D,
            "start": start.value,
            "best": best.value,
            "error": best.error,
            "gain": best.value - start.value,
            "gain_error": best.error + start.error,
            "spread": spread,
            "fragment_width": self._fragment_width(design),
            "total": best.solution.total[0],
            "min": max(least[0], 0),
            "max": most[0],
            **{name: own[0] for name, own in census(solver.equation, u).items()},
            **losses_in_row(problem, D, state),
        }
        row = {name: float(value) if isfinite(value) else None for name, value in numbers.items()}
        fields = self._fields(problem, start.solution.state) if self.watcher.wants_fields else None
        self.watcher.offer(row, problem, D, state, floor=0, more=fields)
        return row

    def _fields(self, best: DiscreteProblem, of_start: Floats | None) -> dict[str, Floats]:
        assert of_start is not None
        values, (start_name, best_name) = best.view_reaction.values, design_fields(self.plan.vary)
        u = best.at_view(of_start[-1:])[0]
        if self.problem.equation.reaction.preferences[-1]:  # the start has a preference of its own
            u *= best.at_view(self.problem.equation.nodal_reaction.preference[None])[0]
        return {start_name: values[_START], best_name: values[self.name], START_DENSITY: np.maximum(u, 0)}

    def _fragment_width(self, design: Floats) -> float:
        """In cells, for the rarer of the two bounds.

        On a line, each block of n cells adds 2 n max(mean, 1 - mean) to the contrast, and 1 to the roughness.
        """
        feasible = self.feasible
        x, weights = feasible.fractions(design), feasible.widths * feasible.volumes
        mean = feasible.integral(design - feasible.low) / feasible.room
        contrast = feasible.integral(abs(x - mean) * feasible.widths)
        roughness = feasible.integral(abs(x - self.problem.mean_around(x, weights)) * feasible.widths)
        if not roughness or contrast <= _LEVEL * mean * (1 - mean) * feasible.room:
            return np.nan
        return contrast / (2 * roughness * max(mean, 1 - mean))

    def _table(self, rows: list[Row]) -> OptimumTable:
        table = {name: np.array([row[name] for row in rows], dtype=float) for name in rows[0]}
        problem, space, plan = self.problem, self.problem.equation.space, self.plan
        is_estimated = not np.isnan(table["gain_error"]).any()
        notes = [*problem.notes, *[NO_MEMORY] * (self.estimate and not is_estimated), *self._remarks()]
        return OptimumTable(
            D=table["D"],
            start=table["start"],
            best=table["best"],
            error=table["error"] if is_estimated else None,
            gain=table["gain"],
            gain_error=table["gain_error"] if is_estimated else None,
            spread=table["spread"],
            fragment_width=table["fragment_width"],
            total=table["total"],
            min=table["min"],
            max=table["max"],
            totals=totals_in_table(table),
            yield_=table.get(YIELD),
            loss=losses_in_table(table),
            vary=plan.vary,
            goal=plan.goal,
            mean=None if plan.mean is None else float(plan.mean),
            starts=int(plan.starts),
            measure=float(self.comm.sum(space.weights.sum())),
            capacity=float(self.start.solver.capacity[0]),
            unknowns=space.unknowns,
            degree=space.degree,
            model=space.model,
            notes=tuple(notes),
            is_open=problem.equation.is_open,
            boundaries=problem.boundaries,
        )

    def _remarks(self) -> Iterator[str]:
        feasible, given, plan = self.bounds, self.given, self.plan
        slack = ROUNDING * (abs(feasible.low) + abs(feasible.high))
        if self.comm.any((given < feasible.low - slack) | (given > feasible.high + slack)):
            yield f"In places the start of {plan.vary} lies outside its bounds, so the best may do worse."
        measure = feasible.integral(np.ones(len(given)))
        mean = feasible.integral(given) / measure
        if plan.mean is not None and abs(mean - plan.mean) > 1e-4 * feasible.integral(abs(given)) / measure:
            yield (
                f"The start has a mean {plan.vary} of {mean:.6g}, and the budget is {plan.mean:.6g}. "
                "So the gain includes that difference."
            )
        yield from notes_on_derivative(self.trial, plan.vary)
        yield from notes_on_numerical_diffusion(self.problem.equation, float(self.D[0]))
