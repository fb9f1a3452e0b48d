"""Labels beside points, where they cover no line and no other label."""

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from ecodiffuse.arrays import Floats

SIZE, GAP = 8.5, 6
_SIDES = np.array([(0, 1), (1, 1), (-1, 1), (1, -1), (-1, -1), (0, -1)])


class Callouts:
    """Places the labels of one set of axes. Lengths are in points, from the corner of the axes."""

    def __init__(self, axes: Axes) -> None:
        self.axes, self._scale = axes, 72 / axes.figure.dpi
        lines = (line for line in axes.lines if line.get_linestyle() != "None")
        paths = (self._place(line.get_transform().transform(line.get_xydata())) for line in lines)
        self._taken = np.concatenate([_filled(path) for path in paths])

    def add(self, text: str, x: float, y: float) -> bool:
        """Put a label beside the point (x, y), and return whether there was room for it."""
        point = self._place(self.axes.transData.transform((x, y)))
        half = np.array([0.27 * len(text), 0.5]) * SIZE
        for side in _SIDES:
            centre = point + side * (half + GAP)
            inside = (centre > half).all() and (centre + half < self._place(self.axes.bbox.p1) + GAP).all()
            if inside and (abs(self._taken - centre) > half).any(axis=1).all():
                outline = centre + half * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)])
                self._taken = np.concatenate([self._taken, _filled(outline)])
                across, up = ("center", "left", "right")[side[0]], "bottom" if side[1] > 0 else "top"
                label = self.axes.annotate(text, (x, y), GAP * side, textcoords="offset points", size=SIZE)
                label.set(ha=across, va=up, in_layout=False)
                return True
        return False

    def _place(self, pixels: ArrayLike) -> Floats:
        return np.subtract(pixels, self.axes.bbox.p0) * self._scale


def _filled(path: Floats) -> Floats:
    """Points spaced closely along a path, which a label must not cover."""
    return np.linspace(path[:-1], path[1:], 2000 // len(path) + 2).reshape(-1, 2)
