"""The exact growth rates of even habitats. Each has the growth per head r, and the diffusivity `spread` D."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ecodiffuse.arrays import Floats
from ecodiffuse.roots import find_roots
from ecodiffuse.studies.theorems.shapes import ALIKE

_PER_DECADE = 200
"""How closely the thresholds of a river are sought."""
_MIXED = 1e9
"""The search ends at this multiple of the greatest diffusivity at which any two processes balance."""


class ClosedForm(Protocol):
    @property
    def r(self) -> float: ...

    @property
    def uncertainty(self) -> float:
        """Of what movement takes from the growth rate, as a fraction of it."""

    @property
    def least_D(self) -> float:
        """The form holds from here on."""

    @property
    def thresholds(self) -> list[float]:
        """Each D at which the growth rate changes sign, in rising order."""

    def growth_rate(self, D: float) -> float: ...


@dataclass(frozen=True)
class HostilePatch:
    """`eigenvalue` is the least of -Δ."""

    r: float
    spread: float
    eigenvalue: float
    uncertainty: float
    least_D: float = 0.0

    @property
    def thresholds(self) -> list[float]:
        return [self.r / (self.spread * self.eigenvalue)] if self.r > 0 else []

    def growth_rate(self, D: float) -> float:
        return self.r - self.spread * D * self.eigenvalue


@dataclass(frozen=True)
class River:
    """Its source is closed. Its mouth loses (leak + D permeability) u, and is hostile at an infinite leak."""

    r: float
    spread: float
    length: float
    speed: float
    leak: float
    permeability: float
    uncertainty: float = 4 * ALIKE

    @property
    def least_D(self) -> float:
        """From which b ≥ 1/2."""
        lack = (1 - ALIKE) * self.speed / 2 - self.leak
        return 0.0 if lack <= 0 else lack / self.permeability if self.permeability else np.inf

    def critical_length(self, D: Floats) -> Floats:
        """(2D/s) atan2(bqs, 2Dr - bq²), divided through by bq so that b may be infinite."""
        d, q, loss = self.spread * D, self.speed, self.leak + D * self.permeability
        s = np.sqrt(np.maximum(4 * d * self.r - q**2, 0))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(s > 0, 2 * d / s * np.arctan2(s, 2 * d * self.r / loss - q), np.inf)

    @cached_property
    def thresholds(self) -> list[float]:
        """Where the critical length is the river's own."""
        if self.r <= 0:
            return []

        def margin(log_D: Floats) -> Floats:
            return self.length / self.critical_length(np.exp(log_D)) - 1

        washed_out = self.speed**2 / (4 * self.r * self.spread)
        drained = self.r * self.length / self.permeability if self.permeability else 0.0
        low = max(washed_out * (1 - ALIKE), self.least_D)
        high = _MIXED * max(low, self.r * self.length**2 / self.spread, drained)
        x = np.linspace(np.log(low), np.log(high), int(_PER_DECADE * np.log10(high / low)))
        y = margin(x)
        k = np.flatnonzero((y[:-1] > 0) != (y[1:] > 0))
        return np.exp(find_roots(margin, x[k], x[k + 1], y[k], y[k + 1], 1e-13)).tolist() if len(k) else []

    def growth_rate(self, D: float) -> float:
        """r - q²/4D - D k², where the mode is exp(qx/2D) cos(kx - θ) and the two ends fix k and θ."""
        d, q = self.spread * D, self.speed
        at_ends = np.array([[q / 2], [max(self.leak + D * self.permeability - q / 2, 0)]]) * self.length / d

        def mismatch(log_phase: Floats) -> Floats:
            phase = np.exp(log_phase)  # k times the length
            return np.log(np.arctan2(at_ends, phase).sum(axis=0)) - log_phase

        a, b = np.log([[min(1.0, np.sqrt(at_ends[0, 0])) / 2], [2 * np.pi]])
        k = np.exp(find_roots(mismatch, a, b, mismatch(a), mismatch(b), 1e-13))[0] / self.length
        return float(self.r - q**2 / (4 * d) - d * k**2)
