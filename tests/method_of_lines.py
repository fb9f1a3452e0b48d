"""Any number of species on patches or on a line, with only NumPy and SciPy.

The arguments are those of the product. Python itself evaluates the formulas.
"""

from functools import cache
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import eigh_tridiagonal, solve_banded

_NAMES = vars(np) | {"min": np.minimum, "max": np.maximum}


@cache
def _compiled(text):
    return compile(text, "formula", "eval")


class Place:
    def value(self, given, known, names=None):
        names = self.names if names is None else names
        found = eval(_compiled(given), _NAMES, names | known) if isinstance(given, str) else given
        return found + np.zeros(len(next(iter(names.values()))))


class Patches(Place):
    """`rates[i, j]` is from i to j. A flow runs along `flows`, and only a leak opens the habitat."""

    band = None

    def __init__(self, rates, flows=None, **columns):
        self.rates = np.array(rates, dtype=float)
        self.flows = 0 * self.rates if flows is None else np.array(flows, dtype=float)
        self.volume = np.ones(len(self.rates))
        self.names = {"i": np.arange(1.0, len(self.rates) + 1)} | {k: np.array(v) for k, v in columns.items()}

    def movement(self, u, D, own, boundary, known):
        diffusing = D * u / self.value(own.get("preference", 1), known)
        change = diffusing @ self.rates - diffusing * self.rates.sum(axis=1)
        change += self.value(own.get("velocity", 0), known) * (u @ self.flows - u * self.flows.sum(axis=1))
        for entry in boundary:
            change -= self.value(entry.get("where", 1), known) * self.value(entry["leak"], known) * u
        return change


def chain(count):
    return Patches(np.eye(count, k=1) + np.eye(count, k=-1), np.eye(count, k=1))


class Line(Place):
    """Finite volumes with central differences. Jumps must lie on the cells' edges."""

    band = 1

    def __init__(self, size, cells):
        self.h = size / cells
        self.volume = np.full(cells, self.h)
        self.edges = {"x": self.h * np.arange(cells + 1)}
        self.names = {"x": self.h * (np.arange(cells) + 0.5)}

    def movement(self, u, D, own, boundary, known):
        preference = self.value(own.get("preference", 1), known)
        mobility, diffusing = D * self.value(own.get("mobility", 1), known), u / preference
        velocity, flux = self.value(own.get("velocity", 0), known, self.edges), np.zeros(len(u) + 1)
        conductance = 2 * mobility[1:] * mobility[:-1] / (mobility[1:] + mobility[:-1] + 1e-300) / self.h
        flux[1:-1] = -conductance * np.diff(diffusing) + velocity[1:-1] * (u[1:] + u[:-1]) / 2
        for entry in boundary:
            end, outward = (0, -1) if entry["on"] == "left" else (-1, 1)
            reach, speed = 2 * mobility[end] / self.h, outward * velocity[end]
            if entry["kind"] == "hostile":
                flux[end] = outward * reach * diffusing[end]
                continue
            leak, permeability = (
                self.value(entry.get(key, 0), known, self.edges)[end] for key in ("leak", "permeability")
            )
            loss = max(speed, 0) if entry["kind"] == "outflow" else leak + D * permeability
            if loss and reach:  # the density on the boundary balances the flux in the last half cell
                flux[end] = outward * loss * reach * diffusing[end] / (reach / preference[end] + loss - speed)
        return -np.diff(flux) / self.h

    def diagonals(self, D, own, boundary):
        """Of the linear movement, laid out for `solve_banded`."""
        count = len(self.volume)
        bands, index = np.zeros((3, count + 2)), np.arange(count)
        for colour in range(3):
            response = self.movement(1.0 * (index % 3 == colour), D, own, boundary, {})
            offset = (colour - index + 1) % 3 - 1
            bands[1 - offset, index + offset + 1] = response
        return bands[:, 1:-1]


def course(place, species, D, initial, times, *, layers=None, boundary=(), jumps=(), accuracy=1e-9, **shared):
    """By the name of each species, its total at these times. No step crosses one of the `jumps`."""
    count = len(species)

    def known_at(t):
        known = {"t": t} if "t" not in place.names else {}
        for name, layer in (layers or {}).items():
            known[name] = place.value(layer, known)
        return known

    def change(t, y, low, high):
        state = y.reshape(-1, count).T
        known = known_at(min(max(t, low), high)) | dict(zip(species, np.maximum(state, 1e-300), strict=True))
        rows = [
            u * place.value(own["F"], known)
            + place.value(own.get("supply", 0), known)
            + place.movement(u, D * own.get("speed", 1), shared | own, boundary, known)
            for u, own in zip(state, species.values(), strict=True)
        ]
        return np.ravel(rows, order="F")

    y = np.ravel([place.value(initial[name], known_at(0.0)) for name in species], order="F")
    floor = np.tile(1e-6 * accuracy * (y.reshape(-1, count).max(axis=0) + 1e-9), len(place.volume))
    band = place.band and 2 * count - 1
    stops, found = np.unique([0, *times, *jumps]), {0: y}
    for a, b in pairwise(stops):
        inside = (a + 1e-9 * (b - a), b - 1e-9 * (b - a))
        options = {"rtol": accuracy, "atol": floor, "lband": band, "uband": band}
        done = solve_ivp(change, (a, b), y, "LSODA", args=inside, **options)
        assert done.success, done.message
        found[b] = y = done.y[:, -1]
    totals = np.array([place.volume @ found[t].reshape(-1, count) for t in times]).T
    return dict(zip(species, totals, strict=True))


def settled(place, species, D, initial, end=1e4, **options):
    """By the name of each species, the total at which the dynamics have come to rest."""
    totals = course(place, species, D, initial, [0.77 * end, end], **options)
    first = next(iter(totals.values()))
    assert abs(first[1] - first[0]) <= 1e-6 * first[1] + 1e-9, f"the reference has not settled: {first}"
    return {name: own[1] for name, own in totals.items()}


def extrapolated(function, size, cells):
    """`function` of a line, without the error in h²."""
    coarse, fine = (np.array(function(Line(size, count))) for count in (cells, 2 * cells))
    return fine + (fine - coarse) / 3


def invasion_on_line(line, r, D, invader_D, alpha=1, competition=1, boundary=(), **own):
    """The growth rate of each invader among residents that grow at r - alpha u."""
    r, alpha = line.value(r, {}), line.value(alpha, {})
    preference, bands = line.value(own.get("preference", 1), {}), line.diagonals(D, own, boundary)

    def greatest(bands, growth):
        beside = np.sqrt(bands[0, 1:] * bands[2, :-1])
        return eigh_tridiagonal(bands[1] + growth, beside, True, "i", (len(r) - 1, len(r) - 1))[0]

    u = np.maximum(r / alpha, 0) * (D == 0)
    if D and greatest(bands, r) > 0:
        u = 1e3 * abs(r / alpha).max() * preference  # Newton's method descends from here
        for _ in range(200):
            residual = line.movement(u, D, own, boundary, {}) + u * (r - alpha * u)
            u = u - (step := solve_banded((1, 1), bands + np.outer([0, 1, 0], r - 2 * alpha * u), residual))
            if abs(step).max() < 1e-11 * u.max():
                break
        else:
            raise AssertionError("the reference did not converge")
    growth = r - competition * alpha * u
    return np.array([greatest(line.diagonals(d, own, boundary), growth) for d in np.atleast_1d(invader_D)])


def invasion_on_patches(place, F, D, invader_D, competition=1, boundary=(), **own):
    """The growth rate of each invader among residents that grow at F."""
    count = len(place.volume)

    def matrix(d):
        return np.array([place.movement(e, d, own, boundary, {}) for e in np.eye(count)]).T

    def change(_, u):
        return moves @ u + u * place.value(F, {"u": u})

    moves = matrix(D)
    u = solve_ivp(change, (0, 1e5), np.full(count, 10.0), "LSODA", rtol=1e-12, atol=1e-14).y[:, -1]
    growth = np.diag(place.value(F, {"u": competition * u}))
    return np.array([np.linalg.eigvals(matrix(d) + growth).real.max() for d in np.atleast_1d(invader_D)])


def tables(**species):
    """A formula stands for a species that has only its F."""
    return {name: own if isinstance(own, dict) else {"F": own} for name, own in species.items()}


def random_coefficient(generator, low, high, *, jumps):
    """On the unit interval. The jumps are at multiples of 1/60."""
    if jumps:
        a, b = np.sort(generator.choice(np.arange(3, 58), 2, replace=False))
        left, middle, right = generator.uniform(low, high, 3).round(2)
        return f"where(x < {a}/60, {left}, where(x < {b}/60, {middle}, {right}))"
    height, waves, phase = generator.uniform([0.4, 2, 0], [1, 14, 6])
    return f"({(low + high) / 2} + {height * (high - low) / 2:.2f}*cos({waves:.1f}*x + {phase:.1f}))"
