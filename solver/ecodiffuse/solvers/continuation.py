"""The predictor of continuation in D: a reduced basis of the steady states that were already found."""

from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats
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
        self.predicts = equation.species == space.components.members.count == 1 and space.unknowns > _PROBES
        if self.predicts:
            count = len(space.weights)
            share = min(count, int(min(_PROBES, space.unknowns / 8) * count / space.comm.sum(count)) + 1)
            self.probes = np.sort(np.random.default_rng(0).choice(count, share, replace=False))
            values = equation.reaction.values
            self.reaction = equation.reaction.on({name: self._probe(own) for name, own in values.items()})

    def _probe(self, values: Floats) -> Floats:
        return np.concatenate(self.equation.space.comm.allgather(values[self.probes]))

    def _transported(self, D: Floats, state: Floats) -> Floats | float:
        space, transport = self.equation.space, self.equation.transport
        if transport is None or not self.predicts:
            return 0.0
        return self._probe(space.at_points(transport.at(float(D[0])).apply(state[0]) / space.lumped_mass))

    def keep(self, D: Floats, state: Floats) -> None:
        probed = self._probe(self.equation.density(state)[0]) if self.predicts else np.empty(0)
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
        u = np.array([k.probed for k in near])
        dispersed = np.array([self.reaction.rates(k.probed[None])[0] - k.transported for k in near])
        outflow = ratios[:, None] * dispersed + np.array(
            [np.atleast_1d(self._transported(D, k.state)) for k in near]
        )
        y = np.zeros(len(near) - 1)
        for _ in range(4):
            growth, jacobian = self.reaction.linearise((u[0] + y @ (u[1:] - u[0]))[None])
            c = jacobian[0, 0] / self.reaction.preference
            defect = growth[0] - outflow[0] - y @ (outflow[1:] - outflow[0])
            # Large weights would magnify the noise in the states, which this equation cannot see.
            penalty = 0.1 * noise * np.linalg.norm(c * u[0]) * np.eye(len(y))
            matrix = np.vstack([(c * (u[1:] - u[0]) + outflow[1:] - outflow[0]).T, penalty])
            if not np.isfinite(matrix).all():
                return None
            step = np.linalg.lstsq(matrix, np.append(defect, -penalty @ y), rcond=1e-15)[0]
            y += step
            if np.linalg.norm(step @ (u[1:] - u[0])) < np.sqrt(0.01 * noise) * np.linalg.norm(u[0]):
                break
        y = self.equation.space.comm.allgather(y)[0]
        state, difference = near[0].state.copy(), np.empty_like(near[0].state)
        for weight, known in zip(y, near[1:], strict=True):
            np.subtract(known.state, near[0].state, out=difference)
            difference *= weight
            state += difference
        # Too few upstream would make the Jacobian unstable, whereas Newton's method is safe from above.
        return np.maximum(state, near[0].state / 2) if self.equation.flows else state
