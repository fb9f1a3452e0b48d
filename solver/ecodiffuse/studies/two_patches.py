"""Closed forms for two logistic patches (Arditi, Lobry and Sari 2015 and 2018).

They are evaluated in exact fractions, so that no difference of nearly equal terms loses digits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np

from ecodiffuse.errors import InputError
from ecodiffuse.model.coefficient import SupportsArray

type Pair = float | Sequence[float] | SupportsArray
"""A number for each of the two patches, or one number for both."""

# Terms closer than this differ only by the rounding of the inputs, as 3 × 0.1 and 0.3 do.
_ROUNDING = Fraction(1, 2**50)


@dataclass(frozen=True)
class TwoPatches:
    """Exact results for two logistic patches that exchange individuals.

    The model is that of ``sweep`` with ``patches(2)`` and ``PearlVerhulst``, where γ is the preference::

        du₁/dt = r₁ u₁ (1 - u₁/K₁) + D (u₂/γ₂ - u₁/γ₁)
        du₂/dt = r₂ u₂ (1 - u₂/K₂) + D (u₁/γ₁ - u₂/γ₂)

    The properties compare the total u₁ + u₂ at the steady state with the capacity K₁ + K₂. They follow
    Arditi, Lobry and Sari (2015, 2018), and are evaluated exactly and rounded once.

    Each argument is a pair of positive numbers, or one number for both patches.

    Args:
        r: The growth per head of a rare population in each patch.
        K: The carrying capacity of each patch.
        preference: How strongly individuals stay in each patch. They leave it at the rate D/γ.

    Raises:
        InputError: If an argument is not one or two positive numbers.

    Example:
        >>> import ecodiffuse as ed
        >>> pair = ed.TwoPatches(r=[1, 2], K=[0.5, 1.5])
        >>> pair.pattern, pair.crossing
        ('gain-then-loss', 1.2)
    """

    r: Pair
    K: Pair
    preference: Pair = (1, 1)

    def __post_init__(self) -> None:
        for name in ("r", "K", "preference"):
            given = getattr(self, name)
            try:
                pair = np.broadcast_to(np.asarray(given, dtype=float), 2)
            except (TypeError, ValueError):
                pair = np.zeros(2)
            if not np.all(np.isfinite(pair) & (pair > 0)):
                raise InputError(f"{name} must be two positive numbers, one for each patch, not {given!r}.")
            object.__setattr__(self, name, tuple(pair.tolist()))

    @property
    def pattern(self) -> Literal["gain", "gain-then-loss", "loss", "neutral"]:
        """How the total compares with the capacity as D rises from zero.

        It is ``"gain"`` if the total is above capacity at every D, ``"loss"`` if it is below,
        ``"gain-then-loss"`` if it is above only up to ``crossing``, and ``"neutral"`` if they are equal.

        Example:
            >>> import ecodiffuse as ed
            >>> ed.TwoPatches(r=1, K=[1, 3]).pattern
            'loss'
        """
        _, _, K1, K2, g1, g2 = self._exact
        if not _difference(K2 / g2, K1 / g1):
            return "neutral"
        if self._slope <= 0:
            return "loss"
        return "gain" if self._crossing is None else "gain-then-loss"

    @property
    def crossing(self) -> float | None:
        """The D at which a gain turns into a loss, or None if there is no such D.

        Example:
            >>> import ecodiffuse as ed
            >>> ed.TwoPatches(r=[1, 2], K=[0.5, 1.5]).crossing
            1.2
        """
        return None if self._crossing is None else float(self._crossing)

    @property
    def slope_at_zero(self) -> float:
        """The derivative of the total by D at D = 0. It is positive if slow dispersal raises the total.

        Example:
            >>> import ecodiffuse as ed
            >>> ed.TwoPatches(r=[1, 2], K=[0.5, 1.5]).slope_at_zero
            0.5
        """
        return float(self._slope)

    @property
    def mixed_total(self) -> float:
        """The limit of the total as D grows without bound, when u is proportional to the preference.

        Example:
            >>> import ecodiffuse as ed
            >>> ed.TwoPatches(r=[1, 2], K=[0.5, 1.5]).mixed_total
            1.8
        """
        r1, r2, K1, K2, g1, g2 = self._exact
        growth = g1 * r1 + g2 * r2
        crowding = g1**2 * r1 / K1 + g2**2 * r2 / K2
        return float((g1 + g2) * growth / crowding)

    @property
    def _exact(self) -> list[Fraction]:
        """r₁, r₂, K₁, K₂, γ₁ and γ₂ as fractions."""
        return [Fraction(value) for value in np.ravel([self.r, self.K, self.preference]).tolist()]

    @property
    def _slope(self) -> Fraction:
        r1, r2, K1, K2, g1, g2 = self._exact
        return _difference(K2 / g2, K1 / g1) * _difference(1 / r1, 1 / r2)

    @property
    def _crossing(self) -> Fraction | None:
        # Every equilibrium lies on the ellipse Σ r u (1 - u/K) = 0. The line u₁ + u₂ = K₁ + K₂ meets it at K
        # and at one more point, where u is proportional to K/r. This D makes that point the equilibrium.
        r1, r2, K1, K2, g1, g2 = self._exact
        imbalance = _difference(K2 / (r2 * g2), K1 / (r1 * g1))
        if imbalance * self._slope == 0 or imbalance * (r2 - r1) < 0:
            return None
        return (r2 - r1) / (imbalance * (r1 / K1 + r2 / K2))


def _difference(a: Fraction, b: Fraction) -> Fraction:
    """a - b, or zero if they differ only by rounding."""
    return a - b if abs(a - b) > _ROUNDING * max(a, b) else Fraction(0)
