"""The curve, sampled closely enough to show its every turn. The abscissa x is log D."""

from itertools import pairwise

import numpy as np

from ecodiffuse.arrays import TINY, Floats, Ints
from ecodiffuse.roots import find_roots
from ecodiffuse.solvers.steady import Solution, SteadyStateSolver
from ecodiffuse.studies.findings import Peak
from ecodiffuse.studies.profile import find_turns, interpolated, local_polynomial

_AGREEMENT = 0.02
"""Of the rise across a gap. Two forecasts of the curve that differ by less leave no room for a turn."""


class Scan:
    """`points` holds x, the excess, its noise and its error (or NaN), each as (points, members)."""

    def __init__(self, solver: SteadyStateSolver, points: Floats) -> None:
        self.solver, self.points = solver, points
        self.members = np.arange(points.shape[2])
        self.width = solver.resolution
        """How closely a peak is located. A crossing is located a hundred times more closely."""
        self.peaks: list[list[Peak]] = [[] for _ in self.members]
        if points.shape[1] > 1:
            self._fill_gaps()
            self._probe_ends()
            self._locate_turns()

    def solve(self, x: Floats | float) -> Solution:
        D, solver = np.exp(x) * np.ones(len(self.members)), self.solver
        # Between states that the dynamics were seen to reach, several species need not be followed in time.
        return solver.solve(D, solver.predictor.nearest(D) if solver.follows_dynamics else None)

    def crossing(self, before: Ints, after: Ints) -> tuple[Floats, Floats]:
        """For each member: the root of the excess between two of its points, and the mean slope there."""
        (a, fa, *_), (b, fb, *_) = self.points[:, before, self.members], self.points[:, after, self.members]

        def excess(x: Floats) -> Floats:
            return self.solve(x).total - self.solver.capacity

        root = find_roots(excess, a, b, fa, fb, self.width / 100, self._guess(a, b, turn=False))
        return root, (fb - fa) / (b - a + TINY)

    def _guess(self, a: Floats, b: Floats, *, turn: bool) -> Floats | None:
        x, excess = self.points[:2, :, 0]
        return interpolated(x, excess, a[0], b[0], turn=turn) if len(self.members) == 1 else None

    def _add(self, x: Floats | float) -> Floats:
        solution = self.solve(x)
        excess = solution.total - self.solver.capacity
        point = np.array([x + 0 * excess, excess, solution.noise, np.nan * excess])
        self.points = np.concatenate([self.points, point[:, None]], axis=1)
        return excess

    def _sort(self) -> None:
        self.points = np.take_along_axis(self.points, self.points[:1].argsort(axis=1, kind="stable"), axis=1)

    def _fill_gaps(self) -> None:
        spacing = np.log(10) / self.solver.per_decade
        x, excess, noise, _ = self.points
        for k, (a, b) in enumerate(pairwise(x[:, 0]), 1):
            tails: list[Floats] = []
            inner = np.linspace(a, b, int(np.ceil((b - a) / spacing - 0.01)) + 1)[1:-1]
            if self._is_monotone(x[:, 0], excess[:, 0], k, inner):
                continue
            for between in inner:
                gap = self._add(between) - excess[k]
                tails.append(gap / (np.exp(-between) - np.exp(-b)))
                # Once the curve closes in on the next point like 1/D, nothing more can happen.
                closing = np.ptp(tails[-4:], axis=0) <= 0.02 * abs(tails[-1])
                arrived = (abs(gap) <= noise[k]) & (abs(excess[k]) > noise[k])
                if len(tails) > 3 and np.all(closing | arrived):
                    break
        self._sort()

    def _is_monotone(self, x: Floats, excess: Floats, k: int, inner: Floats) -> bool:
        """Whether the curve plainly goes one way from point k - 1 to point k, so that no solve is needed.

        One forecast interpolates the totals. The other fits the known states to the equation itself.
        """
        solver, rise = self.solver, excess[k] - excess[k - 1]
        if not (solver.unique and solver.predictor.predicts):
            return False
        forecasts = [excess[k - 1]]
        for at in inner:
            curve = local_polynomial(x, excess, at, points=6)
            state = solver.predictor.predict(np.exp([at]), solver.newton.accuracy)
            if curve is None or state is None:
                return False
            forecasts.append(solver.space.integral(solver.density(state)[-1])[0] - solver.capacity[0])
            if abs(forecasts[-1] - curve(at)) > _AGREEMENT * abs(rise):
                return False
        shares = np.diff([*forecasts, excess[k]]) / (rise or np.inf)
        return bool((shares > 0.5 / len(shares)).all())  # it nowhere falls to half of its mean slope

    def _probe_ends(self) -> None:
        """A turn in the first or last interval shows only beside the end itself."""
        x, excess, noise, _ = self.points
        for ends in (slice(3), slice(None, -4, -1)):
            rises, runs = np.diff(excess[ends], axis=0), np.diff(x[ends, 0])
            turning = (abs(rises[-1] / runs[-1]) > 2 * abs(rises[0] / runs[0])) | (rises[0] * rises[-1] < 0)
            if len(runs) == 1 or np.any(turning & (abs(rises[-1]) > 4 * noise[ends][0])):
                self._add(x[ends, 0][0] + runs[0] / 100)
        self._sort()

    def _locate_turns(self) -> None:
        """Every peak, and every trough that could dip through zero between two points."""
        (x, excess, noise, _), members = self.points, self.members
        turns = list(map(find_turns, excess.T.tolist(), noise.max(axis=0).tolist()))
        secants = abs(np.diff(excess, axis=0) / np.diff(x, axis=0)) + TINY
        for n in range(max(map(len, turns))):
            k, sense = np.array([own[n] if n < len(own) else (1, 0) for own in turns]).T
            a, b = x[k - 1, members], x[np.where(sense, k + 1, k - 1), members]
            # The secants stand in for the slopes at the ends: their signs are right.
            slopes = 2 * sense * secants[k - 1, members], -2 * sense * secants[k, members]
            guess = self._guess(a, b, turn=True)
            turn = find_roots(lambda x: self.solver.tangent(self.solve(x)), a, b, *slopes, self.width, guess)
            total = self._add(turn) + self.solver.capacity
            for member in np.flatnonzero(sense > 0):
                self.peaks[member].append(Peak(float(np.exp(turn[member])), float(total[member])))
            self._sort()
