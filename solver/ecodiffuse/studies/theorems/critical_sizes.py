"""Statements about how large an even, open habitat must be. The sweep is held to their closed forms."""

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from ecodiffuse.studies.theorems.closed_forms import ClosedForm, HostilePatch, River
from ecodiffuse.studies.theorems.evidence import Evidence, Outcome, Ruling, agreement, require
from ecodiffuse.studies.theorems.outcomes import NEARLY_EVEN, all_of, finite, over_rows, positivity
from ecodiffuse.studies.theorems.shapes import ALIKE, hostile_shape, interval_length, survey_of

if TYPE_CHECKING:
    from ecodiffuse.discrete.survey import Survey


def _require_even(evidence: Evidence, survey: "Survey") -> tuple[float, float]:
    """The growth per head of a scarce population, and the diffusivity at D = 1."""
    evidence.require_diffusion()
    scarce, (least, most) = evidence.law.rate(0 * evidence.K, evidence.values), survey.mobilities
    require(evidence.is_even(scarce), "The growth rate of a scarce population, r, is not constant.")
    require(evidence.is_even(np.array([least, most])), "The mobility is not constant.")
    return evidence.most(scarce), float(most) / evidence.most(evidence.values["preference"])


def _compare(evidence: Evidence, exact: ClosedForm, D: float) -> tuple[float, float, float]:
    """The exact growth rate, the computed one, and the error of their difference."""
    predicted, (computed, error) = exact.growth_rate(D), evidence.growth_rate(D)
    return predicted, computed, error + exact.uncertainty * (exact.r - predicted) + NEARLY_EVEN * abs(exact.r)


def _placement(evidence: Evidence, exact: ClosedForm, D: float, error: float) -> Outcome:
    """Of a computed threshold. Where the growth rate only grazes zero, its error can make or move one."""
    miss = min((abs(D - threshold) for threshold in exact.thresholds), default=np.inf)
    outcome = agreement(miss, error + exact.uncertainty * D, D)
    if outcome == "contradicted":
        predicted, _, rate_error = _compare(evidence, exact, D)
        return all_of([agreement(predicted, rate_error, 0), "undecided"])
    return outcome


def _thresholds(evidence: Evidence, exact: ClosedForm, fates: dict[float, bool]) -> tuple[Outcome, str]:
    """Each must be in its place, and none may be missing. `fates` has the rows whose sign is clear."""
    found = {D: error for D, error in evidence.thresholds.items() if exact.least_D <= D}
    outcomes = [_placement(evidence, exact, D, error) for D, error in found.items()]
    words = f"The sign changes at D = {_listed(list(found))}." if found else "No change of sign was found."
    moving = evidence.curve.D[evidence.curve.D > 0]
    due = [D for D in exact.thresholds if moving[0] < D < moving[-1]]
    if exact.thresholds and exact.growth_rate(2 * exact.thresholds[-1]) < 0:
        due = sorted({*due, exact.thresholds[-1]})  # the critical D is sought beyond the sweep too
    skipped = any(
        fates[low] != fates[high] and not any(low <= D <= high for D in found)
        for low, high in pairwise(fates)
    )
    if skipped or len(found) < len(due):
        outcomes.append("contradicted" if skipped else "undecided")
        words += " A threshold is missing."
    elif all_of(outcomes) != "confirmed":
        words += " That is wrong." if "contradicted" in outcomes else " That is too uncertain to test."
    return all_of(outcomes), words


def _listed(rates: list[float]) -> str:
    return " and ".join(f"{D:.8g}" for D in rates)


def _hold_to(evidence: Evidence, exact: ClosedForm, reason: str, formula: str) -> Ruling:
    """Each row's growth rate, whether the population persists there, and the thresholds."""
    curve = evidence.curve
    rows = (curve.D > 0) & (exact.least_D <= curve.D)
    require(rows.any(), "The case has no positive D.")
    # If F rises with u, a crowd may persist where a scarce population declines.
    rate_decides = evidence.solver.unique
    outcomes: dict[float, Outcome] = {}
    fates: dict[float, bool] = {}
    misses, errors = [], []
    for D, inhabited in zip(curve.D[rows].tolist(), (curve.max[rows] > 0).tolist(), strict=True):
        predicted, computed, error = _compare(evidence, exact, D)
        outcomes[D] = agreement(computed - predicted, error, max(abs(predicted), abs(exact.r)))
        if rate_decides or predicted > 0:
            fate = positivity(predicted if inhabited else -predicted, error)
            if fate == "contradicted":
                outcomes[D] = fate
            elif fate == "confirmed":
                fates[D] = inhabited
        misses.append(abs(computed - predicted))
        errors.append(error)
    outcome, words = over_rows(outcomes, "The growth rate, with the fate that it implies,")
    worst = int(np.argmax(misses))
    words += f" It is off by at most {misses[worst]:.1e}."
    if rate_decides:
        placed, where = _thresholds(evidence, exact, fates)
        outcome, words = all_of([outcome, placed]), f"{words} {where}"
    signs = f"changes sign at D = {_listed(exact.thresholds)}" if exact.thresholds else "keeps its sign"
    return Ruling(
        outcome, reason, f"The growth rate is {formula}, and {signs}.", words, finite(errors[worst])
    )


def critical_size(evidence: Evidence) -> Ruling:
    """With a hostile edge and an even r, the growth rate is r - Dπ²/L² on an interval and r - D j₀²/R² on a
    disc (Skellam; Kierstead and Slobodkin)."""
    evidence.require_no_flow()
    require("hostile" in (evidence.way_out or ""), "There is no hostile edge.")
    evidence.require_one_species()
    survey = survey_of(evidence)
    r, spread = _require_even(evidence, survey)
    require(not (survey.facets.leak + survey.facets.permeability).any(), "A part of the edge leaks.")
    shape = hostile_shape(evidence, survey)
    return _hold_to(
        evidence,
        HostilePatch(r, spread, shape.eigenvalue, shape.uncertainty),
        f"r is constant, and the habitat is {shape.words}.",
        f"{r:.8g} - {spread * shape.eigenvalue:.8g} D",
    )


def even_river(evidence: Evidence) -> River:
    """The habitat as a river with constant coefficients and a closed source, if it is one."""
    require(evidence.equation.flows, "There is no flow.")
    evidence.require_one_species()
    survey = survey_of(evidence)
    length, (r, spread) = interval_length(evidence, survey), _require_even(evidence, survey)
    ends, current = survey.facets, survey.current
    slowest, speed = current.speeds.tolist()
    require(speed - slowest <= ALIKE * speed, "The speed is not constant.")
    require(current.unbroken, "The flow does not run one way.")
    source, mouth = np.argsort(current.leaves)
    require(
        not (ends.hostile[source] or ends.leak[source] or ends.permeability[source]),
        "The upstream end is not closed.",
    )
    preference = evidence.most(evidence.values["preference"])
    leak, permeability = (float(rates[mouth]) / preference for rates in (ends.leak, ends.permeability))
    return River(r, spread, length, speed, np.inf if ends.hostile[mouth] else leak, permeability)


def river(evidence: Evidence) -> Ruling:
    """In an even river of speed q, with a closed source and a mouth that loses b q u with b ≥ 1/2, the
    population persists just where q < 2√(Dr) and L > (2D/s) atan2(bqs, 2Dr - bq²), with s = √(4Dr - q²)
    (Speirs and Gurney 2001; Lou and Lutscher 2014)."""
    exact = even_river(evidence)
    length, speed, leak, permeability = exact.length, exact.speed, exact.leak, exact.permeability
    require(exact.least_D <= evidence.curve.D.max(), "The mouth loses less than q u/2, so b < 1/2.")
    b = f"{leak / speed:.6g}" + f" + {permeability / speed:.6g} D" * (permeability > 0)
    return _hold_to(
        evidence,
        exact,
        f"This is an even river of length {length:.6g} and speed {speed:.6g}, with a closed source and "
        + ("a hostile mouth." if leak == np.inf else f"b = {b} at its mouth.")
        + f" Only D ≥ {exact.least_D:.6g} has b ≥ 1/2." * (exact.least_D > 0),
        "positive just where the river exceeds its critical length",
    )
