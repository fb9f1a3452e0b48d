"""Statements about two species. They are tested on all the rows of the sweep."""

import numpy as np

from ecodiffuse.arrays import TINY
from ecodiffuse.relaxation import NEUTRAL
from ecodiffuse.studies.theorems import recognition
from ecodiffuse.studies.theorems.evidence import Evidence, Outcome, Ruling, agreement, require
from ecodiffuse.studies.theorems.outcomes import NEARLY_EVEN, over_rows

_UNEVEN = 1e-8
"""The K of a community comes from its dynamics, so a smaller variation than this may be their noise."""
_TOO_WEAK = 100 * NEUTRAL
"""Of the fastest rate of growth. The solver may take a weaker selection for none at all."""


def _require_closed_pair(evidence: Evidence) -> None:
    reaction = evidence.equation.reaction
    require(reaction.is_community and reaction.species == 2, "It concerns two [species] tables.")
    evidence.require_closed()
    evidence.require_no_emigration()
    require(evidence.equation.symmetric, "The links are directed.")
    evidence.require_connected()
    require(evidence.curve.D.any(), "The case has no positive D.")


def _selection_is_felt(evidence: Evidence, D: float) -> bool:
    """Whether the faster species' extra dispersal costs it enough growth per head for the solver to see."""
    equation, state = evidence.equation, evidence.solve(D).state
    assert state is not None
    v, comm = state.sum(axis=0), evidence.space.comm
    roughness = comm.sum(v @ evidence.dispersal.apply(v))
    cost = np.ptp(equation.speeds) * D * roughness / (comm.sum(v @ equation.mass(state).sum(axis=0)) + TINY)
    jacobian = equation.reaction.linearise(equation.density(state))[1] / equation.preference
    return bool(cost > _TOO_WEAK * evidence.most(abs(jacobian)))


def exclusion(evidence: Evidence) -> Ruling:
    """Of two competitors in a closed, uneven habitat that differ only in their speed, the slower drives the
    faster out (Dockery, Hutson, Mischaikow and Pernarowski 1998)."""
    _require_closed_pair(evidence)
    equation, reaction, curve = evidence.equation, evidence.equation.reaction, evidence.curve
    K = recognition.equal_competitors(evidence)
    one, other = (mover.seen(evidence.values) for mover in evidence.problem.given.movers)
    for role in ("preference", "mobility"):
        differs = evidence.space.comm.any(one.get(role, 1.0) != other.get(role, 1.0))
        require(not differs, f"The species differ in their {role}.")
    require(equation.speeds.all(), "One of the species does not move.")
    require(np.ptp(equation.speeds), "The species have the same speed.")
    level = K / reaction.preference
    require(
        evidence.least(level) < (1 - _UNEVEN) * evidence.most(level),
        "K is constant, or the preference is proportional to it.",
    )
    slower, faster = (reaction.names[i] for i in np.argsort(equation.speeds))
    require(evidence.most(evidence.values[slower]) > 0, f"{slower} is absent from the start.")
    require(evidence.most(evidence.values[faster]) > 0, f"{faster} is absent from the start.")
    winners, losers = curve.totals[slower], curve.totals[faster]
    rows = np.flatnonzero((curve.D > 0) & (winners + losers > 0))
    require(len(rows), "Both species die out at every positive D of the case.")
    # Neither the error of the mesh nor that of the capacity can keep a loser alive, so only solving counts.
    error = 1e3 * evidence.solver.newton.accuracy * float((winners + losers).max())
    outcomes: dict[float, Outcome] = {}
    for k, D in zip(rows, curve.D[rows].tolist(), strict=True):
        outcome = agreement(losers[k], error, winners[k])
        is_doubtful = outcome == "contradicted" and not _selection_is_felt(evidence, D)
        outcomes[D] = "undecided" if is_doubtful else outcome
    outcome, words = over_rows(outcomes)
    return Ruling(
        outcome,
        f"{slower} and {faster} differ only in their speed, and the habitat is closed and uneven.",
        f"{faster} dies out at every positive D, and {slower} remains.",
        f"{words} The total of {faster} is at most {losers[rows].max():.3g}.",
        error,
    )


def supplied_resource(evidence: Evidence) -> Ruling:
    """Let Z' = Z (rR/(k + R) - gZ) and R' = N(x) - rRZ/(y (k + R)), with r, g and y constant and only Z
    moving. No uneven supply N beats the even one, whose mean density is min(r/g, √(y mean N/g))
    (He, Lam, Lou and Ni 2019)."""
    _require_closed_pair(evidence)
    r, g, y, supply = recognition.supplied_resource(evidence)
    equation, curve = evidence.equation, evidence.curve
    resource, consumer = equation.reaction.names
    require(not equation.speeds[0], f"The resource {resource} moves.")
    require(equation.speeds[1], f"The consumer {consumer} does not move.")
    require(evidence.is_even(equation.reaction.preference), "Dispersal has a preference.")
    require(evidence.most(evidence.values[consumer]) > 0, f"{consumer} is absent from the start.")
    require(evidence.most(supply) > 0, "Nothing is supplied.")
    bound = curve.measure * min(r / g, np.sqrt(y * evidence.total(supply) / curve.measure / g))
    is_even, moving = evidence.is_even(supply), curve.D > 0
    assert curve.error is not None
    errors = curve.error[moving] + NEARLY_EVEN * bound
    rows = np.column_stack([curve.D[moving], bound - curve.total[moving], errors]).tolist()
    # The bound is reached under an even supply, and approached under fast dispersal.
    outcome, words = over_rows(
        {
            D: "confirmed" if margin > error and not is_even else agreement(margin, error, bound)
            for D, margin, error in rows
        }
    )
    return Ruling(
        outcome,
        f"{consumer} grows on a supply of {resource}, with r = {r:.6g}, g = {g:.6g} and y = {y:.6g}.",
        f"The total {'equals' if is_even else 'is at most'} {bound:.8g}, which an even supply gives.",
        f"{words} The total reaches {curve.total[moving].max():.8g}.",
        float(errors.max()),
    )
