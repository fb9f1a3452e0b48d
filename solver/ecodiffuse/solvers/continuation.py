"""The predictor of continuation in D: a reduced basis of the steady states that were already found."""

from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats, each
from ecodiffuse.discrete.equation import Equation
from ecodiffuse.timing import stage

MOST_KEPT = 44
_COMBINED = 10
"""The nearest states, which make up the basis."""
_PROBES = 2000
"""The quadrature points at which the combination is fitted to the equation."""
_REACH, _REACH_WITH_FLOW = 1.5, 0.7
"""In log D, from the nearest state. A flow's fronts move with D, and no combination can follow them far."""


class _Known(NamedTuple):
    log_D: Floats
    state: Floats
    probed: Floats
    transported: Floats | float
    """B v at its own D, as a rate at the probes."""


class Predictor:
    def __init__(self, equation: Equation) -> None:
        self.equation, space = equation, equation.space
        self.known: list[_Known] = []
        self.predicts = space.components.members.count == 1 and space.unknowns > _PROBES
        self.predicts &= not equation.has_emigration
        if self.predicts:
            count = len(space.weights)
            share = min(count, int(min(_PROBES, space.unknowns / 8) * count / space.comm.sum(count)) + 1)
            self.probes = np.sort(np.random.default_rng(0).choice(count, share, replace=False))
            values = equation.reaction.values
            self.reaction = equation.reaction.on({name: self._probe(own) for name, own in values.items()})

    def _probe(self, values: Floats) -> Floats:
        return np.concatenate(self.equation.space.comm.allgather(values[self.probes]))

    def _transported(self, D: Floats, state: Floats) -> Floats | float:
        space, motions = self.equation.space, self.equation.motions
        if not (self.predicts and any(motion.transport for motion in motions)):
            return 0.0
        carried = [
            own.transport.at(own.speed * float(D[0])).apply(v) if own.transport else 0 * v
            for own, v in zip(motions, state, strict=True)
        ]
        return each(lambda v: self._probe(space.at_points(v / space.lumped_mass)), carried)

    def keep(self, D: Floats, state: Floats) -> None:
        probed = each(self._probe, self.equation.density(state)) if self.predicts else np.empty(0)
        self.known = [k for k in self.known if abs(k.log_D - np.log(D)).max() > 1e-3]
        self.known.append(_Known(np.log(D), state, probed, self._transported(D, state)))
        if len(self.known) > MOST_KEPT:  # forget an older one where they lie closest
            places = np.array([k.log_D.mean() for k in self.known[:-_COMBINED]])
            order = np.argsort(places)
            del self.known[order[1 + np.argmin(places[order[2:]] - places[order[:-2]])]]

    def nearest(self, D: Floats) -> Floats | None:
        """For each member, the state at the nearest lower D. One at a higher D may have lost a source."""
        gaps = np.log(D) - np.array([k.log_D for k in self.known]).reshape(-1, len(D))
        if not (below := gaps > -1e-3).any(axis=0).all():
            return None
        chosen = np.where(below, abs(gaps), np.inf).argmin(axis=0)
        state, by_unknown = self.known[chosen[0]].state, self.equation.space.components.per_unknown(chosen)
        for k in np.setdiff1d(chosen, chosen[0]):
            state = np.where(by_unknown == k, self.known[k].state, state)
        return state

    def above(self, D: Floats) -> Floats | None:
        """For one member, the state at the nearest higher D."""
        higher = [k for k in self.known if k.log_D[0] > np.log(D[0])]
        return min(higher, key=lambda k: k.log_D[0]).state if higher else None

    @stage("prediction")
    def predict(self, D: Floats, noise: float) -> Floats | None:
        """The combination Σ y u of the nearest states that best satisfies the equation at a few points.

        Each known u has A u = (growth(u) - B u)/D, so the dispersal of the combination needs no matrix.
        """
        if not self.predicts or len(self.known) < 2:
            return None
        near = sorted(self.known, key=lambda k: abs(k.log_D[0] - np.log(D[0])))[:_COMBINED]
        ratios = np.array([D[0] / np.exp(k.log_D[0]) for k in near])
        if abs(np.log(ratios[0])) > (_REACH_WITH_FLOW if self.equation.flows else _REACH):
            return None
        u = np.array([k.probed for k in near])  # as (states, species, probes)
        outflow = np.array(
            [
                ratio * (self.reaction.rates(k.probed) - k.transported) + self._transported(D, k.state)
                for k, ratio in zip(near, ratios, strict=True)
            ]
        )
        sizes = abs(u[0]).mean(axis=1, keepdims=True)
        weights = 1 / np.where(sizes > 0, sizes, np.inf)
        preference = np.array([self.reaction.preference_of(i) for i in range(len(sizes))])
        changes, outflows, y = u[1:] - u[0], outflow[1:] - outflow[0], np.zeros(len(near) - 1)
        for _ in range(4):
            growth, jacobian = self.reaction.linearise(u[0] + np.tensordot(y, changes, 1))
            c = jacobian / preference
            defect = (weights * (growth - outflow[0] - np.tensordot(y, outflows, 1))).ravel()
            # Large weights would magnify the noise in the states, which this equation cannot see.
            penalty = 0.1 * noise * np.linalg.norm(weights[:, None] * c * u[0]) * np.eye(len(y))
            columns = weights * (np.einsum("ijp,kjp->kip", c, changes) + outflows)
            matrix = np.vstack([columns.reshape(len(y), -1).T, penalty])
            if not np.isfinite(matrix).all():
                return None
            step = np.linalg.lstsq(matrix, np.append(defect, -penalty @ y), rcond=1e-15)[0]
            y += step
            moved = np.linalg.norm(weights * np.tensordot(step, changes, 1))
            if moved < np.sqrt(0.01 * noise) * np.linalg.norm(weights * u[0]):
                break
        y = self.equation.space.comm.allgather(y)[0]
        state, difference = near[0].state.copy(), np.empty_like(near[0].state)
        for weight, known in zip(y, near[1:], strict=True):
            np.subtract(known.state, near[0].state, out=difference)
            difference *= weight
            state += difference
        # Too few upstream would make the Jacobian unstable, whereas Newton's method is safe from above.
        return np.maximum(state, near[0].state / 2) if self.equation.flows else state
