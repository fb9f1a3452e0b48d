"""Sums and extremes over labelled groups, across all ranks."""

from typing import Any

import numpy as np

from ecodiffuse.arrays import Floats, Ints
from ecodiffuse.communicator import Communicator


class Groups:
    def __init__(self, labels: Ints, count: int, comm: Communicator | None = None) -> None:
        self.labels, self.count, self.comm = labels, count, comm or Communicator()

    def sum(self, values: Floats, weights: Floats | None = None) -> Floats:
        if self.count == 1:
            return self.comm.sum(np.array([values.sum() if weights is None else values @ weights]))
        terms = values if weights is None else values * weights
        return self.comm.sum(np.bincount(self.labels, terms, self.count).astype(float))

    def max(self, values: Floats) -> Floats:
        if self.count == 1:
            return self.comm.max(np.array([values.max(initial=-np.inf)]))
        most = np.full(self.count, -np.inf)
        np.maximum.at(most, self.labels, values)
        return self.comm.max(most)

    def min(self, values: Floats) -> Floats:
        return (
            self.comm.min(np.array([values.min(initial=np.inf)])) if self.count == 1 else -self.max(-values)
        )

    def spread(self, values: Any) -> Any:
        """Each group's value at its members, or just the number if there is one group."""
        return values[0] if self.count == 1 else values[self.labels]
