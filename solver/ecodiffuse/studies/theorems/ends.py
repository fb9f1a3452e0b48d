"""Statements about the two ends of the curve. Formulas predict, and solves at extreme D test them."""

import numpy as np

from ecodiffuse.arrays import TINY, Floats
from ecodiffuse.discrete.problem import DiscreteProblem
from ecodiffuse.errors import SolveError
from ecodiffuse.solvers.steady import Solution, SteadyStateSolver
from ecodiffuse.studies.theorems.evidence import Evidence, NotApplicable, Outcome, Ruling, agreement, require
from ecodiffuse.studies.theorems.outcomes import EPSILON, NEARLY_EVEN, all_of, positivity

_DECADES = 30
_MIXED = 1e-8
"""A state counts as mixed once no more than this fraction of it is out of place."""
_MONOTONE = 1e-9
"""A function counts as rising if it never falls by more than this fraction."""
_THIN = 0.15
"""Of the habitat's extent."""
_WORDS = {1: ("rises with", "above"), -1: ("falls with", "below"), 0: ("is the same at every", "equal to")}


def _require_mixed(evidence: Evidence, D: float) -> float:
    """The population that is not yet in the mixed shape. Weak links or a divide can keep it so at any D."""
    space, solver, points = evidence.space, evidence.solver, evidence.space.components.of_points
    u, shape = (
        solver.density(solver.solve(D).state)[-1],
        solver.algebra.null_vector() * evidence.values["preference"],
    )
    level = points.sum(u, space.weights) / (points.sum(shape, space.weights) + TINY) * space.components.closed
    unmixed = evidence.total(abs(u - points.expand(level) * shape))
    if unmixed > max(_MIXED, 30 * solver.newton.accuracy) * evidence.total(abs(u)):
        raise SolveError(
            f"even D = {D:.3g} does not mix the habitat, because parts of it are so weakly linked."
        )
    return unmixed


def mixed_limit(evidence: Evidence) -> Ruling:
    """As D grows, u tends like 1/D to the mixed state c·γδ with ∫u F(u) = 0
    (for plain diffusion, DeAngelis, Ni and Zhang 2016, Proposition A.2)."""
    evidence.require_no_loss()  # fast dispersal outruns a flow
    evidence.require_formulas()
    limit, capacity = evidence.curve.mixed_total, evidence.curve.capacity
    if limit is None:
        raise NotApplicable("The limit has no formula here.")
    gaps: dict[float, float] = {}
    reached = 0
    for D in evidence.typical_D * 10.0 ** np.arange(_DECADES):
        solution = evidence.solve(D)
        gap = abs(solution.total[0] - limit)
        noise = 30 * (solution.noise[0] + evidence.solver.newton.accuracy * max(limit, capacity))
        gaps |= {D: gap} if gap > noise else {}
        if (reached := (reached + 1) * (gap <= noise)) == 2:
            break
    last = list(gaps.items())[-3:]
    dies_out = evidence.curve.critical_D is not None
    shrinks = len(last) < 2 or last[-1][1] < last[-2][1] / 5 or dies_out
    # Both numbers come from the same mesh, so they can agree while neither is near the truth.
    size, error = max(limit, capacity), noise + evidence.error(D)
    outcome: Outcome
    if reached == 2:
        outcome = all_of([agreement(gap, error, size), "confirmed" if shrinks else "undecided"])
    else:
        error += 30 * _require_mixed(evidence, D)
        outcome = all_of([agreement(gap, error, size), "undecided"])
    steps = [f"{gap:.2e} at D = {d:.3g}" for d, gap in last]
    if reached == 2:
        steps.append(f"within the noise at D = {D:.3g}")
    computed = f"The gap is {', then '.join(steps)}."
    if reached == 1:
        computed = f"The gap comes within the noise only at D = {D:.3g}, the last that was tried."
    return Ruling(
        outcome,
        "It holds for each connected piece on its own.",
        f"The total tends to {limit:.10g}, and the gap shrinks at least tenfold for each tenfold D.",
        computed,
        float(error),
    )


def _crowding(evidence: Evidence) -> str:
    evidence.require_no_loss()
    evidence.require_one_species()
    require(
        not evidence.equation.flows or evidence.curve.mixed_total is not None,
        "There is a flow, and dispersal does not mix all that it links.",
    )
    name = evidence.law.crowding
    if name is None:
        raise NotApplicable("It concerns the Verhulst, Pearl-Verhulst and Monod laws, without a harvest.")
    evidence.require_classical()
    require("a" not in evidence.values or evidence.is_even(evidence.values["a"]), "a is not constant.")
    return name


def _mixed_excess(evidence: Evidence) -> tuple[float, float, str]:
    D = evidence.typical_D * 10.0**_DECADES
    excess = float(evidence.solve(D).total[0] - evidence.curve.capacity)
    error = evidence.error(D) + 30 * _require_mixed(evidence, D) + NEARLY_EVEN * evidence.curve.capacity
    return excess, error, f"At D = {D:.1e} the excess is {excess:+.8g}."


def _trend(evidence: Evidence, s: Floats, ratio: Floats) -> int | None:
    """1, -1 or 0 if the ratio is a rising, falling or constant function of s."""
    if evidence.is_even(ratio):
        return 0
    comm, slack = evidence.space.comm, _MONOTONE * evidence.most(abs(ratio))
    # Each rank checks all of its own points, together with some from every other.
    shared = np.hstack(comm.allgather(np.array([s, ratio])[:, :: 1 + len(s) * comm.size // 100_000]))
    s, ratio = np.hstack([[s, ratio], shared])
    for sense in (1, -1):
        ordered = (sense * ratio)[np.lexsort((-sense * ratio, s))]
        if not comm.any(np.maximum.accumulate(ordered) - ordered > slack):
            return sense if evidence.most(ratio) - evidence.least(ratio) > 10 * slack else None
    return None


def correlation(evidence: Evidence) -> Ruling:
    """Let r = h(s), where s is α, K or q. The mixed total is above capacity if h(s)/s rises, below if it
    falls, and equal if it is constant (DeAngelis, Ni and Zhang 2016, Theorems A.1 to A.3 and B.1 to B.3)."""
    name = _crowding(evidence)
    s = evidence.values[name]
    trend = 0 if evidence.is_even(s) else _trend(evidence, s, evidence.values["r"] / s)
    require(
        not evidence.is_even(s) or evidence.is_even(evidence.values["r"]),
        f"r varies and {name} does not, so r is no function of {name}.",
    )
    if trend is None:
        raise NotApplicable(f"r/{name} is not a rising, falling or constant function of {name}.")
    excess, error, computed = _mixed_excess(evidence)
    capacity = evidence.curve.capacity
    outcome = positivity(trend * excess, error) if trend else agreement(excess, error, capacity)
    if trend and outcome == "contradicted" and abs(excess) < _MONOTONE * capacity:
        outcome = "undecided"
    return Ruling(
        outcome,
        f"r is a function of {name}, and r/{name} {_WORDS[trend][0]} {name}.",
        f"Under perfect mixing the total is {_WORDS[trend][1]} capacity.",
        computed,
        error,
    )


def covariance(evidence: Evidence) -> Ruling:
    """Under perfect mixing, mean u - mean K = Cov(w, K)/mean w, where w is α, r/K or q."""
    name, values, K = _crowding(evidence), evidence.values, evidence.K
    w = values["r"] / K if name == "K" else values[name]
    mean_w, mean_K = (evidence.total(f) / evidence.curve.measure for f in (w, K))
    predicted = evidence.total((w - mean_w) * (K - mean_K)) / mean_w
    excess, error, computed = _mixed_excess(evidence)
    error += evidence.solver.rounding * evidence.total((w + mean_w) * (K + mean_K)) / mean_w
    return Ruling(
        agreement(excess - predicted, error, evidence.curve.capacity),
        f"It holds for any coefficients. Here w is {'r/K' if name == 'K' else name}.",
        f"The excess tends to {predicted:+.8g}.",
        computed,
        error,
    )


def slope_at_zero(evidence: Evidence) -> Ruling:
    """T'(0) is ∫∇ρ·∇K/ρ² in a smooth habitat, and the sum of the net inflow at u = K over ρ on patches."""
    evidence.require_closed()
    evidence.require_formulas()
    predicted, space = evidence.curve.slope_at_zero, evidence.space
    if predicted is None:
        raise NotApplicable(
            "The curve has no slope at D = 0: the habitat jumps, has sinks, or is too steep for the mesh."
        )
    require(
        evidence.law.name != "batch" and space.comm.any(evidence.dispersal.diagonal),
        "Dispersal does not change the total.",
    )
    # So small that no unknown yet feels more than its neighbours, and the fullest hardly stirs the emptiest.
    growth = space.multiplication(abs(evidence.rate)).diagonal
    D = 1e-8 * evidence.least(
        np.where(
            growth * evidence.dispersal.diagonal > 0, growth / (evidence.dispersal.diagonal + TINY), np.inf
        )
    )
    v = (evidence.K / evidence.values["preference"])[evidence.K > 0]
    D *= np.clip(evidence.least(v) / abs(evidence.most(v)), 1e-30, 1) if evidence.curve.capacity else 1

    def slopes(_: DiscreteProblem, solver: SteadyStateSolver, solution: Solution) -> Floats:
        return np.append(solver.tangent(solution) / solution.D, solver.slope_at_zero)

    computed, farther = (float(evidence.solver.tangent(evidence.solve(d))[0] / d) for d in (D, 100 * D))
    size = evidence.curve.capacity / evidence.typical_D
    error = evidence.error_of(slopes, D) + 2 * abs(farther - computed) + 1e-9 * size
    if (state := evidence.solver.solve(D).state) is not None:
        # The net inflow is a difference of nearly equal flows, and its rounding is divided by ρ too.
        flows = 2 * evidence.dispersal.diagonal * abs(state[-1]) + abs(evidence.dispersal.apply(state[-1]))
        over_rate = np.divide(space.lumped_mass, growth, out=np.zeros_like(growth), where=growth > 0)
        error += 4 * EPSILON * float(space.comm.sum(flows @ over_rate))
    return Ruling(
        agreement(computed - predicted, error, max(abs(predicted), 1e-4 * size)),
        "The coefficients are continuous." if not space.exact else "It holds on any network.",
        f"dT/dD = {predicted:.8g} at D = 0.",
        f"dT/dD = {computed:.8g} at D = {D:.1e}.",
        error,
    )


def layer_at_a_jump(evidence: Evidence) -> Ruling:
    """Where K jumps, T - ∫K grows like √D at first, in a layer of width √(D/ρ)."""
    curve = evidence.curve
    evidence.require_closed()  # an open edge has a layer of its own
    evidence.require_one_species()
    require(not evidence.equation.continuous and curve.slope_at_zero is None, "The habitat has no jump.")
    evidence.require_sources()
    assert curve.error is not None
    reason, predicted = "The coefficients jump.", "The excess grows like D to the power 0.5."
    # A wider layer feels the habitat's edge, and the power may then pass through 0.5 by chance.
    width = _THIN * curve.measure ** (1 / evidence.space.dimension)
    thin = width**2 * evidence.least(evidence.rate / evidence.values.get("mobility", 1))
    thin = min([thin, *curve.crossings[:1]])
    resolved = np.flatnonzero((curve.D > 0) & (thin > curve.D) & (abs(curve.excess) > 10 * curve.error))[:2]
    if len(resolved) < 2:
        remedy = f"It needs two accurate rows below D = {thin:.2g}. Add some, or set accuracy.tolerance."
        return Ruling("undecided", reason, predicted, remedy)
    D, excess = curve.D[resolved], abs(curve.excess[resolved])
    power = float(np.log(excess[1] / excess[0]) / np.log(D[1] / D[0]))
    error = float((curve.error[resolved] / excess).sum() / np.log(D[1] / D[0]))
    # No finite D can refute a statement about the limit.
    near = abs(power - 0.5) + error < 0.1
    computed = (
        f"The power is {power:.3f} between D = {D[0]:.3g} and {D[1]:.3g}."
        + " Try a smaller D on a finer mesh." * (not near)
    )
    return Ruling("confirmed" if near else "undecided", reason, predicted, computed, error)
