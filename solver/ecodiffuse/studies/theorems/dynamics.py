"""Statements about where the population goes. They are tested by following it in time."""

from itertools import islice

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import SolveError
from ecodiffuse.solvers.consumers import Culture
from ecodiffuse.studies.extremes import density_range
from ecodiffuse.studies.theorems.evidence import Evidence, Outcome, Ruling, agreement, require

_MOST_STEPS = 3000


def _destination(evidence: Evidence, D: float, start: Floats, most: float = np.inf) -> Floats:
    """u at the samples, once it stays put; or, given `most`, once it has grown by that or died out."""
    space, equations = evidence.space, evidence.solver.equations
    times = [0, *(4.0 ** np.arange(60) / evidence.most(abs(evidence.rate)))]
    u, last_change = equations.density(start)[0], 0.0
    first, slowest = evidence.total(u), evidence.least(abs(evidence.rate[evidence.rate != 0]))
    slowest = max(slowest, 1e-20 * evidence.most(abs(evidence.rate)))
    for t, state in islice(space.integrate(equations, np.array([D]), start, times, 1e-3), _MOST_STEPS):
        now = equations.density(state)[0]
        total = evidence.total(abs(now))
        if most < np.inf and not 1e-9 * first < total < most * first:
            return now
        if t in times:
            u, change = now, evidence.total(abs(now - u))
            # A slow process that has hardly begun changes more in each longer span, not less.
            slowing = change <= last_change or change < 1e-12 * total
            if change < 1e-6 * total and slowing and t * slowest > 10:
                return u
            last_change = change
    raise SolveError(f"the dynamics at D = {D:.3g} had not settled after {_MOST_STEPS:,} steps.")


def attraction(evidence: Evidence) -> Ruling:
    """There is one positive steady state, and it attracts every positive start
    (DeAngelis, Ni and Zhang 2016, Proposition A.1)."""
    reason, D, solver = evidence.require_classical(), evidence.middle_D, evidence.solver
    solution = evidence.solve(D)
    steady, ceiling = solver.density(solution.state)[0], solver.ceiling
    assert solution.state is not None
    starts = ceiling / 100, 10 * ceiling, abs(ceiling - solution.state) + ceiling / 100
    distance = (
        max(evidence.total(abs(_destination(evidence, D, s) - steady)) for s in starts) / solution.total[0]
    )
    return Ruling(
        agreement(distance, 1e-5, 1),
        reason,
        f"At D = {D:.3g}, a scarce, a crowded and an inverted start all reach the steady state.",
        f"In time, the farthest ends {distance:.1e} of the total away from it.",
        1e-5,
    )


def upper_bound(evidence: Evidence) -> Ruling:
    """The steady state never exceeds the greatest K (DeAngelis, Ni and Zhang 2016, Proposition A.1)."""
    reason, curve, solver = evidence.require_classical(), evidence.curve, evidence.solver
    bound = float(density_range(evidence.space, evidence.K, None)[1][0])
    D = float(curve.D[np.argmax(curve.max * (curve.D > 0))])
    u = solver.density(evidence.solve(D).state)[0]
    beyond, error = evidence.total(np.maximum(u - bound, 0)), evidence.error(D)
    # The error is that of an integral, in which an overshoot and an undershoot may cancel.
    doubtful = 30 * error + (not evidence.space.exact) * 1e-3 * curve.capacity
    overshoot = not evidence.space.exact and evidence.most(u) > 1.001 * bound
    holds = beyond <= error and not overshoot
    return Ruling(
        "confirmed" if holds else "contradicted" if beyond > doubtful else "undecided",
        reason,
        f"u ≤ {bound:.8g}.",
        f"u reaches {evidence.most(u):.8g}, at D = {D:.3g}. The population above the bound is {beyond:.1e}."
        + " Cells that are too wide for a layer overshoot beside it." * (overshoot and beyond <= doubtful),
        error,
    )


def persistence(evidence: Evidence) -> Ruling:
    """With sinks, the population persists just where the top eigenvalue of DΔ + F(0, x) is positive."""
    evidence.require_one_species()
    space, critical, scarce = (
        evidence.space,
        evidence.curve.critical_D,
        evidence.law.rate(0 * evidence.K, evidence.values),
    )
    require(evidence.least(scarce) < 0 or not space.closed.all(), "There is no sink.")
    require(evidence.curve.capacity > 0, "There is no source.")
    # Begin with so few that crowding plays no part.
    start = evidence.solver.ceiling
    for _ in range(40):
        crowded = evidence.law.rate(evidence.solver.density(start := start / 1e3)[0], evidence.values)
        if evidence.most(abs(crowded - scarce)) < 1e-7 * evidence.most(scarce):
            break
    expected = {1e3 * evidence.typical_D: critical is None}
    if critical:
        expected = {0.9 * critical: True, 1.1 * critical: False}
    first = evidence.total(evidence.solver.density(start)[0])
    persists = {
        D: evidence.total(_destination(evidence, D, start, most=100)) > 1e-9 * first for D in expected
    }
    wrong: Outcome = "contradicted" if critical or evidence.curve.mixed_total else "undecided"
    fates = (f"{'persists' if alive else 'dies out'} at D = {D:.4g}" for D, alive in persists.items())
    return Ruling(
        "confirmed" if persists == expected else wrong,
        "The habitat has sources and sinks.",
        "It persists at every D."
        if critical is None
        else f"The eigenvalue changes sign at D = {critical:.6g}.",
        f"In time, a scarce population {' and '.join(fates)}.",
        evidence.curve.critical_D_error,
    )


def conservation(evidence: Evidence) -> Ruling:
    """Coupled batch reactors end with the total ∫(εR + N) that they began with, at every D
    (Arditi, Lobry and Sari 2015, Section 3)."""
    solver, D = evidence.solver, evidence.middle_D
    require(isinstance(solver, Culture), "The law is not the batch reactor.")
    assert isinstance(solver, Culture)
    require(solver.conserves, "Substrate moves between places of unequal ε, or the links flow one way.")
    require(solver.seeded(1).all(), "Some piece has no consumer.")
    followed, capacity = solver.follow(np.array([D])), evidence.curve.capacity
    return Ruling(
        agreement(followed.total[0] - capacity, followed.noise[0], capacity),
        "ε is even, or the substrate stays put.",
        f"The consumer's total ends at {capacity:.10g}.",
        f"In time, at D = {D:.3g}, it ends at {followed.total[0]:.10g}.",
        float(followed.noise[0]),
    )
