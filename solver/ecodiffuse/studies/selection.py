"""The singular rates of dispersal, at which selection on D changes direction (Geritz and others 1998).

With λ(D, D') the growth rate of a mutant D' among residents D, the selection gradient is ∂λ/∂log D' at
D' = D. Evolution leads to a singular rate if the gradient falls through zero there. Nearby mutants can invade
it if the second derivative is positive.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.roots import find_roots
from ecodiffuse.solvers.invaders import Invaders
from ecodiffuse.studies.findings import SingularKind
from ecodiffuse.studies.profile import find_lobes
from ecodiffuse.timing import stage

_PER_DECADE = 4
_STEP = 0.02
"""In log D'. The five-point differences then err by about 1e-8 of the fifth derivative."""
_WIDTH = 1e-6
"""How closely a singular rate is located, in log D."""


class Selection(NamedTuple):
    """See `InvasionTable`."""

    selection: int | None
    singular_D: tuple[float, ...] = ()
    singular_errors: tuple[float | None, ...] = ()
    singular_kinds: tuple[SingularKind, ...] = ()


class Gradient(NamedTuple):
    """At one resident. Both derivatives are NaN if it dies out."""

    slope: float
    curvature: float
    noise: float
    """Of a growth rate."""


def gradient(invaders: Invaders, log_D: float) -> Gradient:
    if not invaders.meet(D := float(np.exp(log_D))).total[0] > 0:
        return Gradient(np.nan, np.nan, 0.0)
    found = [invaders(D * float(np.exp(k * _STEP))) for k in range(-2, 3)]
    rates = np.array([own.rate for own in found])
    slope, curvature = np.array([[1, -8, 0, 8, -1], [-1, 16, -30, 16, -1]]) @ rates / 12
    return Gradient(float(slope / _STEP), float(curvature / _STEP**2), max(own.noise for own in found))


@stage("singular rates")
def find_selection(
    coarse: Invaders, fine: Invaders | None, D: Floats, *, estimated: bool
) -> tuple[Selection, bool]:
    """Within the range of these positive rates. On a mesh, `fine` must bear each sign out.

    The second result is whether it does. Otherwise only the singular rates between decided signs are given.
    """
    if not len(D):
        return Selection(None), True
    # Under a symmetric operator λ never rises with D', so there is no change of sign to find.
    count = 3 if coarse.solver.equation.symmetric else int(np.ceil(_PER_DECADE * np.log10(D[-1] / D[0]))) + 1
    x = np.unique(
        np.r_[np.linspace(np.log(D[0]), np.log(D[-1]), count), [] if count == 3 else np.log(D)].round(9)
    )
    slopes, _, noise = np.array([gradient(coarse, own) for own in x]).T
    clear = np.nan_to_num(np.sign(slopes) * (abs(slopes) > 2 * noise / _STEP)).astype(int)

    def is_decided(lobe: list[int]) -> bool:
        k = lobe[int(abs(slopes[lobe]).argmax())]
        return fine is None or abs(slopes[k]) > 2 * abs(gradient(fine, x[k]).slope - slopes[k])

    lobes = list(filter(is_decided, seen := find_lobes(clear.tolist())))
    is_whole = len(lobes) == len(seen)
    if fine and seen and not coarse.solver.equation.symmetric:  # the sign may change just within an end
        is_whole &= all(gradient(fine, x[k]).slope * slopes[k] > 0 for k in (seen[0][0], seen[-1][-1]))
    if not lobes:
        alive = x[np.isfinite(slopes)]
        checks = [gradient(fine, own) for own in alive[:1]] if fine else []
        is_level = len(alive) and not clear.any() and all(abs(g.slope) <= 2 * g.noise / _STEP for g in checks)
        return Selection(0 if is_level else None), bool(is_level or not len(alive))
    found = []
    for a, b in ((left[-1], right[0]) for left, right in pairwise(lobes)):
        if clear[a] != clear[b] and np.isfinite(slopes[a:b]).all():
            found.append(_singular(coarse, fine, x[[a, b]], slopes[[a, b]]))
    rates, errors, kinds = zip(*found, strict=True) if found else ((), (), ())
    direction = int(clear[lobes[0][0]]) if is_whole or found else None
    return Selection(direction, rates, tuple(e if estimated else None for e in errors), kinds), is_whole


def _singular(
    coarse: Invaders, fine: Invaders | None, x: Floats, slopes: Floats
) -> tuple[float, float, SingularKind]:
    """The rate between these two logarithms, with its error and its kind."""

    def slope(at: Floats) -> Floats:
        return np.array([gradient(coarse, float(at[0])).slope])

    root = float(find_roots(slope, x[:1], x[1:], slopes[:1], slopes[1:], _WIDTH)[0])
    steepness = abs(gradient(coarse, root + _STEP).slope - gradient(coarse, root - _STEP).slope) / (2 * _STEP)
    own = gradient(coarse, root)
    better = gradient(fine, root) if fine else own
    shift = (2 * abs(better.slope) + 2 * own.noise / _STEP) / (steepness + 1e-100) + _WIDTH
    doubt = 2 * abs(better.curvature - own.curvature) + 6 * own.noise / _STEP**2 + abs(own.curvature) * shift
    kind = SingularKind(bool(slopes[0] > 0), bool(own.curvature > 0) if abs(own.curvature) > doubt else None)
    return float(np.exp(root)), float(np.exp(root) * np.expm1(np.fmin(shift, 50))), kind
