"""Who wins: the growth rate of a rare invader against the resident's steady state, for each pair of rates."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise
from numbers import Real

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.problem import DiscreteProblem, RefinableProblem
from ecodiffuse.errors import InputError, TooLarge
from ecodiffuse.estimation.decision import NEGLIGIBLE, STOPPED
from ecodiffuse.estimation.estimator import MARGINAL, SHARING_MARGIN, Estimator
from ecodiffuse.estimation.invasion import Estimate, InvasionEstimator, Pair
from ecodiffuse.estimation.refinement import Level, Limits, one_a_decade
from ecodiffuse.solvers.bistability import notes_on_other_states
from ecodiffuse.solvers.consumers import one_species_solver
from ecodiffuse.solvers.eigenvalue import GrowthRate
from ecodiffuse.solvers.invaders import Invaders
from ecodiffuse.solvers.steady import Solution
from ecodiffuse.studies.extremes import density_range
from ecodiffuse.studies.findings import InvasionTable
from ecodiffuse.studies.openness import notes_on_numerical_diffusion
from ecodiffuse.studies.selection import Selection, find_selection
from ecodiffuse.studies.sweep import MAY_MISS_FEATURES, NO_MEMORY, Accuracy
from ecodiffuse.studies.watcher import Row, Watcher

_MOST_SPACES, _LOCATED = 6, 0.01
"""Refinement tries so many for the singular rates, until the error of each is under this share of it."""


@dataclass(frozen=True, eq=False)
class Challenge:
    """The `[invasion]` table."""

    D: Floats
    """The invaders' rates, each once and in rising order."""
    competition: float = 1.0

    def __post_init__(self) -> None:
        if not (isinstance(self.competition, Real) and 0 <= float(self.competition) < np.inf):
            raise InputError(
                f"invasion.competition: it must be zero or a positive number, not {self.competition!r:.60}."
            )


def verdict(estimate: Estimate) -> str:
    if estimate.is_zero:
        return "neutral"
    if abs(estimate.rate) <= estimate.error:
        return "undecided"
    return "invades" if estimate.rate > 0 else "fails"


class Invade:
    def __init__(
        self, problem: DiscreteProblem, D: Floats, challenge: Challenge, accuracy: Accuracy, watcher: Watcher
    ) -> None:
        self.problem, self.D, self.challenge = problem, D, challenge
        self.accuracy, self.watcher = accuracy, watcher
        equation, self.notes = problem.equation, list(problem.notes)
        if emigration := equation.motions[-1].emigration:
            raise InputError(f"{emigration.key}: invade cannot take a preference that depends on u.")
        if equation.flows and not equation.space.exact and not challenge.D[0]:
            raise InputError(
                f"{'invasion' if D[0] else 'dispersal'}.D: at D = 0 a flow on a mesh has no growth rate. "
                "Give a small positive D."
            )
        self.solver, self.space = one_species_solver(equation), equation.space
        self.invaders, self.estimator = Invaders(self.solver), None
        if isinstance(problem, RefinableProblem) and accuracy.estimate:
            watcher.say("preparing the error estimate")
            try:
                self.estimator = self._estimator(Level(problem, self.solver))
            except TooLarge:
                if accuracy.tolerance or accuracy.decide:
                    raise
                self.notes.append(NO_MEMORY)
        self.estimated = bool(self.estimator or (self.space.exact and accuracy.estimate))
        self.shares = bool(self.estimator and self.estimator.estimator.shares and not accuracy.tolerance)
        self._anchors: dict[float, dict[float, Estimate]] = {}
        """On a large mesh: by resident and invader, the estimates that the pairs between them share."""
        self._alive: dict[float, bool] = {}
        """Whether each of those residents is sure to persist."""

    def _estimator(self, level: Level) -> InvasionEstimator:
        limits = Limits.of_machine(level.problem, raise_degree=self.accuracy.degree is None)
        reference = Estimator.with_reference(level, np.union1d(self.D, self.challenge.D))
        estimator = InvasionEstimator(reference, self.invaders, limits)
        assert estimator.fine  # it may not fit in memory
        return estimator

    def run(self) -> InvasionTable:
        watcher, rows, count = self.watcher, list(self.watcher.rows), len(self.challenge.D)
        for D in self.D[len(rows) // count :].tolist():
            shared = self._shared_errors(D)
            resident = self.invaders.meet(D, self.challenge.competition)
            rows += (block := list(self._rows(resident, shared)))
            watcher.offer(block, self.problem, D, resident.state, floor=0)
            watcher.advance(len(rows) / count / len(self.D), f"D = {D:.4g}")
        watcher.say("locating the singular rates")
        selection = self._selection()
        notes = [*self.notes, *notes_on_other_states(self.solver), *self._remarks(rows)]
        numbers = ("D", "invader_D", "growth_rate", "total", "min", "max")
        table = {name: np.array([row[name] for row in rows], dtype=float) for name in (*numbers, "error")}
        return InvasionTable(
            D=table["D"],
            invader_D=table["invader_D"],
            growth_rate=table["growth_rate"],
            error=table["error"] if self.estimated else None,
            verdict=tuple(str(row["verdict"]) for row in rows),
            total=table["total"],
            min=table["min"],
            max=table["max"],
            competition=float(self.challenge.competition),
            **selection._asdict(),
            measure=float(self.space.comm.sum(self.space.weights.sum())),
            capacity=float(self.solver.capacity[0]),
            unknowns=self.space.unknowns,
            degree=self.space.degree,
            model=self.space.model,
            notes=tuple(notes),
            is_open=self.problem.equation.is_open,
            boundaries=self.problem.boundaries,
        )

    def _selection(self) -> Selection:
        """If asked to, it refines until each sign and each kind is decided, and each rate is well located."""
        D, accuracy = self.D[self.D > 0], self.accuracy
        spaces = self.estimator.spaces(float(D[0])) if self.estimator and len(D) else [(self.invaders, None)]
        for coarse, fine in islice(spaces, _MOST_SPACES if accuracy.decide or accuracy.tolerance else 1):
            found, is_whole = find_selection(coarse, fine, D, estimated=self.estimated)
            singular = zip(found.singular_D, found.singular_errors, found.singular_kinds, strict=True)
            if is_whole and all(
                kind.invadable is not None and (e or 0) < _LOCATED * d for d, e, kind in singular
            ):
                break
        if found.singular_D and not is_whole:
            self.notes.append(
                "In parts of the range the direction of selection is undecided. Refine the mesh."
            )
        return found

    def _rows(self, resident: Solution, shared: Floats) -> Iterator[Row]:
        D, solver = float(resident.D[0]), self.solver
        least, most = density_range(solver.equation, solver.density(resident.state)[-1], resident.state)
        of_resident = {
            "total": float(resident.total[0]),
            "min": max(float(least[0]), 0.0),
            "max": float(most[0]),
        }
        for invader_D, error in zip(self.challenge.D.tolist(), shared.tolist(), strict=True):
            pair = Pair(D, invader_D, self.challenge.competition)
            found = self._anchors.get(D, {}).get(invader_D) or self._estimate(pair, error)
            row = {"D": D, "invader_D": invader_D, "growth_rate": found.rate + 0.0}
            yield {
                **row,
                "error": found.error if self.estimated else None,
                "verdict": verdict(found),
                **of_resident,
            }

    def _estimate(self, pair: Pair, shared: float = np.inf) -> Estimate:
        found: GrowthRate = self.invaders(pair.invader_D)
        own = Estimate(found.rate, found.noise, self.invaders.is_zero(found))
        if not self.estimator:
            return own
        if own.is_zero and not pair.difference and shared < np.inf:  # the resident lives on both sides of it
            return own
        if abs(found.rate) > MARGINAL * shared:
            return own._replace(error=shared + found.noise)
        return self.estimator(pair, found, self._is_enough)

    def _is_enough(self, estimate: Estimate) -> bool:
        accuracy, scale = self.accuracy, self.invaders.scale
        if accuracy.tolerance and estimate.error > accuracy.tolerance * scale:
            return False
        return not accuracy.decide or verdict(estimate) != "undecided" or estimate.error <= NEGLIGIBLE * scale

    def _shared_errors(self, D: float) -> Floats:
        """For each invader, from the four estimated pairs round it. Infinite where none is to be shared."""
        residents, invaders, rates = one_a_decade(self.D), one_a_decade(self.challenge.D), self.challenge.D
        shared = np.full(len(rates), np.inf)
        if not (self.shares and self.estimator and D):
            return shared
        around = sorted({max(d for d in residents if d <= D), min(d for d in residents if d >= D)})
        for d in (d for d in around if d not in self._anchors):
            resident = self.invaders.meet(d, self.challenge.competition)
            self._alive[d] = resident.total[0] > MARGINAL * self.estimator.estimator.error(resident)
            self._anchors[d] = {
                own: self._estimate(Pair(d, own, self.challenge.competition)) for own in invaders
            }
        if not all(self._alive[d] for d in around):
            return shared
        for ends in pairwise(invaders):
            # A refined pair has a smaller error than the coarse rates beside it.
            worst = max(self._anchors[d][own].coarse_error for d in around for own in ends)
            between = (ends[0] <= rates) & (rates <= ends[1])
            shared[between] = SHARING_MARGIN * worst
        return shared

    def _remarks(self, rows: list[Row]) -> Iterator[str]:
        if self.shares:
            yield (
                "The mesh is large, so most errors were estimated at one pair of rates a decade. The pairs "
                "between take 1.5 times the largest of their neighbours', unless that comes near their rate."
            )
        if self.estimator and self.estimator.limit_reached:
            limit = self.estimator.limit_reached
            yield f"{STOPPED} or beyond the tolerance: it stopped at its limit of {limit}."
        if self.estimator and self.estimator.estimator.may_miss_features:
            yield MAY_MISS_FEATURES
        if not all(row["total"] for row in rows):
            yield "At some D the resident dies out by itself, so that the invader finds the habitat empty."
        if (moving := np.setdiff1d(np.append(self.D, self.challenge.D), 0)).size:
            yield from notes_on_numerical_diffusion(self.problem.equation, float(moving[0]))
