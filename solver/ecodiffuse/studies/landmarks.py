"""Crossings and peaks of the curve, for many members at once. The abscissa x is log D."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.roots import find_roots
from ecodiffuse.studies.findings import Peak
from ecodiffuse.studies.steady import Solution, Steady
from ecodiffuse.timing import stage


@dataclass
class Landmarks:
    crossings: list[float] = field(default_factory=list)
    crossing_errors: list[float] = field(default_factory=list)
    undecided_crossings: list[float] = field(default_factory=list)
    peaks: list[Peak] = field(default_factory=list)
    signs: list[int] = field(default_factory=list)


class Scan:
    """`points` holds x, the excess, its noise and its error (or NaN), each as (points, members).

    `estimate` gives the error of a solution, if there is more to it than the noise.
    """

    def __init__(self, solver: Steady, points: Floats, estimate: Callable[[Solution], float] | None) -> None:
        self.solver, self.points, self.estimate = solver, points, estimate
        self.width = max(1e-11, 3e3 * solver.newton.accuracy)

    def _solve(self, x: Floats | float) -> Solution:
        D, solver = np.exp(x) * np.ones(self.points.shape[2]), self.solver
        # Between states that the dynamics were seen to reach, two species need not be followed in time.
        return solver.solve(D, solver.memory.nearest(D) if solver.equations.species > 1 else None)

    def _add(self, x: Floats | float) -> Floats:
        solution = self._solve(x)
        excess = solution.total - self.solver.capacity
        point = np.array([x + 0 * excess, excess, solution.noise, np.nan * excess])
        self.points = np.concatenate([self.points, point[:, None]], axis=1)
        return excess

    def _sort(self) -> None:
        self.points = np.take_along_axis(self.points, self.points[:1].argsort(axis=1, kind="stable"), axis=1)

    @stage("crossings and peaks")
    def landmarks(self) -> list[Landmarks]:
        found = [Landmarks() for _ in range(self.points.shape[2])]
        if self.points.shape[1] > 1:
            self._fill_gaps()
            self._probe_ends()
            self._locate_turns(found)
        if self.points.shape[1]:
            self._locate_crossings(found)
        return found

    def _fill_gaps(self) -> None:
        spacing = np.log(10) / self.solver.per_decade
        x, excess, noise, _ = self.points
        for k, (a, b) in enumerate(pairwise(x[:, 0])):
            tails: list[Floats] = []
            for between in np.linspace(a, b, int(np.ceil((b - a) / spacing - 0.01)) + 1)[1:-1]:
                gap = self._add(between) - excess[k + 1]
                tails.append(gap / (np.exp(-between) - np.exp(-b)))
                # Once the curve closes in on the next point like 1/D, nothing more can happen.
                steady = np.ptp(tails[-4:], axis=0) <= 0.02 * abs(tails[-1])
                if len(tails) > 3 and np.all(
                    steady | (abs(gap) <= noise[k + 1]) & (abs(excess[k + 1]) > noise[k + 1])
                ):
                    break
        self._sort()

    def _probe_ends(self) -> None:
        """A turn in the first or last interval shows only beside the end itself."""
        x, excess, noise, _ = self.points
        for ends in (slice(3), slice(None, -4, -1)):
            rises, runs = np.diff(excess[ends], axis=0), np.diff(x[ends, 0])
            flattens = abs(rises[-1] / runs[-1]) > 2 * abs(rises[0] / runs[0])
            if len(runs) == 1 or np.any(
                (flattens | (rises[0] * rises[-1] < 0)) & (abs(rises[-1]) > 4 * noise[ends][0])
            ):
                self._add(x[ends, 0][0] + runs[0] / 100)
        self._sort()

    def _locate_turns(self, found: list[Landmarks]) -> None:
        """Every peak, and every trough that could dip through zero between two points."""
        x, excess, noise, _ = self.points
        turns = [_turns(e, n) for e, n in zip(excess.T.tolist(), noise.max(axis=0).tolist(), strict=True)]
        members = np.arange(len(found))
        for n in range(max(map(len, turns))):
            k, sense = np.array([t[n] if n < len(t) else (1, 0) for t in turns]).T
            a, b = x[k - 1, members], np.where(sense, x[k + 1, members], x[k - 1, members])
            rise_a, rise_b = (
                (excess[j + 1, members] - excess[j, members]) / (x[j + 1, members] - x[j, members])
                for j in (k - 1, k)
            )
            guess = _interpolated(x[:, 0], excess[:, 0], a[0], b[0], turn=True) if len(found) == 1 else None
            # The secants stand in for the slopes at the ends: their signs are right.
            slopes = sense * (2 * abs(rise_a) + 1e-300), -sense * (2 * abs(rise_b) + 1e-300)
            turn = find_roots(lambda x: self.solver.tangent(self._solve(x)), a, b, *slopes, self.width, guess)
            total = self._add(turn) + self.solver.capacity
            for member in np.flatnonzero(sense > 0):
                found[member].peaks.append(Peak(float(np.exp(turn[member])), float(total[member])))
        self._sort()

    def _locate_crossings(self, found: list[Landmarks]) -> None:
        x, excess, noise, error = self.points
        signs = (np.sign(excess) * (abs(excess) > noise)).astype(int)
        lobes = [_lobes(column) for column in signs.T.tolist()]
        roots: list[list[tuple[float, float]]] = [[] for _ in found]
        members = np.arange(len(found))
        for n in range(max(map(len, lobes)) - 1):
            j, k = np.array([(own[n][-1], own[n + 1][0]) if n + 1 < len(own) else (0, 0) for own in lobes]).T
            (a, fa, *_), (b, fb, *_) = self.points[:, j, members], self.points[:, k, members]
            guess = _interpolated(x[:, 0], excess[:, 0], a[0], b[0], turn=False) if len(found) == 1 else None
            root = find_roots(
                lambda x: self._solve(x).total - self.solver.capacity, a, b, fa, fb, self.width / 100, guess
            )
            solution = self._solve(root)
            doubt = self.estimate(solution) if self.estimate else solution.noise
            shift = doubt * (b - a) / (abs(fb - fa) + 1e-300)
            for member in np.flatnonzero(j < k).tolist():
                roots[member].append((float(np.exp(root[member])), float(np.expm1(min(shift[member], 50)))))
        for member, marks in enumerate(found):
            own = lobes[member]
            decided = [
                n for n, lobe in enumerate(own) if self._is_decided(lobe, x[:, 0], excess[:, 0], error[:, 0])
            ]
            changes = roots[member]
            marks.signs = [int(signs[own[n][0], member]) for n in decided[:1]]
            for m, n in pairwise(decided):
                if (n - m) % 2:
                    D, relative = changes[(m + n) // 2]
                    marks.crossings.append(D)
                    marks.crossing_errors.append(max(D * relative, D - changes[m][0], changes[n - 1][0] - D))
                    marks.signs.append(-marks.signs[-1])
            marks.undecided_crossings = [D for D, _ in changes if D not in marks.crossings]
            edges = [0, *(D for D, _ in changes), np.inf]
            inside = (p for p in marks.peaks if any(edges[n] < p.D < edges[n + 1] for n in decided))
            marks.peaks = [peak for peak in inside if self._stands_out(peak)]

    def _stands_out(self, peak: Peak) -> bool:
        """Whether, on a mesh, the peak is higher than its error above capacity and the troughs beside it."""
        if self.estimate is None:
            return True
        x, excess, _, error = self.points[..., 0]
        k = int(abs(x - np.log(peak.D)).argmin())
        heights = [abs(excess[k])]
        for side in (excess[k::-1], excess[k:]):
            if (higher := side > excess[k] + 1e-3 * heights[0]).any():
                heights.append(excess[k] - side[: higher.argmax()].min())
        known = ~np.isnan(error)
        nearby = error[known & (abs(x - x[k]) < 1.2)]
        return (len(nearby) > 0 and min(heights) > 3 * nearby.max()) or min(heights) > self.estimate(
            self._solve(x[k])
        )

    def _is_decided(self, lobe: list[int], x: Floats, excess: Floats, error: Floats) -> bool:
        """Whether the excess exceeds its error somewhere in the lobe. Estimates are made only on meshes."""
        if self.estimate is None or np.any(abs(excess[lobe]) > error[lobe]):
            return True
        best = lobe[np.argmax(abs(excess[lobe]))]
        return bool(np.isnan(error[best]) and abs(excess[best]) > self.estimate(self._solve(x[best])))


def _turns(values: list[float], noise: float) -> list[tuple[int, int]]:
    """The index and sense (1 for a maximum) of each turn that the noise cannot have made."""
    turns, sense, extreme = [], 0, 0
    for k, value in enumerate(values):
        change = value - values[extreme]
        if change * sense > 0:
            extreme = k
        elif abs(change) > 4 * noise:
            depth = abs(change) + abs(values[extreme - 1] - values[extreme])
            if sense > 0 or (sense < 0 and 0 < values[extreme] < depth):
                turns.append((extreme, sense))
            sense, extreme = 1 if change > 0 else -1, k
    return turns


def _lobes(signs: list[int]) -> list[list[int]]:
    """The indices in each run of one sign, leaving out the zeros."""
    lobes: list[list[int]] = []
    last = 0
    for k, sign in enumerate(signs):
        if sign and sign != last:
            lobes.append([k])
            last = sign
        elif sign:
            lobes[-1].append(k)
    return lobes


def _interpolated(x: Floats, y: Floats, a: float, b: float, *, turn: bool) -> Floats | None:
    """A first guess at the root or turn between a and b, from the polynomial through the nearest points."""
    distinct = np.flatnonzero(np.diff(x, prepend=-np.inf) > 0.02)
    near = distinct[np.argsort(abs(x[distinct] - (a + b) / 2))[:9]]
    if len(near) < 4 or np.ptp(x[near]) > 8:
        return None
    polynomial = np.polynomial.Polynomial.fit(x[near], y[near], len(near) - 1)
    roots = polynomial.deriv(int(turn)).roots()
    inside = roots[(roots.imag == 0) & (a < roots.real) & (roots.real < b)].real
    return inside if len(inside) == 1 else None
