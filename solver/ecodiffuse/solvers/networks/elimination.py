"""Sparse Gaussian elimination of A + diag(c), for a graph Laplacian A, to high relative accuracy.

To eliminate patch k, each path j → k → i is added to the link j → i:

    rate[j → i] += rate[j → k] · rate[k → i] / pivot[k]

Loss (c > 0) and gain (c < 0) are links to two places outside, so every sum has terms of one sign.
The pivot has two formulas, and the one that subtracts less is used:

    pivot[k] = Σ rate[k → i] + loss[k] - gain[k]      Grassmann, Taksar and Heyman (GTH)
    pivot[k] = A[k, k] + c[k] - Σ rate[k → k]         Gauss

The first keeps weak links and slow growth, and without gain it never subtracts. The second serves where
growth along a drift has made both the links and the gain huge. Patches that are not neighbours are
eliminated together, so a river of n patches takes about log n rounds of array operations.
"""

from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.solvers.networks.wide import Wide

ROUNDING = 4 * float(np.finfo(float).eps)
"""The relative error of a few operations."""


class _Links(NamedTuple):
    """The links into, or out of, the patches of one round."""

    slots: Ints
    """Where their rates are stored."""
    owners: Ints
    """The end that is eliminated, as an index into the round's patches."""
    others: Ints
    """The other end."""


class _Round(NamedTuple):
    patches: Ints
    entering: _Links
    leaving: _Links
    reached: Ints
    """With `arrivals`: the patches that `leaving` reaches, and each link's index among them."""
    arrivals: Ints
    first: Ints
    """With `second`: the entering and the leaving link of each path that leads on."""
    second: Ints
    updated: Ints
    """With `paths`: the slots that the paths add to, and each path's index among them."""
    paths: Ints
    away: Ints
    """With `back`: the entering and the leaving link of each path that returns to its start."""
    back: Ints


class Ordering(NamedTuple):
    """The symbolic factorisation. The slots hold the links as given, the losses, the gains, and the fill."""

    rounds: list[_Round]
    slots: int
    sources: Ints


def order(n: int, sources: Ints, targets: Ints, budget: float) -> Ordering | None:
    """A multiple minimum-degree ordering, or None if it would follow more than `budget` paths."""
    given, places = sources, n + 2
    sources = np.append(sources, np.tile(np.arange(n), 2))
    targets = np.append(targets, np.repeat([n, n + 1], n))
    slots, count = np.arange(len(sources)), len(sources)
    remaining, ties = np.arange(places) < n, np.random.default_rng(0).permutation(places)
    rounds = []
    while remaining.any():
        fan_in, fan_out = np.bincount(targets, minlength=places), np.bincount(sources, minlength=places)
        chosen = _independent(fan_in * fan_out, ties, sources, targets, remaining)
        patches, index = np.flatnonzero(chosen), np.cumsum(chosen) - 1
        if (budget := budget - float(fan_in[patches] @ fan_out[patches])) < 0:
            return None
        into, out = np.flatnonzero(chosen[targets]), np.flatnonzero(chosen[sources])
        out = out[np.argsort(sources[out], kind="stable")]
        entering = _Links(slots[into], index[targets[into]], sources[into])
        leaving = _Links(slots[out], index[sources[out]], targets[out])
        first, second = _paths(entering, leaving, fan_out[patches])
        returning = entering.others[first] == leaving.others[second]
        away, back, first, second = first[returning], second[returning], first[~returning], second[~returning]

        # A path adds to the link with the same two ends, which is made if there is none.
        kept = ~(chosen[sources] | chosen[targets])
        old = sources[kept] * places + targets[kept]
        new = entering.others[first] * places + leaving.others[second]
        keys, positions = np.unique(np.append(old, new), return_inverse=True)
        merged = np.full(len(keys), -1)
        merged[positions[: len(old)]] = slots[kept]
        fill = np.flatnonzero(merged < 0)
        merged[fill] = count + np.arange(len(fill))
        updated, paths = np.unique(merged[positions[len(old) :]], return_inverse=True)
        reached, arrivals = np.unique(leaving.others, return_inverse=True)
        rounds.append(
            _Round(patches, entering, leaving, reached, arrivals, first, second, updated, paths, away, back)
        )
        (sources, targets), slots, count = np.divmod(keys, places), merged, count + len(fill)
        remaining &= ~chosen
    return Ordering(rounds, count, given)


def _independent(cost: Ints, ties: Ints, sources: Ints, targets: Ints, remaining: Mask) -> Mask:
    """Patches from the cheaper half, no two of them linked (Luby's algorithm)."""
    chosen, rank = np.zeros_like(remaining), cost * len(ties) + ties
    free = remaining & (cost <= np.median(cost[remaining]))
    dearer = np.where(rank[sources] > rank[targets], sources, targets)
    while free.any():
        rivals = free[sources] & free[targets]
        winners = free.copy()
        winners[dearer[rivals]] = False
        chosen |= winners
        free &= ~winners
        free[targets[winners[sources]]] = free[sources[winners[targets]]] = False
    return chosen


def _paths(entering: _Links, leaving: _Links, fan_out: Ints) -> tuple[Ints, Ints]:
    """Each link into a patch with each link out of it."""
    counts = fan_out[entering.owners]
    first = np.repeat(np.arange(len(counts)), counts)
    offsets = (np.cumsum(fan_out) - fan_out)[entering.owners] - (np.cumsum(counts) - counts)
    return first, np.arange(len(first)) + offsets[first]


class Elimination:
    """The numerical factorisation. A patch whose pivot is not positive is pinned: its value is prescribed.

    What remains is a nonsingular M-matrix. The whole matrix is one exactly when no patch is pinned.
    """

    def __init__(self, ordering: Ordering, rates: Floats, c: Floats) -> None:
        self.rounds, n = ordering.rounds, len(c)
        loss, gain = np.maximum(c, 0), np.maximum(-c, 0)
        self.rates = Wide.of(np.r_[rates, loss, -gain, np.zeros(ordering.slots - len(rates) - 2 * n)])
        diagonal, subtracted = np.bincount(ordering.sources, rates, n) + loss, gain.copy()
        self.pinned: Mask = np.zeros(n, dtype=bool)
        self.rounding: Floats = np.zeros(n)
        self.inverses: list[Wide] = []
        for step in self.rounds:
            patches, owners = step.patches, step.leaving.owners
            entering, leaving = self.rates[step.entering.slots], self.rates[step.leaving.slots]
            pivots = Wide.of(np.zeros(len(patches))).plus(leaving, owners)
            gained = -self.rates[len(rates) + n + patches].floats()
            gauss = gained > subtracted[patches]
            pivots[gauss] = Wide.of(np.maximum(diagonal[patches] - subtracted[patches], 0)[gauss])
            self.rounding[patches] = ROUNDING * np.minimum(gained, subtracted[patches])
            self.pinned[patches] = pinned = ~(pivots.mantissa > 0)
            self.inverses.append(pivots.reciprocal(~pinned))

            shares = leaving * self.inverses[-1][owners]
            if pinned.any():  # whatever enters such a patch is lost
                shares[pinned[owners] & (step.leaving.others == n)] = Wide.of(np.ones(1))
            paths = entering[step.first] * shares[step.second]
            self.rates[step.updated] = self.rates[step.updated].plus(paths, step.paths)
            returns = entering[step.away] * shares[step.back]
            np.add.at(subtracted, step.entering.others[step.away], returns.floats())

    def solve(self, b: Floats, prescribed: Floats | None = None) -> Floats:
        return self.solve_wide(b, prescribed).floats()

    def solve_wide(self, b: Floats, prescribed: Floats | None = None) -> Wide:
        """x with (A + c) x = b, but x = `prescribed` (by default 0) in the pinned patches."""
        x = Wide.of(np.append(b, [0, 0]))  # with the two places outside
        for step, inverse in zip(self.rounds, self.inverses, strict=True):
            x[step.patches] = x[step.patches] * inverse
            if prescribed is not None:
                pinned = step.patches[self.pinned[step.patches]]
                x[pinned] = Wide.of(prescribed[pinned])
            sent = self.rates[step.leaving.slots] * x[step.patches[step.leaving.owners]]
            x[step.reached] = x[step.reached].plus(sent, step.arrivals)
        for step, inverse in zip(self.rounds[::-1], self.inverses[::-1], strict=True):
            entering = step.entering
            received = self.rates[entering.slots] * x[entering.others] * inverse[entering.owners]
            x[step.patches] = x[step.patches].plus(received, entering.owners)
        return x[np.arange(len(b))]
