"""Statements that hold at every D. Most are tested on all the rows of the sweep."""

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.solvers.steady import Solution, SteadyStateSolver
from ecodiffuse.studies.theorems.evidence import Evidence, Ruling, agreement, require
from ecodiffuse.studies.theorems.outcomes import NEARLY_EVEN, all_of, over_rows, positivity
from ecodiffuse.studies.two_patches import TwoPatches


def _by_rows(evidence: Evidence, signs: Floats | int, reason: str, predicted: str) -> Ruling:
    """A row whose excess is within its error neither bears a sign out nor refutes it."""
    curve, moving = evidence.curve, evidence.curve.D > 0
    require(moving.any(), "The case has no positive D.")
    assert curve.error is not None
    errors = curve.error + NEARLY_EVEN * curve.capacity
    rows = np.column_stack([curve.D, curve.excess, errors, np.broadcast_to(signs, moving.shape)])[moving]
    outcomes = {
        D: positivity(sign * excess, error) if sign else agreement(excess, error, curve.capacity)
        for D, excess, error, sign in rows.tolist()
    }
    outcome, computed = over_rows(outcomes)
    return Ruling(outcome, reason, predicted, computed, float(errors[moving].max()))


def _steepness_error(evidence: Evidence, v: Floats, size: float) -> float:
    """What the terms of Lou's identity, of about this size, can lose because they divide by v.

    A solve is accurate only against the greatest v. Where v changes severalfold from node to node, neither
    this degree nor the next resolves ∇v/v, so their difference says nothing about the error.
    """
    space = evidence.space
    if not space.exact and space.comm.any(
        abs(evidence.dispersal.apply(v)) > 0.5 * evidence.dispersal.diagonal * v
    ):
        return size
    return size * min(1.0, 10 * evidence.solver.newton.accuracy * evidence.most(v) / evidence.least(v))


def lou_identity(evidence: Evidence) -> Ruling:
    """D ∫|∇u|²/u² + ∫F(u, x) = 0 at the steady state (Lou 2006)."""
    evidence.require_closed()
    evidence.require_diffusion()
    D, critical = evidence.middle_D, evidence.curve.critical_D
    require(critical != 0, "The population dies out.")
    D = min(D, critical / 2) if critical else D

    def terms(problem: DiscreteProblem, solver: SteadyStateSolver, solution: Solution) -> Floats:
        assert solution.state is not None
        reaction, u = solver.reaction, solver.density(solution.state)[0]
        growth = solver.space.integral(reaction.per_head(np.maximum(u, 0)) * reaction.preference)
        with np.errstate(all="ignore"):
            return np.append(D * problem.fisher_information(solution.state[0]), growth)

    spread, growth = terms(evidence.problem, evidence.solver, evidence.solve(D))
    rounding = 1e-12 * evidence.total(abs(evidence.rate) * evidence.values["preference"])
    error = evidence.error_of(terms, D) + rounding
    reason = "Dispersal has no preference, and the population persists."
    predicted = f"At D = {D:.3g}, D ∫|∇u|²/u² equals -∫F = {-growth:.8g}."
    state = evidence.solver.solve(D).state
    if state is None or not (np.isfinite(error + spread) and evidence.least(state) > 0):
        return Ruling("undecided", reason, predicted, "u is too near zero in places to divide by.")
    miss, computed = spread + growth, f"From the gradient it is {spread:.8g}."
    outcome = agreement(miss, error, max(spread, 100 * rounding))
    if outcome == "contradicted":
        error += _steepness_error(evidence, state[0], spread + abs(growth))
        if agreement(miss, error, spread) != "contradicted":
            outcome = "undecided"
            computed += " But u is too small or too steep in places for that to be accurate."
    return Ruling(outcome, reason, predicted, computed, error)


def lou_inequality(evidence: Evidence) -> Ruling:
    """Under Lou's equation the total exceeds capacity at every positive D (Lou 2006)."""
    evidence.require_closed()
    return _by_rows(evidence, 1, evidence.require_lou_equation(), "The total is above capacity.")


def bound_of_three(evidence: Evidence) -> Ruling:
    """Under Lou's equation on an interval, the total is less than three times capacity (Bai, He and Li)."""
    evidence.require_no_flow()  # a loss only lowers the steady state
    reason, curve, view = evidence.require_lou_equation(), evidence.curve, evidence.problem.view
    ratio = max([*curve.total, *(peak.total for peak in curve.peaks)]) / curve.capacity
    on_interval = view.shape == "interval" and view.points.shape[1] == 1
    require(
        on_interval,
        f"The habitat is not an interval. On a disc there is no bound; here T/∫K reaches {ratio:.5g}.",
    )
    require(evidence.is_even(evidence.values.get("mobility", np.ones(1))), "The mobility is not constant.")
    assert curve.error is not None
    totals = [*curve.total, *(peak.total for peak in curve.peaks)]
    errors = [*curve.error, *(evidence.error(peak.D) for peak in curve.peaks)]
    outcome = all_of(positivity(3 * curve.capacity - T, e) for T, e in zip(totals, errors, strict=True))
    error = float(errors[np.argmax(totals)]) / curve.capacity
    return Ruling(outcome, reason, "T/∫K < 3.", f"T/∫K reaches {ratio:.6g}.", error)


def constant_rate(evidence: Evidence) -> Ruling:
    """Under logistic growth with a constant r and an uneven K, the total is below capacity at every D."""
    # Movement makes nobody, so ∫u²/K ≤ T in an open habitat too. By Cauchy and Schwarz, T² ≤ ∫K ∫u²/K.
    evidence.require_classical()
    evidence.require_logistic()
    require(evidence.is_even(evidence.values["r"]), "r is not constant.")
    require(not evidence.is_even(evidence.K), "K is constant.")
    return _by_rows(evidence, -1, "r is constant and K is not.", "The total is below capacity.")


def balanced_dispersal(evidence: Evidence) -> Ruling:
    """If the preference is proportional to K, then u = K at every D
    (for two patches, Ramos-Jiliberto and Moisset de Espanés 2017)."""
    rows = _by_rows(evidence, 0, evidence.require_balance(), "u = K, so the total equals capacity.")
    D, capacity = evidence.middle_D, evidence.curve.capacity
    distance = evidence.total(abs(evidence.solver.density(evidence.solve(D).state)[0] - evidence.K))
    outcome = all_of([rows.outcome, agreement(distance, evidence.error(D) + 1e-10 * capacity, capacity)])
    return rows._replace(
        outcome=outcome, computed=f"{rows.computed} At D = {D:.3g}, ∫|u - K| is {distance:.1e}."
    )


def two_patches(evidence: Evidence) -> Ruling:
    """Two logistic patches gain, lose, or gain and then lose, as γ₂/γ₁ compares with r₁K₂/(r₂K₁) and K₂/K₁
    (Arditi, Lobry and Sari 2015, Propositions A.1 to A.3; 2018, Propositions 1 and 2)."""
    evidence.require_closed()
    evidence.require_one_species()
    space, curve = evidence.space, evidence.curve
    require(
        space.model == "patches" and space.unknowns == 2 and space.components.count == 1,
        "The habitat is not two linked patches.",
    )
    evidence.require_logistic()
    evidence.require_sources()
    require(evidence.least(evidence.rate) > 0, "r is not positive in both patches.")
    # The rate at which a patch is left, whatever its source, acts as a preference.
    exact = TwoPatches(
        evidence.rate.tolist(),
        evidence.K.tolist(),
        (evidence.values["preference"] / evidence.dispersal.diagonal).tolist(),
    )
    crossing = exact.crossing or np.inf
    signs = {"neutral": 0, "loss": -1}.get(exact.pattern, 1) * np.where(crossing > curve.D, 1, -1)
    where = f", with the crossing at D = {crossing:.10g}" if exact.crossing else ""
    rows = _by_rows(
        evidence, signs, "There are two logistic patches.", f"The pattern is {exact.pattern}{where}."
    )
    for D, error in zip(curve.crossings, curve.crossing_errors, strict=True):
        placed = agreement(D - crossing, 10 * (np.inf if error is None else error) + 1e-9 * D, D)
        rows = rows._replace(
            outcome=all_of([rows.outcome, placed]),
            computed=f"{rows.computed} It crosses at D = {D:.10g}.",
        )
    return rows
