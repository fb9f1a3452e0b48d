"""Statements about who can invade. Each predicts the sign of a rare invader's growth rate."""

import numpy as np

from ecodiffuse.estimation.invasion import Pair
from ecodiffuse.studies.theorems.critical_sizes import even_river
from ecodiffuse.studies.theorems.evidence import Evidence, Outcome, Ruling, agreement, require
from ecodiffuse.studies.theorems.outcomes import NEARLY_EVEN, all_of, finite, over_rows, positivity
from ecodiffuse.studies.theorems.shapes import ALIKE

_RATIO = 2
"""The invaders are this many times slower, and faster, than the resident."""
_ASIDE = 0.1
"""A competitor is tried on each side of the bound, by this share of the bound's distance from 1."""
_FASTER = 100.0 ** np.arange(1, 6)
"""The multiples of a typical D at which a competitor is tried, until it is mixed well enough to fail."""


def _residents(evidence: Evidence) -> list[float]:
    """The first, the middle and the last of the positive D at which the population persists."""
    curve = evidence.curve
    require(curve.D.any(), "The case has no positive D.")
    D = curve.D[(curve.D > 0) & (curve.max > 0)]
    require(len(D), "The population dies out at every positive D of the case.")
    return np.unique(D[[0, (len(D) - 1) // 2, -1]]).tolist()


def _selection(evidence: Evidence, direction: int, reason: str, predicted: str) -> Ruling:
    """`direction` is the sign of a faster invader's growth rate. That of a slower one is the opposite."""
    outcomes: dict[float, Outcome] = {}
    rates: dict[float, list[float]] = {}
    residents, size, errors = _residents(evidence), evidence.most(abs(evidence.rate)), []
    for D in residents:
        sides: list[Outcome] = []
        for side in (-1, 1):
            rate, error = evidence.invasion(Pair(D, D * _RATIO**side))
            error += NEARLY_EVEN * size
            sign = side * direction
            sides.append(positivity(sign * rate, error) if sign else agreement(rate, error, size))
            rates.setdefault(D, []).append(rate)
            errors.append(error)
        outcomes[D] = all_of(sides)
    outcome, words = over_rows(outcomes)
    slower, faster = rates[D := residents[len(residents) // 2]]
    computed = f"{words} At D = {D:.3g}, the slower grows at {slower:+.3g} and the faster at {faster:+.3g}."
    return Ruling(outcome, reason, predicted, computed, finite(max(errors)))


def slower_disperser(evidence: Evidence) -> Ruling:
    """In a closed, uneven habitat, a rare mutant invades just if it disperses more slowly than the resident
    (Hastings 1983)."""
    evidence.require_closed()
    evidence.require_symmetry()
    evidence.require_connected()
    require(evidence.solver.unique, "F rises with u somewhere.")
    require(evidence.curve.capacity > 0, "There is no source.")
    require(
        not evidence.is_even(np.maximum(evidence.K, 0) / evidence.values["preference"]),
        "K is constant, or the preference is proportional to it.",
    )
    return _selection(
        evidence,
        -1,
        "The habitat is closed and connected, and dispersal does not match its uneven K.",
        "A mutant at half the resident's rate invades, and one at twice that rate fails.",
    )


def faster_disperser(evidence: Evidence) -> Ruling:
    """In an even river with free outflow, a rare mutant invades just if it disperses faster than the resident
    (Lou and Lutscher 2014)."""
    river = even_river(evidence)
    flows_out = abs(river.leak - river.speed) <= ALIKE * river.speed and not river.permeability
    require(flows_out, "The mouth is not a free outflow.")
    evidence.require_logistic()
    require(evidence.is_even(evidence.K), "K is not constant.")
    return _selection(
        evidence,
        1,
        "This is an even river with logistic growth, a closed source and free outflow.",
        "A mutant at twice the resident's rate invades, and one at half that rate fails.",
    )


def balanced_resident(evidence: Evidence) -> Ruling:
    """If the preference is proportional to K, no other rate of dispersal can invade."""
    return _selection(
        evidence,
        0,
        evidence.require_balance(),
        "Mutants at half and at twice the resident's rate both have the growth rate 0.",
    )


def weak_competition(evidence: Evidence) -> Ruling:
    """Under Lou's equation, an invader that feels b times the resident invades at all rates of dispersal if
    b < ∫K/max T, and fails at some if b is greater (Lou 2006)."""
    evidence.require_closed()
    reason, curve, residents = evidence.require_lou_equation(), evidence.curve, _residents(evidence)
    totals = dict(zip(curve.D[curve.D > 0].tolist(), curve.total[curve.D > 0].tolist(), strict=True))
    totals |= {peak.D: peak.total for peak in curve.peaks}
    top = max(totals, key=totals.__getitem__)
    bound = curve.capacity / totals[top]
    predicted = f"Within the sweep T is greatest at D = {top:.4g}, so the bound is {bound:.6g}."
    aside = _ASIDE * (1 - bound)
    if aside * totals[top] <= evidence.error(top) + NEARLY_EVEN * curve.capacity:
        return Ruling("undecided", reason, predicted, "The bound is too uncertain to test.")
    # The growth rate falls as the invader's D rises, so the fastest invader is the first to fail.
    for fast in (max(top, evidence.typical_D) * _FASTER).tolist():
        above, error = evidence.invasion(Pair(top, fast, bound + aside))
        if above < 0:
            break
    # No finite rate can refute that some rate fails.
    outcomes: list[Outcome] = ["confirmed" if -above > error else "undecided"]
    below = [evidence.invasion(Pair(D, fast, bound - aside)) for D in dict.fromkeys([top, *residents])]
    outcomes += [positivity(*found) for found in below]
    least, its_error = min(below)
    return Ruling(
        all_of(outcomes),
        reason,
        predicted,
        f"An invader with the rate {fast:.3g} grows at {least:+.3g} or more if b = {bound - aside:.6g}, "
        f"and at {above:+.3g} there if b = {bound + aside:.6g}.",
        finite(max(error, its_error)),
    )
