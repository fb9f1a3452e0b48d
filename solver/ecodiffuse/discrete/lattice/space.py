"""The lattice as a discretisation: a pixel is one unknown, and one quadrature point with its area."""

import numpy as np
from scipy import sparse

from ecodiffuse.arrays import Floats, Ints, Mask
from ecodiffuse.communicator import Communicator
from ecodiffuse.discrete.connectivity import connected_unknowns
from ecodiffuse.discrete.groups import Components, Groups
from ecodiffuse.discrete.lattice.numbering import ContiguousNumbering
from ecodiffuse.discrete.operators import Diagonal, Stiffness
from ecodiffuse.discrete.protocols import Discretisation
from ecodiffuse.habitat.landscape.pixel_set import PixelSet

_SLENDER = 10
"""A slender pixel is so many times as long as it is wide, as pixels in degrees are near a pole."""


def own_pixels(count: int, comm: Communicator) -> range:
    """This rank's even share of the pixels, which are numbered row by row."""
    return range(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


class LatticeSpace(Discretisation):
    """Two pixels are linked if they share a side and neither is a fence. `fenced` is for this rank's."""

    def __init__(self, pixels: PixelSet, fenced: Mask, comm: Communicator) -> None:
        self.comm, self.unknowns, self.degree, self.dimension = comm, len(pixels), None, 2
        own = own_pixels(len(pixels), comm)
        neighbours = pixels.neighbours(own)
        ghosts = np.unique(
            neighbours[(neighbours >= 0) & ((neighbours < own.start) | (neighbours >= own.stop))]
        )
        self.numbering = numbering = ContiguousNumbering(comm, own, ghosts)

        # A link belongs to the rank that owns the pixel on its left, or above it.
        neighbours = neighbours[:, numbering.order]
        axes, near = np.nonzero(neighbours >= 0)
        far = numbering.local_numbers(neighbours[axes, near])
        blocked = numbering.scatter_forward(fenced[numbering.order].astype(float)) > 0
        is_open = ~(blocked[near] | blocked[far])
        self.axes = axes[is_open].astype(np.int8)
        self.links: Ints = np.column_stack([near[is_open], far[is_open]]).astype(np.int32)
        """The two local unknowns of each."""

        sides = pixels.sides(own)[..., numbering.order]
        self.weights = self.lumped_mass = abs(sides[0, 0] * sides[1, 1] - sides[0, 1] * sides[1, 0])
        self.aspects = (sides**2).sum(axis=1) / self.weights
        """Along each axis: a pixel's length over its breadth."""
        labels, count = connected_unknowns(numbering, self.links)
        labels = labels[: numbering.owned]
        self.components = Components(labels, labels, Groups(np.zeros(count, dtype=int), 1), comm)

    @property
    def anisotropic(self) -> bool:
        return self.comm.any(self.aspects > _SLENDER)

    def at_points(self, v: Floats) -> Floats:
        return v

    def load(self, f: Floats) -> Floats:
        return f * self.weights

    def multiplication(self, c: Floats) -> Diagonal:
        ghosts = self.numbering.local - self.numbering.owned
        return Diagonal(self, np.pad(self.load(c), (0, ghosts)) if ghosts else self.load(c))

    def conductances(self, mobility: Floats | None) -> Floats:
        """Of the links. The half pixels on either side act in series, which gives the harmonic mean."""
        resistances = self.aspects / 2
        if mobility is not None:
            with np.errstate(divide="ignore"):
                resistances = resistances / mobility
        near, far = self.at_ends(resistances).T
        return 1 / (near + far)

    def at_ends(self, by_axis: Floats) -> Floats:
        """As (links, ends): of each pixel's values for the two axes, the one along the link."""
        local = np.array([self.numbering.scatter_forward(along) for along in by_axis])
        return local[self.axes[:, None], self.links]

    def dispersal(self, mobility: Floats | None, permeable: sparse.csr_array | None = None) -> Stiffness:
        """The two-point flux: each link carries its conductance times the difference in v."""
        places = self.links.min(axis=1), self.links.max(axis=1)
        upper = sparse.csr_array((-self.conductances(mobility), places), (self.numbering.local,) * 2)
        return Stiffness(self, upper, permeable, uniform=mobility is None)
