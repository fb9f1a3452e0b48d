"""The crossings and peaks of a scanned curve that its error cannot have made."""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.solvers.steady import Solution
from ecodiffuse.studies.findings import Peak
from ecodiffuse.studies.profile import find_lobes
from ecodiffuse.studies.scan import Scan

type Estimate = Callable[[Solution], float]
"""The error of a solution on a mesh, which has only one member. On patches there is only the noise."""


@dataclass
class Landmarks:
    crossings: list[float] = field(default_factory=list)
    crossing_errors: list[float] = field(default_factory=list)
    undecided_crossings: list[float] = field(default_factory=list)
    peaks: list[Peak] = field(default_factory=list)
    signs: list[int] = field(default_factory=list)
    thresholds: list[float] = field(default_factory=list)
    threshold_errors: list[float] = field(default_factory=list)


class _Change(NamedTuple):
    D: float
    error: float


def find_landmarks(scan: Scan, estimate: Estimate | None) -> list[Landmarks]:
    """For each member. A lobe is a stretch of one sign, and counts if some point in it is decided."""
    _, excess, noise, _ = scan.points
    signs = (np.sign(excess) * (abs(excess) > noise)).astype(int).T.tolist()
    lobes, found = list(map(find_lobes, signs)), []
    for sign, own, changes, peaks in zip(
        signs, lobes, _changes(scan, lobes, estimate), scan.peaks, strict=True
    ):
        decided = [n for n, lobe in enumerate(own) if not estimate or _is_decided(scan, lobe, estimate)]
        marks = Landmarks(signs=[sign[own[n][0]] for n in decided[:1]])
        for m, n in pairwise(decided):
            if (n - m) % 2:
                D, error = changes[(m + n) // 2]
                marks.crossings.append(D)
                marks.crossing_errors.append(max(error, D - changes[m].D, changes[n - 1].D - D))
                marks.signs.append(-marks.signs[-1])
        marks.undecided_crossings = [D for D, _ in changes if D not in marks.crossings]
        edges = [0, *(D for D, _ in changes), np.inf]
        inside = (peak for peak in peaks if any(edges[n] < peak.D < edges[n + 1] for n in decided))
        marks.peaks = [peak for peak in inside if not estimate or _stands_out(scan, peak, estimate)]
        found.append(marks)
    return found


def reconciled(marks: Landmarks, D: Floats, excess: Floats, error: Floats) -> Landmarks:
    """The landmarks, if the decided rows agree with them. Or else the crossings that those rows bracket."""
    decided = abs(excess) > error
    D, excess, signs = D[decided], excess[decided], np.sign(excess[decided]).astype(int)
    if marks.signs:
        beside = (abs(D[:, None] - marks.crossings) <= marks.crossing_errors).any(axis=1)
        if (beside | (np.array(marks.signs)[np.searchsorted(marks.crossings, D)] == signs)).all():
            return marks
    found = Landmarks(signs=signs[:1].tolist())
    for k in np.flatnonzero(np.diff(signs)):
        crossing = float(D[k] * (D[k + 1] / D[k]) ** (excess[k] / (excess[k] - excess[k + 1])))
        found.crossings.append(crossing)
        found.crossing_errors.append(float(max(crossing - D[k], D[k + 1] - crossing)))
        found.signs.append(int(signs[k + 1]))
    return found


def _changes(scan: Scan, lobes: list[list[list[int]]], estimate: Estimate | None) -> list[list[_Change]]:
    """Where each lobe gives way to the next."""
    changes: list[list[_Change]] = [[] for _ in lobes]
    for n in range(1, max(map(len, lobes))):
        before, after = np.array([(own[n - 1][-1], own[n][0]) if n < len(own) else (0, 0) for own in lobes]).T
        x, slope = scan.crossing(before, after)
        solution = scan.solve(x)
        if estimate:  # a mesh's error may be sharp, and then the mean slope would understate the shift
            slope = np.minimum(abs(slope), abs(scan.solver.tangent(solution)))
        shift = (estimate(solution) if estimate else solution.noise) / (abs(slope) + 1e-100)
        shift += scan.width / 100 * scan.solver.follows_dynamics  # the total may jump there
        errors = np.exp(x) * np.expm1(np.minimum(shift, 50))
        for member in np.flatnonzero(before < after):
            changes[member].append(_Change(float(np.exp(x[member])), float(errors[member])))
    return changes


def _is_decided(scan: Scan, lobe: list[int], estimate: Estimate) -> bool:
    x, excess, _, error = scan.points[:, lobe, 0]
    best = int(abs(excess).argmax())
    if np.any(abs(excess) > error):
        return True
    return bool(np.isnan(error[best]) and abs(excess[best]) > estimate(scan.solve(x[best])))


def _stands_out(scan: Scan, peak: Peak, estimate: Estimate) -> bool:
    """Whether the peak is farther than its error from capacity, and from the lowest point on each side."""
    x, excess, _, error = scan.points[..., 0]
    k = int(abs(x - np.log(peak.D)).argmin())
    height = abs(excess[k])
    for side in (excess[k::-1], excess[k:]):
        higher = side > excess[k] + 1e-3 * abs(excess[k])
        height = min(height, excess[k] - side[: higher.argmax() or None].min())
    nearby = error[~np.isnan(error) & (abs(x - x[k]) < 1.2)]
    return bool((len(nearby) and height > 3 * nearby.max()) or height > 2 * estimate(scan.solve(x[k])))
