"""Statements about where the population goes. They are tested by following it in time."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.errors import SolveError
from ecodiffuse.solvers.consumers import BatchSolver
from ecodiffuse.studies.extremes import density_range
from ecodiffuse.studies.theorems.evidence import Evidence, Outcome, Ruling, agreement, require
from ecodiffuse.studies.theorems.outcomes import EPSILON, NEARLY_EVEN, all_of, finite

_MOST_STEPS = 3000
_SETTLED = 1e-5
"""How far from its destination, as a fraction of the total, a path that has settled may still be."""
_BELOW, _ABOVE = 0.9, 1.1
"""The multiples of a threshold at which a scarce population is followed."""
_GROWN, _GONE = 100, 1e-9
"""The multiples of its first total at which a scarce population has clearly grown, and all but died out."""


class _Fate(NamedTuple):
    persists: bool
    proven: bool
    """Bounds on the eigenvalue show it, whatever the error of the time steps."""


class _Forecast(NamedTuple):
    persists: dict[float, bool]
    """At each D that is to be tried."""
    sharp: bool
    """Whether its error is small enough for a test."""
    words: str
    error: float | None


def _path(evidence: Evidence, D: float, start: Floats) -> Iterator[Floats]:
    """The state after each time step, until it stays put."""
    algebra, equation = evidence.solver.algebra, evidence.solver.equation
    times = [0, *(4.0 ** np.arange(60) / evidence.most(abs(evidence.rate)))]
    u, last_change = equation.density(start)[0], 0.0
    slowest = evidence.least(abs(evidence.rate[evidence.rate != 0]))
    slowest = max(slowest, 1e-20 * evidence.most(abs(evidence.rate)))
    for t, state in islice(algebra.integrate(equation, np.array([D]), start, times, 1e-3), _MOST_STEPS):
        now = equation.density(state)[0]
        total = evidence.total(abs(now))
        yield state
        if t in times:
            u, change = now, evidence.total(abs(now - u))
            # A slow process that has hardly begun changes more in each longer span, not less.
            slowing = change <= last_change or change < 1e-12 * total
            if change < 1e-6 * total and slowing and t * slowest > 10:
                return
            last_change = change
    raise SolveError(f"the dynamics at D = {D:.3g} had not settled after {_MOST_STEPS:,} steps.")


def _destination(evidence: Evidence, D: float, start: Floats) -> Floats:
    """u at the quadrature points, once it stays put."""
    (state,) = deque(_path(evidence, D, start), maxlen=1)
    return evidence.solver.density(state)[0]


def _eigenvalue_sign(evidence: Evidence, D: float, v: Floats, scarce: Floats) -> int:
    """The sign of the top eigenvalue of L = γ F(0) - D A - B, as far as the state v shows it, and else 0.

    With symmetry, the Rayleigh quotient v·Lv/v·v is a lower bound, which a dying population attains.
    Without, the eigenvalue lies between the least and the greatest Lv/v (Collatz and Wielandt).
    That rests on the maximum principle, which elements of higher degree lack.
    """
    space, components = evidence.space, evidence.space.components
    growth = space.load(scarce * evidence.solver.density(v[None])[0])
    terms = [(factors.item(), operator) for factors, operator in evidence.equation.terms(np.array([D]))]
    change = growth - sum(factor * operator.apply(v) for factor, operator in terms)
    moved = sum(factor * abs(operator.diagonal * v) for factor, operator in terms)
    rounding = 16 * EPSILON * (abs(growth) + moved)
    if evidence.equation.symmetric:
        quotient, error = components.sum(change, v), components.sum(rounding, abs(v))
        return 1 if (quotient > error).any() else -int((quotient <= -error).all())
    if (space.degree or 1) > 1:
        return 0
    positive = components.min(v) > 0
    fed = components.fed_by(components.max(abs(v)) > 0)
    if (positive & ~fed & (components.min(change - rounding) > 0)).any():
        return 1
    return -int((positive & (components.max(change + rounding) < 0))[evidence.equation.habitable].all())


def _fate(evidence: Evidence, D: float, start: Floats, scarce: Floats) -> _Fate:
    """Of a scarce population. Growth alone shows nothing: a drift can carry a growing wave out to a sink."""
    space, density = evidence.space, evidence.solver.density
    if EPSILON * D * space.comm.sum(evidence.dispersal.diagonal.sum()) > 0.01 * evidence.total(abs(scarce)):
        raise SolveError(f"at D = {D:.3g}, rounding in the dispersal would hide the growth.")
    first, proven = evidence.total(density(start)[0]), False
    for state in _path(evidence, D, start):
        total, sign = evidence.total(abs(density(state)[0])), _eigenvalue_sign(evidence, D, state[0], scarce)
        proven |= sign > 0
        if proven and total > _GROWN * first:
            break
        if not proven and total < _GONE * first:
            return _Fate(persists=False, proven=sign < 0)
    return _Fate(persists=True, proven=proven)


def attraction(evidence: Evidence) -> Ruling:
    """There is one positive steady state, and it attracts every positive start
    (DeAngelis, Ni and Zhang 2016, Proposition A.1)."""
    reason, D, solver = evidence.require_classical(), evidence.inhabited_D(), evidence.solver
    solution = evidence.solve(D)
    steady, ceiling = solver.density(solution.state)[0], evidence.ceiling
    assert solution.state is not None
    starts = ceiling / 100, 10 * ceiling, abs(ceiling - solution.state) + ceiling / 100
    distance = (
        max(evidence.total(abs(_destination(evidence, D, s) - steady)) for s in starts) / solution.total[0]
    )
    # The theorem is about the exact equation. On a mesh the dynamics may stray by the mesh's error.
    error = _SETTLED + evidence.error(D) / solution.total[0]
    return Ruling(
        agreement(distance, error, 1),
        reason,
        f"At D = {D:.3g}, a scarce, a crowded and an inverted start all reach the steady state.",
        f"In time, the farthest ends {distance:.1e} of the total away from it.",
        float(error),
    )


def upper_bound(evidence: Evidence) -> Ruling:
    """The steady state never exceeds the greatest K (DeAngelis, Ni and Zhang 2016, Proposition A.1)."""
    evidence.require_no_flow()  # it may pile the population up, whereas a loss only lowers it
    reason, curve, solver = evidence.require_classical(), evidence.curve, evidence.solver
    bound = float(density_range(evidence.equation, evidence.K, None)[1][0])
    D = float(curve.D[np.argmax(curve.max * (curve.D > 0))])
    u = solver.density(evidence.solve(D).state)[0]
    beyond, error = evidence.total(np.maximum(u - bound, 0)), evidence.error(D)
    error += NEARLY_EVEN * curve.capacity
    # The error is that of an integral, in which an overshoot and an undershoot may cancel.
    doubtful = 30 * error + (not evidence.space.exact) * 1e-3 * curve.capacity
    overshoot = not evidence.space.exact and evidence.most(u) > 1.001 * bound
    holds = agreement(beyond, error, curve.capacity) == "confirmed" and not overshoot
    return Ruling(
        "confirmed" if holds else "contradicted" if beyond > doubtful else "undecided",
        reason,
        f"u ≤ {bound:.8g}.",
        f"u reaches {evidence.most(u):.8g}, at D = {D:.3g}. The population above the bound is {beyond:.1e}."
        + " Cells that are too wide for a layer overshoot beside it." * (overshoot and beyond <= doubtful),
        error,
    )


def _forecast_from_critical_D(evidence: Evidence) -> _Forecast:
    """Where the growth rate falls as D rises."""
    critical, error = evidence.curve.critical_D, evidence.curve.critical_D_error
    if critical is None:
        D = 1e3 * evidence.typical_D
        sharp = evidence.solve(D).total[0] > evidence.error(D)
        return _Forecast({D: True}, sharp, "It persists at every D.", error)
    if not critical:
        return _forecast_from_growth_rate(evidence)
    return _Forecast(
        {_BELOW * critical: True, _ABOVE * critical: False},
        error is not None and error < 0.1 * critical,
        f"The eigenvalue changes sign at D = {critical:.6g}.",
        error,
    )


def _forecast_from_thresholds(evidence: Evidence) -> _Forecast:
    """With a flow there may be several, and too little dispersal can be fatal as well as too much."""
    if not (thresholds := evidence.thresholds):
        return _forecast_from_growth_rate(evidence)
    sides = [(_BELOW * D, _ABOVE * D) for D in thresholds]
    persists = {D: bool(evidence.solver.alive(np.array([D])).any()) for pair in sides for D in pair}
    changes = all(persists[below] != persists[above] for below, above in sides)
    return _Forecast(
        persists,
        changes and all(error < 0.1 * D for D, error in thresholds.items()),
        f"The eigenvalue changes sign at D = {' and '.join(f'{D:.6g}' for D in thresholds)}.",
        finite(max(thresholds.values())),
    )


def _forecast_from_growth_rate(evidence: Evidence) -> _Forecast:
    """Where no threshold is known."""
    rate, error = evidence.growth_rate(D := evidence.middle_D)
    return _Forecast(
        {D: rate > 0}, abs(rate) > error, f"The eigenvalue is {rate:.6g} at D = {D:.4g}.", finite(error)
    )


def persistence(evidence: Evidence) -> Ruling:
    """With sinks or losses, the population persists just where the top eigenvalue of its movement plus
    F(0, x) is positive."""
    evidence.require_one_species()
    space, scarce = evidence.space, evidence.law.rate(0 * evidence.K, evidence.values)
    has_sinks = evidence.least(scarce) < 0 or not space.components.closed.all()
    require(has_sinks or evidence.way_out, "There is no sink.")
    require(evidence.curve.capacity > 0, "There is no source.")
    # Begin with so few that crowding plays no part.
    start = evidence.ceiling
    require(space.comm.any(start > 0), "There is no source.")
    for _ in range(40):
        crowded = evidence.law.rate(evidence.solver.density(start := start / 1e3)[0], evidence.values)
        if evidence.most(abs(crowded - scarce)) < 1e-7 * evidence.most(scarce):
            break
    forecast = (_forecast_from_thresholds if evidence.equation.flows else _forecast_from_critical_D)(evidence)
    expected, sharp = forecast.persists, forecast.sharp
    fates = {D: _fate(evidence, D, start, scarce) for D in expected}
    outcomes: list[Outcome] = [
        "confirmed" if fate.persists == expected[D] else "contradicted" if fate.proven else "undecided"
        for D, fate in fates.items()
    ]
    # The dynamics run on the same mesh, so they say nothing of a threshold that it has misplaced.
    outcome = all_of([*outcomes, "confirmed" if sharp else "undecided"])
    if outcome == "contradicted" and space.exact and evidence.curve.critical_D is not None and not sharp:
        outcome = "undecided"
    seen = (f"{'persists' if fate.persists else 'dies out'} at D = {D:.4g}" for D, fate in fates.items())
    caveat = ""
    if outcome == "undecided":
        caveat = (
            " The error of the time steps could explain that."
            if sharp
            else " The prediction is too uncertain to test."
        )
    return Ruling(
        outcome,
        f"The habitat has sources and {evidence.way_out or 'sinks'}.",
        forecast.words,
        f"In time, a scarce population {' and '.join(seen)}.{caveat}",
        forecast.error,
    )


def conservation(evidence: Evidence) -> Ruling:
    """Coupled batch reactors end with the total ∫(εR + N) that they began with, at every D
    (Arditi, Lobry and Sari 2015, Section 3)."""
    require(evidence.equation.reaction.is_batch, "The law is not the batch reactor.")
    evidence.require_closed()
    solver, D = evidence.solver, evidence.middle_D
    require(isinstance(solver, BatchSolver), "The habitat is open.")
    assert isinstance(solver, BatchSolver)
    require(solver.conserves, "Substrate moves between places of unequal ε, or the links flow one way.")
    require(solver.seeded(1).all(), "Some piece has no consumer.")
    followed, capacity = solver.follow(np.array([D])), evidence.curve.capacity
    # Substrate that is left when the run ends has yet to be converted.
    left = evidence.total(abs(solver.density(followed.state)[0]) * evidence.values["epsilon"])
    error = float(followed.noise[0]) + left
    return Ruling(
        agreement(followed.total[0] - capacity, error, capacity),
        "ε is even, or the substrate stays put.",
        f"The consumer's total ends at {capacity:.10g}.",
        f"In time, at D = {D:.3g}, it ends at {followed.total[0]:.10g}.",
        error,
    )
